"""Wrote the pins of format 2, from this folder and with tgpe 0.2.0 (commit e9abdb6) installed.

They are never written again.
"""

import shutil
import tempfile
import warnings
from pathlib import Path

from cases import contents, lineage_of
from cases_format_2 import CIGAR, OWN_WORDS, PLANE, RING, SODIUM, studies
from write_pins import REQUIRED, write_json

import tgpe
from tgpe.cli import main as command

BOXES = [
    ("equilibrium", PLANE | {"temperature": 1, "record": ["vortices"]}),
    ("equilibrium", PLANE | {"temperature": 1, "record": ["vortices"], "coarse_graining": 2}),
    ("escape", RING | {"temperature": 1, "counterflow": 1, "projector": "single"}),
    ("escape_rate", {"resolution": 32, "temperature": 0.3, "counterflow": 1.4}),
    ("evolve", {"resolution": 16, "aspect_z": 3, "initial_state": "a", "duration": 1}),
    ("gas", CIGAR | {"atoms": 500, "potential": "0.5*x**2"}),
    ("gas", CIGAR | OWN_WORDS | {"atoms": 500}),
    ("gas", SODIUM),
    ("own_format_2.py:Inherits", PLANE),
    ("own_format_2.py:Inherits", PLANE | {"projector": "single"}),
    ("own_format_2.py:Declares", PLANE),
    ("own_format_2.py:Declares", PLANE | {"projector": "double"}),
]


def identities():
    from tgpe.ensembles.planning.study_loading import experiment_of

    cubes = [(name, {"resolution": 96} | given[0]) for name, given in REQUIRED.items()]
    for name, given in cubes + BOXES:
        point = experiment_of({"experiment": name}, Path())(**given)
        identity = point.identity(3, 2)
        yield {
            "experiment": name,
            "version": point.version,
            "given": given,
            "parameters": point.parameters(),
            "off_stream": sorted(identity.off_stream),
            **{id: getattr(identity, id) for id in ("run_id", "lineage_id", "stream_id")},
        }


def shipped_lineages(scratch):
    from tgpe.catalog.storage.storage import Storage
    from tgpe.ensembles.planning.study_file import shipped_studies
    from tgpe.ensembles.planning.study_sets import plan_studies

    shipped = plan_studies([*shipped_studies(), "paper-quick"], Storage(scratch), None)[0]
    return [[study.name, study.kind.name, lineage_of(study)] for study in shipped]


def main():
    assert tgpe.__version__ == "0.2.0"
    warnings.simplefilter("ignore")
    write_json("identities-2.json", identities())
    with tempfile.TemporaryDirectory() as scratch:
        write_json("shipped-2.json", shipped_lineages(scratch))
        catalog = tgpe.run(studies(), whole := Path(scratch, "whole"), workers=1)
        assert catalog.failures().empty
        derive = ["derive", "own_format_2.py:peak", "study=sodium,onward", "--workers=1"]
        assert command([*derive, f"--catalog={whole}"]) == 0
        runs = [catalog.open(run_id) for run_id in catalog.search().run_ids]
        write_json("format-2.json", ({"row": r.attrs, "contents": contents(r)} for r in runs))
        shutil.make_archive("format-2", "xztar", scratch, owner="root", group="root")


if __name__ == "__main__":
    main()
