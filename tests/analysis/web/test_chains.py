"""Studies that continue studies, in everything that shows or publishes them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.analysis.views.survey import split
from tgpe.analysis.web.dashboard import site
from tgpe.analysis.web.dashboard.address import Address
from tgpe.analysis.web.dashboard.watch import Watch
from tgpe.catalog.storage.storage import Storage

LINE = {"dimension": 1, "resolution": 64, "store_field": True}
PLAIN = {"box_length": 20, "interaction": 0.02, "atoms": 500}
SI = {"atom": "Na23", "box_length": "60 um", "scattering_length": "52 a0", "atoms": 500}
SI |= {"transverse_frequency": "900 Hz", "omega": "2*pi*40 Hz"}


def test_runs_are_not_split_by_a_list():
    rows = pd.DataFrame({"times": [np.ones(1), np.ones(2), None], "temperature": [1, 1, 2]})
    groups = [(settings, len(group)) for settings, group in split(rows, list(rows))]
    assert groups == [({"temperature": 1}, 2), ({"temperature": 2}, 1)]


def chain(name, *generations):
    for number, parameters in enumerate(generations):
        start = {"initial_state": f"study:{name}{number - 1}"} if number else {}
        parameters = start | parameters | {"store_field": True}
        yield {"name": f"{name}{number}", "experiment": "gas", "parameters": parameters}


@pytest.mark.long
def test_chains_of_gases_are_shown_and_published(cli, threads):
    np.save("trap.npy", 0.5 * (np.arange(-32, 32) * 20 / 64) ** 2)
    kick = {"imprint": "exp(0.3j*x)", "duration": 1, "snapshot_times": [0.5], "record": ["g1"]}
    studies = [
        *chain("plain", LINE | PLAIN | {"potential_file": "trap.npy"}, kick, {"duration": 1}),
        *chain("si", LINE | SI | {"potential": "0.5*mass*omega**2*x**2"}, {"duration": "1 ms"}),
    ]
    catalog = tgpe.run(studies, client=threads, progress=False)
    status, _, messages = cli("export", "--output=a.nc")
    assert (status, "units=SI or units=plain" in messages) == (2, True)
    exports = ("export --output=a.csv", "export units=plain --output=a.nc")
    for command in ("bundle --output=pub", *exports):
        status, _, messages = cli(*command.split())
        assert (status, "left out" in messages) == (0, False), messages
    again = tgpe.run(sorted(Path("pub/source").glob("*.toml")), "pub", dry_run=True)
    assert (again.runs, again.existing) == (5, 5)

    (watch := Watch(Storage(catalog.url)))._read()
    addresses = [{}, {"page": "paper"}, {"page": "explorer"}]
    addresses += [{"page": "explorer", "study": study["name"]} for study in studies]
    addresses += [{"page": "run", "run": run_id} for run_id in catalog.search().run_ids]
    addresses += [{"page": "fit", "model": model} for model in watch.models]
    for address in addresses:
        view = site.view(watch, Address(address))
        assert not view["title"].startswith("Not shown"), view["html"]
    assert watch.warnings == []
