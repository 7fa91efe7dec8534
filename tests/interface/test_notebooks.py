import asyncio
import multiprocessing

import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.solver import Model, State

STUDY = {"experiment": "escape", "parameters": {"resolution": 8, "counterflow": 1, "max_time": 1}}
MARKUP = "<script>alert(1)</script>"


def study(**parameters):
    return STUDY | {"parameters": STUDY["parameters"] | {"temperature": 1} | parameters}


def test_a_dry_run_counts_and_writes_nothing(tmp_path, threads):
    cost = tgpe.run(study(temperature=[1, 2]), tmp_path / "new", dry_run=True)
    assert (cost.runs, cost.to_compute, cost.core_hours > 0) == (2, 2, True)
    assert not list(tmp_path.iterdir())
    tgpe.run(study(), tmp_path, client=threads, progress=False)
    assert tgpe.run(study(temperature=[1, 2]), tmp_path, dry_run=True).existing == 1


def test_displays_keep_users_text_as_text(tmp_path, threads):
    catalog = tgpe.run(study() | {"name": MARKUP}, tmp_path, client=threads, progress=False)
    catalog.search().map(lambda run: MARKUP, threads, "label", progress=False)
    rows = pd.DataFrame({"u": [1, 2, 3], "v": [2, 4.1, 6], "label": MARKUP})
    for shown in (catalog, catalog.search(), tgpe.fit("b*x", rows, x="u", y="v", by="label")):
        assert "&lt;script" in shown._repr_html_()
        assert MARKUP not in shown._repr_html_()
    assert "0 runs" in catalog.search(temperature=9)._repr_html_()
    assert "8" in State.uniform(Model(resolution=8))._repr_html_()


@pytest.mark.parametrize("kind", [np.float32, pd.Series, np.array])
def test_arrays_of_any_kind_are_the_axis_that_was_meant(tmp_path, threads, kind):
    tgpe.run(study(temperature=[0.1, 0.7]), tmp_path, client=threads, progress=False)
    assert tgpe.run(study(temperature=kind([0.1, 0.7])), tmp_path, dry_run=True).existing == 2


def test_an_asynchronous_client_is_refused(tmp_path):
    from distributed import Client

    async def attempt():
        local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        async with Client(processes=False, asynchronous=True, **local) as client:
            tgpe.run(study(), tmp_path, client=client)

    with pytest.raises(tgpe.StudyError, match="asynchronous"):
        asyncio.run(attempt())


def test_a_process_of_a_pool_is_told_why_it_can_have_no_workers(tmp_path, monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    with pytest.raises(tgpe.StudyError, match="Pool"):
        tgpe.run(study(), tmp_path)
