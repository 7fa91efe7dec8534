"""A program for tgpe 0.2.0: what its manual shows, beyond what program.py uses.

It runs from an empty folder, on that release and on every later one. It checks what the manual
promises, and no digits. Change it only with an upgrade step.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path
from typing import Annotated

import h5py
import intake
import lmfit
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client
from program import CLUSTER, command, finite, refusal

import tgpe
from tgpe import solver
from tgpe.solver import theory

STIRRED = """
experiment = "gas"

[parameters]
atom = "Na23"
dimension = 2
scattering_length = "54 a0"
transverse_frequency = "400 Hz"
atoms = 3000
resolution = 48
box_length = "64 um"
potential = "0.5*mass*omega**2*(x**2 + y**2) + kB*height*exp(-((x - speed*t)**2 + y**2)/waist**2)"
omega = "2*pi*15 1/s"
height = "3 nK"
waist = "5 um"
speed = { from = "0.1 mm/s", to = "0.2 mm/s", step = "0.1 mm/s" }
duration = "2 ms"
record_interval = "1 ms"
record = ["vortices", "winding", "column_density", "spectra"]
coarse_graining = "1 um"
snapshot_times = ["1 ms", "2 ms"]
store_field = true
"""
WARM = """
experiment = "equilibrium"
realizations = 3

[parameters]
dimension = 2
resolution = 16
aspect_x = 1
aspect_y = 2
projector = "single"
temperature = [1, 2, 3]
sampler = "hmc"
samples = 40
burn_in = 30
record = [
    "momentum_distribution", "g1", "g2", "correlation_length", "superfluid_density", "vortices",
    "winding",
]
coarse_graining = 2
store_field = true
"""
ONWARD = """
experiment = "evolve"

