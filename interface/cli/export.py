"""`tgpe export`"""

import argparse
from pathlib import Path

from tgpe.catalog.catalog import Catalog
from tgpe.catalog.export.formats import MOVIES, export, only_run
from tgpe.catalog.runs import Runs
from tgpe.cli.output import tell
from tgpe.common.wording import count

_QUICKLY_DRAWN = 30


def main(arguments: argparse.Namespace) -> int:
    target = Path(arguments.output).expanduser()
    is_movie = target.suffix.lower() in MOVIES
    if not is_movie and (arguments.show or arguments.plane):
        arguments.parser.error(f"--show and --plane are for a movie: {' or '.join(MOVIES)}")
    runs = Catalog(arguments.catalog).search(*arguments.terms)
    if is_movie:
        written = count(_movie(runs, target, arguments.show, arguments.plane), "frame")
    else:
        export(runs, target)
        written = count(len(runs), "run")
    tell(f"Wrote {written} to {arguments.output}.")
    return 0


def _movie(runs: Runs, target: Path, show: str, plane: str) -> int:
    run = only_run(runs, "A movie")
    from tgpe.analysis.plotting.movies import save_movie
    from tgpe.analysis.views.films import film_for_a_movie

    film = film_for_a_movie(run, show, plane)
    if (frames := len(film.titles)) > _QUICKLY_DRAWN:
        tell(f"Drawing {frames:,} frames, a few each second.")
    save_movie(map(film.frame, range(frames)), frames, target)
    return frames
