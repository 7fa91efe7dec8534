"""The dry run's estimate over the CPU time that runs take, for each study of the gallery.

python benchmarks/dry_run.py [--whole] [STUDY...]

It computes the first and the last point of each study, in this process. Long runs are shortened,
unless they are asked for whole. Compiling is left out, as a machine does that only once.
"""

import argparse
import re
import tempfile
import time
import tomllib
from pathlib import Path

from numba.core import event
from threadpoolctl import threadpool_limits

from tgpe.catalog.format import create_catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.plan import make_plan
from tgpe.ensembles.planning.study_file import find_study
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.scheduling import worker_imports  # noqa: F401 (as on a worker)
from tgpe.ensembles.scheduling.execute import execute

GALLERY = Path(__file__).parents[1] / "docs" / "gallery"
SHORTER = {
    "box-trap": {"temperature": ["10 nK", "40 nK"]},
    "harmonic-trap": {"temperature": ["30 nK", "80 nK"]},
    "collective-modes": {"duration": 2, "record_interval": 0.08},
    "droplet": {"duration": 6, "record_interval": 0.6},
    "kibble-zurek-plane": {"duration": 800, "end": 800},
    "ring-kelvin-waves": {"duration": 4},
    "sound": {"duration": 200, "record_interval": 2},
    "taylor-green-128": {"duration": 5},
    "stirring": {"duration": "4 ms", "record_interval": "0.08 ms", "snapshot_times": ["2 ms"]},
    "unbinding": {"samples": 500},
    "vortex-shedding": {"duration": 60, "record_interval": 1.5},
}
REALIZATIONS = {"escape-times": 6, "kibble-zurek-ring": 3}  # the waits scatter, and rings are quick


class Compiling(event.Listener):
    """Counts the CPU time of numba's compiler."""

    seconds, depth = 0.0, 0

    def on_start(self, _: event.Event) -> None:
        self.seconds -= 0 if self.depth else time.process_time()
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        self.seconds += 0 if self.depth else time.process_time()


def gallery() -> dict[str, dict]:
    """A page shows a study that is not shipped, for the reader to save."""
    studies = {}
    for text in (page.read_text() for page in sorted(GALLERY.glob("*.md"))):
        for name in " ".join(re.findall(r"^tgpe run ([\w. -]+)$", text, re.MULTILINE)).split():
            if name.endswith(".toml"):
                source = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)[0]
            else:
                source = find_study(name).read_text()
            studies[name.removesuffix(".toml")] = tomllib.loads(source)
    return {name: x for name, x in studies.items() if "initial_state" not in x["parameters"]}


def ends(parameters: dict) -> list[dict]:
    """Without the points between the first and the last."""
    both: list[dict] = [{}, {}]
    for key, value in parameters.items():
        is_swept = isinstance(value, list | dict) and key not in ("record", "snapshot_times")
        values = [value["from"], value["to"]] if is_swept and isinstance(value, dict) else value
        both[0][key], both[1][key] = (values[0], values[-1]) if is_swept else (value, value)
    return both[: 1 + (both[0] != both[1])]


def estimated_and_taken(study: dict) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as scratch:
        create_catalog(storage := Storage(scratch))
        plan = make_plan([load_study(study, storage)], storage)
        estimate = 3600 * plan.core_hours()
        with event.install_listener("numba:compiler_lock", compiling := Compiling()):
            began = time.process_time()
            for run in plan.missing:
                assert hasattr(outcome := execute(run, storage.url), "row"), outcome
            return estimate, time.process_time() - began - compiling.seconds


def main() -> None:
    parser, studies = argparse.ArgumentParser(), gallery()
    parser.add_argument("names", nargs="*", help=", ".join(studies))
    parser.add_argument("--whole", action="store_true")
    options = parser.parse_args()
    threadpool_limits(1)
    print("| study | estimate, s | taken, s | ratio |\n|---|---|---|---|")
    for name in options.names or studies:
        changes = {} if options.whole else SHORTER.get(name, {})
        points = ends(studies[name]["parameters"] | changes)
        study = studies[name] | {"parameters": points, "realizations": REALIZATIONS.get(name, 1)}
        estimate, taken = estimated_and_taken(study)
        print(f"| `{name}` | {estimate:.1f} | {taken:.1f} | {estimate / taken:.2f} |", flush=True)


if __name__ == "__main__":
    main()
