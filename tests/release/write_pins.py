"""Wrote the pinned files, from this folder and with tgpe 0.1.0 (commit f5ae963) installed.

They are never written again. A later format gets files of its own.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

from cases import HARMFUL, STUDIES, contents, study

import tgpe

REQUIRED = {
    "equilibrium": [{"temperature": 1}, {"temperature": 1, "sampler": "hmc"}],
    "escape": [{"temperature": 1, "counterflow": 1}],
    "microcanonical": [{"initial_energy": 1}],
    "evolve": [{"initial_state": "a", "duration": 1}],
    "saddle": [{"counterflow": 1}],
    "ring": [{"initial_radius": 5}],
    "lattice": [{}],
    "taylor_green": [{}],
    "self_truncation": [{"initial_kmax": 4, "initial_energy": 0.5}],
}


def identities():
    from tgpe.ensembles.experiments import EXPERIMENTS

    for name, cases in REQUIRED.items():
        for given in cases:
            for grid in ({"resolution": 48}, {"resolution": 64, "projector": "single"}):
                point = EXPERIMENTS[name](**grid, **given)
                identity = point.identity(3, 2)
                yield {
                    "experiment": name,
                    "version": point.version,
                    "given": grid | given,
                    "parameters": point.parameters(),
                    "off_stream": sorted(identity.off_stream),
                    **{id: getattr(identity, id) for id in ("run_id", "lineage_id", "stream_id")},
                }


def write_json(path, items):
    Path(path).write_text("[\n" + ",\n".join(map(json.dumps, items)) + "\n]\n")


def run(studies, folder):
    tgpe.run([study(*item) for item in studies.items()], folder, workers=1)


def main():
    assert tgpe.__version__ == "0.1.0"
    warnings.simplefilter("ignore")
    write_json("identities.json", identities())
    with tempfile.TemporaryDirectory() as scratch:
        run(STUDIES, whole := Path(scratch, "whole"))
        catalog = tgpe.open_catalog(whole)
        runs = [catalog.open(run_id) for run_id in catalog.search().run_ids]
        write_json("format-1.json", ({"row": r.attrs, "contents": contents(r)} for r in runs))

        # The culprit is gone, but has left the index with text for numbers.
        shutil.copytree(whole, retyped := Path(scratch, "retyped"))
        run(dict(list(HARMFUL.items())[:1]), retyped)
        from tgpe.cli import main as command

        command(["remove", "experiment=waiting", "--yes", "--catalog", str(retyped)])

        shutil.copytree(whole, unreadable := Path(scratch, "unreadable"))
        for item in HARMFUL.items():
            shutil.copytree(whole, alone := Path(scratch, "alone"))
            try:
                run(dict([item]), alone)
            except Exception as error:
                print(item[0], "ends in", repr(error))
            shutil.copytree(alone, unreadable, dirs_exist_ok=True)
            shutil.rmtree(alone)
        shutil.make_archive("format-1", "xztar", scratch, owner="root", group="root")


if __name__ == "__main__":
    main()
