"""Moving a state to the grid and back, over the bare FFT; and reading a table of 2 MB.

python benchmarks/conversions.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyfftw
from speed import best, repeated

from tgpe.analysis.fits.tables.reading import read_table
from tgpe.solver import Model, State

TABLE_BYTES = 2_000_000


def fields(resolution: int) -> str:
    model, count = Model(resolution, projector="double"), max(1, 500_000 // resolution**3)
    state = State(model, np.random.default_rng(0).random(model.mode_count))
    field = state.to_field()
    source, target = (pyfftw.empty_aligned(field.shape, field.dtype) for _ in range(2))
    bare = pyfftw.FFTW(source, target, (0, 1, 2))  # FFTW_MEASURE
    source[:] = field
    works = bare.execute, state.to_field, lambda: State.from_field(model, field)
    floor, *ours = best(*(repeated(work, count) for work in works))
    return f"| {resolution}³ | {1e3 * floor:.3g} | {ours[0] / floor:.2f} | {ours[1] / floor:.2f} |"


def table(folder: Path, name: str, **form: str) -> str:
    rng, rows = np.random.default_rng(0), 200_000
    columns = {"temperature": rng.choice([0.4, 0.45, 0.5], rows), "escaped": True}
    frame = pd.DataFrame(columns | {"escape_time": rng.exponential(100, rows).round(2)})
    text = frame.to_csv(index=False, **form)[:TABLE_BYTES].rpartition("\n")[0]
    (path := folder / "table.csv").write_text(text)
    works = (lambda: read_table(path, list(frame)), lambda: pd.read_csv(path, **form))
    ours, theirs = best(*(repeated(work, 1) for work in works))
    return f"| {name} | {text.count(chr(10)):,} | {ours:.2f} | {ours / theirs:.0f} |"


if __name__ == "__main__":
    print("| grid | bare FFT, ms | to_field | from_field |\n|---|---|---|---|")
    for resolution in (16, 32, 64, 128, 256):
        print(fields(resolution), flush=True)
    print("\n| table | rows | seconds | over pandas |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        print(table(Path(scratch), "commas"))
        print(table(Path(scratch), "semicolons and decimal commas", sep=";", decimal=","))
        print(table(Path(scratch), "blanks", sep=" "))
