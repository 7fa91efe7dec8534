"""A program for tgpe 0.1.0 that uses every public name, argument, study key and flag.

It runs from an empty folder, on that release and on every later one. Add to it, and change nothing.
"""

import contextlib
import io
import json
import math
import shutil
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import Client

import tgpe
from tgpe import solver
from tgpe.cli import main
from tgpe.solver import theory

STUDY = """
name = "first"
description = "Every key of a study."
experiment = "escape"
realizations = 4
seed = 1

[[parameters]]
resolution = 16
counterflow = 1.3
temperature = { from = 0.8, to = 1.0, step = 0.1 }
max_time = 50
after_escape = 1
store_field = true
"""
CLUSTER = {"kind": "slurm", "maximum_jobs": 2, "queue": "normal", "cores": 2, "memory": "4GB"}
FIT_OPTIONS = {
    "arrhenius": {},
    "specific-heat": {
        **{"window": 0.2, "exclude": 0.01, "corrections": 1, "equal_backgrounds": True},
        **{"critical_temperature": "paper", "alpha": "free", "delta": 0.5, "use_energy": False},
    },
    "critical-point": {
        "level": 1.2,
        "drift_correction": True,
        "slope_correction": True,
        "omega": 1,
    },
    "normal-density": {},
    "low-temperature": {"max_temperature": 1},
    "kelvin": {},
    "kelvin-spectrum": {"start": 0.1, "max_wavenumber": 1, "tolerance": 0.3},
    "mutual-friction": {},
    "self-truncation": {"start": 0.1, "max_time": 5, "min_wavenumber": 1, "depth": 0.01},
}
FIGURES = "1 2ab 2c 2d 3 4 5 6 7 8a 8bc 9a 9b 9c 9d 10 11a 11b 11c 12"
COMMANDS = "run studies query fit report dashboard status verify merge remove export"


def refusal(kind, action, *arguments, **options):
    try:
        action(*arguments, **options)
    except kind as error:
        return str(error)
    raise AssertionError(f"{action} did not raise {kind}")


def finite(thing, names):
    assert all(np.isfinite(getattr(thing, name)).all() for name in names.split()), thing