[parameters]
initial_state = "study:warm"
duration = 1
method = "adams"
snapshot_times = [0.5, 1]
store_field = true
"""
LINE = {"dimension": 1, "resolution": 128, "box_length": 20, "interaction": 0.02}
TRAP = LINE | {"potential": "0.5*x**2"}
BATH = {"chemical_potential": 1, "temperature": 2, "damping": 0.1, "duration": 1}
SCHEDULES = {
    "temperature_schedule": "2 - minimum(t/ramp, 1)",
    "chemical_potential_schedule": "1 + t",
    "damping_schedule": "0.1 + 0.1*t",
    "counterflow_schedule": "0.1*sign(t)",
    "interaction_schedule": "0.02*(1 + 0.1*t)",
    "ramp": 2,
}
GASES = {
    "sloshing": TRAP | {"atoms": 200, "imprint": "exp(1j*k*x)", "k": 0.2, "duration": 20},
    "quench": LINE | BATH | SCHEDULES | {"start": "empty", "counterflow": 0.1},
    "wigner": TRAP | {"atoms": 2000, "start": "wigner", "duration": 0.5, "precision": "float32"},
    "thermal": LINE
    | {"atoms": 2000, "start": "thermal", "temperature": 1, "burn_in": 40, "duration": 60}
    | {"record": ["momentum_distribution", "g1", "condensate", "structure_factor"]},
}


class Quench(tgpe.AnyBoxExperiment):
    name = "cooling"
    start: Annotated[str, tgpe.Experiment.INPUT_FIELD]

    def evaluations(self, model):
        return 1000

    def disk(self, model):
        return 1e4

    def simulate(self, run):
        state = solver.State.from_field(run.model, run.input_field(self.start))
        sgle = solver.SGLE(state, temperature=0.1, rng=run.rng)
        energy = tgpe.Tracker(lambda: {"energy": sgle.totals.energy}, every=0.1, even=True)
        run.advance(sgle, 0.5, energy, exact=True)
        series = ("time", energy.series()["energy"], {"units": "J"})
        return xr.Dataset({"end": sgle.time, "heat": series}, {"time": energy.times})


def use_other_boxes():
    model = solver.Model(16, dimension=2, aspect_x=1, aspect_y=2, projector="single")
    assert (model.dimension, model.aspect_y, model.shape) == (2, 2, (16, 32))
    assert math.isclose(model.volume, math.prod(model.lengths))
    hmc = solver.HMC(solver.State.uniform(model), temperature=2.5, rng=0)
    hmc.advance(60)
    states = [hmc.advance(1) for _ in range(40)]
    assert np.isfinite([solver.superfluid_density(states, 2.5), solver.g2(states)]).all()
    assert solver.correlation_length(states) > 0
    assert solver.g1(states) is not None and solver.momentum_distribution(states) is not None
    vortices = solver.point_vortices(states[-1], coarse_graining=2 * model.coherence_length)
    assert len(vortices) == len(vortices.positions) == len(vortices.signs)

    wound = np.exp(2j * np.arange(32) * np.pi / 16)
    assert solver.winding_number(solver.State.from_field(solver.Model(32, dimension=1), wound)) == 2

    cube = solver.Model(32, projector="double")
    ring = solver.steady_ring(cube, radius=1.0)
    assert math.isclose(solver.vortex_length(ring.state), 2 * math.pi, rel_tol=0.2)
    assert theory.exchange_energy(cube, 2).min() < 0
    assert 0 < theory.exchange_slowdown(cube, 0.5, radius=8 * cube.coherence_length) < 1

    sgle = solver.SGLE(solver.State.uniform(solver.Model(16)), temperature=2, rng=0)
    sgle.temperature = 0.1
    warm = sgle.advance(0.05, exact=True)
    assert math.isclose(sgle.time, 0.05)
    later = solver.TGPE(warm, method="adams").advance(0.5)
    assert math.isclose(solver.measure(later).energy, solver.measure(warm).energy, rel_tol=1e-3)


def use_a_gas():
    trap, constants = "0.5*(x**2 + (1 + squeeze*t)*y**2)", {"squeeze": 0.1}
    gas = solver.Gas(
        64, box_length=14, dimension=2, interaction=0.02, potential=trap, constants=constants
    )
    assert (gas.box_length, gas.interaction, gas.shape) == (14, 0.02, (64, 64))
    x, y = gas.coordinates["x"], gas.coordinates["y"]
    assert np.allclose(gas.potential_at(0), 0.5 * (x**2 + y**2))
    ground = solver.ground_state(gas, atoms=2000)
    assert math.isclose(gas.measure(ground.state).atoms, 2000)
    vortex = solver.imprinted(ground.state, "(x - 1 + 1j*y)/sqrt((x - 1)**2 + y**2 + 0.1)")
    stepper = solver.SPGPE(vortex, damping=0.01, chemical_potential=ground.chemical_potential)
    assert len(solver.point_vortices(stepper.advance(0.2)).positions) == 1
    finite(stepper.totals, "atoms energy kinetic_energy potential_energy interaction_energy")
    warm, mu = solver.thermal_state(gas, temperature=5, atoms=2000, rng=0)
    assert mu > 0 and math.isclose(gas.measure(warm).atoms, 2000)
    assert gas.measure(solver.wigner_state(ground.state, rng=0)).atoms > 2000


def run_gases(client):
    def run(name, parameters):
        study = {"name": name, "experiment": "gas", "parameters": parameters}
        return tgpe.run(study, client=client, progress=False).search(study=name)

    plan = tgpe.run("stirred.toml", dry_run=True)
    assert (plan.runs, plan.existing, plan.to_compute) == (2, 0, 2)
    assert min(plan.core_hours, plan.memory, plan.disk) > 0 and not plan.job_script
    stirred = tgpe.run("stirred.toml", client=client, progress=False).search("speed=1e-4")[0]
    assert (stirred.attrs["units"], stirred["final_energy"].attrs["units"]) == ("SI", "J")
    assert stirred.attrs["vortex_count"] == 0

    runs = {name: run(name, parameters) for name, parameters in GASES.items()}
    assert all(len(one) == 1 for one in runs.values()), tgpe.open_catalog().failures()["reason"]
    fit = tgpe.fit("oscillation", runs["sloshing"], y="centre_x", time_min=1)
    assert math.isclose(fit.parameters["frequency"].value, 1, rel_tol=1e-3)
    assert tgpe.fit("sound", runs["thermal"], waves=2).parameters["speed"].value > 0

    x = np.linspace(-10, 10, 128, endpoint=False)
    psi = 5 * np.exp(-(x**2) / 2 + 0j)
    np.savez("psi.npz", psi=psi, x=x)
    np.save("trap.npy", np.minimum(0.5 * x**2, 50))
    psi.tofile("psi.dat")
    with h5py.File("psi.h5", "w") as file:
        file["field"] = np.stack([psi, 2 * psi])
    starts = [
        "psi.npz",
        "psi.dat?shape=128&dtype=complex128&order=C",
        "psi.h5?variable=field&axes=tx&frame=0&ends=one",
        xr.DataArray(psi, {"x": x}),
    ]
    for number, start in enumerate(starts):
        given = {"initial_state": start, "potential_file": "trap.npy", "duration": 0.1}
        (row,) = run(f"file-{number}", LINE | given).to_dataframe().itertuples()
        assert math.isclose(row.final_atoms, 25 * math.sqrt(math.pi), rel_tol=1e-6)


def run_a_chain(client):
    catalog = tgpe.run(["onward.toml", "warm.toml"], client=client, progress=False)
    warm, onward = catalog.search(study="warm"), catalog.search(study="onward")
    children = onward.to_dataframe()
    assert set(children["parent_id"]) == set(warm.run_ids) and len(onward) == 9
    assert {"parent_realization", "parent_temperature", "family_id"} <= set(children)
    assert {"superfluid_density", "vortex_count", "coarse_vortex_count"} <= set(warm[0].attrs)
    assert len(warm[:2]) == 2 and warm[warm.run_ids[0][:12]].attrs["run_id"] == warm.run_ids[0]

    peaks = onward.map(lambda run: abs(run["psi"]).max(), client=client)
    assert peaks.size == 9
    onward.map(lambda run: float(run["psi"].size), save_as="points", client=client)
    assert len(onward.search("points>3")) == 9

    against = {"x": "temperature", "y": "energy"}
    assert tgpe.fit("power-law", warm, **against).parameters["exponent"].value > 0
    line = tgpe.fit(lmfit.models.LinearModel(), warm, **against)
    formula = tgpe.fit("a + b*x", warm, b=1, **against)
    assert math.isclose(formula.parameters["b"].value, line.parameters["slope"].value, rel_tol=1e-4)
    fits = tgpe.fit("exp(-x/length)", warm, x="r", y="g1", x_min=0.1, x_max=2, by="temperature")
    assert isinstance(fits, tgpe.Fits) and len(fits) == len(fits.to_dataframe()) == 3
    assert fits[0].summary and "summary" in fits[0].to_dict() and fits.plot() is not None
    fits.save_plot("lengths.png")
    assert "runs to fit" in refusal(tgpe.FitError, tgpe.fit, "bkt", pd.DataFrame())

    own = {"experiment": Quench, "parameters": {"start": f"run:{warm.run_ids[0]}"}}
    cooled = tgpe.run(own, client=client, progress=False).search(experiment="cooling")[0]
    assert math.isclose(cooled.attrs["end"], 0.5) and cooled.attrs["dimension"] == 2
    slips = {"dimension": 1, "resolution": 64, "projector": "single", "counterflow": 0.6}
    studies = [
        {"experiment": "saddle", "parameters": slips},
        {"experiment": "escape_rate", "parameters": slips | {"temperature": 0.3, "population": 30}},
    ]
    catalog = tgpe.run(studies, client=client, progress=False)
    assert len(catalog.search("barrier>0")) == len(catalog.search("rate>0")) == 1


def use_the_commands(address):
    command(f"derive own_format_2.py:peak study=onward --cluster {address}")
    formula = "--set formula=a+b*cos(x) --set x=x --set y=profile --by parent_temperature"
    fits = json.loads(command(f"fit formula study=onward {formula} --format json"))
    assert [fit["group"] for fit in fits] == [{"parent_temperature": x} for x in (1, 2, 3)]
    command("bundle study=onward --output published")
    for name in ("README.md", "runs.csv", "report.html", "requirements.txt", "source/warm.toml"):
        assert Path("published", name).stat().st_size
    assert tgpe.run(sorted(Path("published/source").glob("*.toml")), dry_run=True).to_compute == 0
    command("derive peak --forget")

    one = tgpe.open_catalog().search(study="stirred").run_ids[0]
    command(f"export run_id={one} --show field --output movie.gif")
    command("export study=warm --output warm.nc")
    with xr.open_dataset("warm.nc") as exported:
        assert {"comment", "references", "software"} <= set(exported.attrs)
    entries = intake.open_catalog("results/catalog.yaml")
    assert entries(run_id=one)["run"].read().attrs["run_id"] == one

    lines = [f"{key} = {json.dumps(value)}" for key, value in CLUSTER.items()]
    lines += ['walltime = "4h"', 'patience = "5 min"', "security = false", "[driver]"]
    Path("slurm.toml").write_text("\n".join(lines))
    assert "#SBATCH" in command("run escape-times --cluster slurm.toml --detach --dry-run")
    assert "--plane" in command("export --help") and "stop" in command("stop --help")


def use_the_dashboard_with_a_token():
    line = [sys.executable, "-m", "tgpe", "dashboard", "--port", "0", "--token"]
    variables = {k: v for k, v in os.environ.items() if k != "TGPE_DASHBOARD_TOKEN"}
    direct = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
    )
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True, env=variables) as server:
        try:
            address = server.stdout.readline().strip()
            front = address.partition("?token=")[0]
            assert "403" in refusal(urllib.error.HTTPError, direct.open, front, timeout=100)
            assert direct.open(f"{front}liveness", timeout=100).status == 200
            assert direct.open(address, timeout=100).status == 200
        finally:
            server.terminate()


if __name__ == "__main__":
    shutil.copy(Path(__file__).with_name("own_format_2.py"), ".")
    for name, text in {"stirred": STIRRED, "warm": WARM, "onward": ONWARD}.items():
        Path(f"{name}.toml").write_text(text)
    use_other_boxes()
    use_a_gas()
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as dask:
        run_gases(dask)
        run_a_chain(dask)
        use_the_commands(dask.scheduler.address)
    use_the_dashboard_with_a_token()