def use_the_solver():
    model = solver.Model(
        16,
        coherence_length=0.3,
        sound_speed=2,
        kmax=5,
        projector="double",
        precision="float64",
        kernel="auto",
        symmetric=False,
        threads=1,
    )
    finite(model, "resolution kmax coherence_length sound_speed alpha beta symmetric threads")
    assert (model.projector, model.precision, model.kernel) == ("double", "float64", "vector")
    assert model.wave_vectors.shape == (model.mode_count, 3)
    model.threads = 2

    start = solver.State.uniform(model, density=1.0)
    assert np.allclose(model.nonlinear(start.amplitudes), start.amplitudes)
    bath = {"temperature": 0.5, "counterflow": 0.1, "hold": "pressure", "hold_at": 2, "rng": 0}
    sgle = solver.SGLE(start, time_step=0.01, **bath)
    sgle.freeze(sgle.chemical_potential)
    warm = sgle.advance(duration=1)
    hmc = solver.HMC(warm, tuning=20, **bath)
    for stepper in (sgle, hmc, solver.TGPE(warm, method="rk4", time_step=0.005), solver.TGPE(warm)):
        before = stepper.time
        stepper.step()
        assert math.isclose(stepper.time - before, stepper.time_step)
        assert isinstance(stepper.totals, solver.Totals)
        assert math.isclose(stepper.totals.energy, solver.measure(stepper.state).energy)
    finite(hmc, "chemical_potential acceptance")
    finite(solver.measure(state=warm), "density condensate momentum gradient_energy pressure")
    finite(sgle.totals, "quartic_energy energy excitation_energy condensate_fraction")

    again = solver.State.from_field(model=model, field=warm.to_field())
    assert np.allclose(again.amplitudes, solver.State(warm.model, warm.amplitudes).amplitudes)
    assert not solver.State.uniform(solver.Model(16, symmetric=True)).unfolded().model.symmetric
    spectra = solver.energy_spectra(state=warm)
    assert isinstance(spectra, solver.EnergySpectra)
    finite(spectra, "incompressible compressible quantum internal")

    ring = solver.steady_ring(model, radius=1.5)
    assert isinstance(ring, solver.SteadyState)
    finite(solver.steady_ring(model, speed=ring.speed), "speed chemical_potential residual")
    (line,) = solver.vortex_lines(ring.state, shortest=0.1)
    assert isinstance(line, solver.VortexLine)
    finite(line, "points length centre area radius")
    assert len(solver.vortex_lines(solver.steady_lattice(model=model).state)) == 4

    refusal(solver.ParameterError, solver.Model, 7)
    refusal(solver.DivergenceError, solver.TGPE(warm, method="rk4", time_step=1).advance, 50)
    assert issubclass(solver.ConvergenceError, ArithmeticError)

    cold = theory.low_temperature(
        model, 0.1, counterflow=0.1, hold="density", hold_at=1, method="continuum"
    )
    assert isinstance(cold, theory.LowTemperatureState)
    finite(cold, "chemical_potential density pressure energy momentum condensate entropy")
    finite(cold, "condensate_fraction density_variance mode_potential number_variance")
    gas = theory.BoseGas(mass=1.443e-25, number_density=1e20, scattering_length=5.3e-9)
    finite(gas, "coherence_length critical_temperature")
    ring_in_gas = {"temperature": 1e-7, "radius": 5e-6}
    assert gas.phonon_equipartition_wavenumber(temperature=1e-7) > 0
    assert gas.phonon_crossover_temperature() > 0
    assert gas.kelvin_crossover_temperature(radius=5e-6) > 0
    assert gas.kelvin_equipartition_wavenumber(**ring_in_gas) > 0
    assert gas.thermal_slowdown(**ring_in_gas) + gas.quantum_slowdown(**ring_in_gas) > 0


def use_the_api(client):
    local = {"workers": 1, "threads": 1, "progress": False, "checkpoint_interval": 30}
    catalog = tgpe.run("first.toml", catalog="results", settings={"realizations": 3}, **local)
    own = {"experiment": "own_experiments.py:Warming", "parameters": {"resolution": 8}}
    tgpe.run([Path("first.toml"), own], catalog, client=client)
    tgpe.run(own, catalog, cluster=client.scheduler.address, settings={"heat": [2, 200]})
    tgpe.run(own, catalog, cluster=CLUSTER)  # nothing is missing, so no job is submitted
    refusal(tgpe.StudyError, tgpe.run, study={"experiment": "none"})
    refusal(tgpe.CatalogError, tgpe.open_catalog, location="nowhere")

    assert isinstance(catalog, tgpe.Catalog)
    assert tgpe.Catalog("results").url == tgpe.open_catalog().url
    assert list(catalog.failures()["heat"]) == [200]
    assert "too hot" in catalog.failures()["reason"][0]
    runs = catalog.search("temperature>0.75", experiment="escape").search(counterflow=[1.3, 2])
    assert isinstance(runs, tgpe.Runs)
    table = runs.to_dataframe()
    assert len(runs) == len(runs.run_ids) == len(table) == 12
    assert runs.to_xarray()["escape_time"].dims == ("temperature", "realization")
    assert catalog.open(run_id=runs.run_ids[0][:10]).attrs["temperature"] == 0.8
    onward = {"experiment": "evolve", "parameters": {"initial_state": runs.run_ids[0]}}
    tgpe.run(onward, catalog, client=client, settings={"duration": 0.1})

    table.to_csv("mine.csv")
    fit = tgpe.fit(model="arrhenius", runs=catalog)
    assert isinstance(fit, tgpe.Fit)
    for source in (runs, table, "mine.csv"):
        slope = tgpe.fit("arrhenius", source).parameters["slope"]
        assert math.isclose(slope.value, fit.parameters["slope"].value, rel_tol=1e-4)
        assert slope.error > 0
    keys = "model runs parameters conditions goodness_of_fit comparison tables notes"
    assert all(key in fit.to_dict() and hasattr(fit, key) for key in keys.split())
    for name, options in FIT_OPTIONS.items():
        assert "runs to fit" in refusal(tgpe.FitError, tgpe.fit, name, pd.DataFrame(), **options)

    figure = tgpe.figure(name="fig-9d", runs=catalog)
    assert figure.caption and set(figure.run_ids) == set(runs.run_ids) and figure.table == []
    for drawing in (fit, figure):
        assert drawing.plot() is not None
        drawing.save_plot(path="drawing.svg")
    for name in ("table-1", "low-modes", *(f"fig-{number}" for number in FIGURES.split())):
        nothing = catalog.search(experiment="warming")
        assert "tgpe run" in refusal(tgpe.FitError, tgpe.figure, name, nothing)
    return runs.run_ids[0]


def command(line):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
    assert status == 0, line
    return output.getvalue()


def use_the_commands(address, run_id):
    Path("slurm.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in CLUSTER.items()))
    assert command("--version").split() == ["tgpe", tgpe.__version__]
    for name in COMMANDS.split():
        assert name in command("--help") and name in command(f"{name} --help")
    assert "escape-times" in command("studies")
    assert "[parameters]" in command("studies escape-times")
    assert "max_time" in command("studies escape") and "max_time" in command("run first.toml -h")
    assert "#SBATCH" in command("run escape-times --cluster slurm.toml --dry-run")
    command("run first.toml --catalog results --workers 1 --threads 1 --checkpoint-interval 5")
    command(f"run first.toml --cluster {address} --set temperature=[0.8] --set name=second")

    assert run_id[:12] in command("query study=first temperature<=0.8 --format table")
    assert command("query escaped=true --format csv --columns seed").split()[:2] == ["seed", "1"]
    assert len(json.loads(command("query study=second --catalog results --format json"))) == 4
    assert json.loads(command("status --catalog results --format json"))[0]["done"] == 12
    assert "first" in command("status --format table")
    fit = json.loads(command("fit arrhenius study=first --catalog results --format json"))
    assert fit["runs"] == 12
    assert "slope" in command("fit arrhenius --table mine.csv --format table --plot fit.png")
    assert "window" in command("fit specific-heat --set window=0.2 --help")
    command("report study=first --output page.html --figures print --figure-format png")
    for suffix in ("csv", "parquet", "nc", "vti", "vtp"):
        command(f"export run_id={run_id} --catalog results --output one.{suffix}")
    for name in ("fit.png", "page.html", "print/fig-9d.png", "one.nc", "one.vti", "one.vtp"):
        assert Path(name).stat().st_size
    command("merge results --catalog joined")
    command("remove temperature!=0.8 experiment=escape --catalog joined --yes")
    command("verify --catalog joined --repair")
    assert len(tgpe.open_catalog("joined").search(experiment="escape")) == 4


def use_the_dashboard():
    flags = "--catalog results --port 0 --address 127.0.0.1 --prefix /p --allow-origin localhost"
    line = [sys.executable, "-m", "tgpe", "dashboard", *flags.split()]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
        try:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert direct.open(server.stdout.readline().strip(), timeout=100).status == 200
        finally:
            server.send_signal(signal.SIGTERM)


if __name__ == "__main__":
    shutil.copy(Path(__file__).with_name("own_experiments.py"), ".")
    Path("first.toml").write_text(STUDY)
    use_the_solver()
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as dask:
        use_the_commands(dask.scheduler.address, use_the_api(dask))
    use_the_dashboard()
