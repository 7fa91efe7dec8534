"""What an own fit is fitted to: a value of each run, or a curve of each."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits import pooling
from tgpe.analysis.fits.data import Data, rounded
from tgpe.analysis.fits.waits.model import WaitModel
from tgpe.analysis.fits.waits.own_times import censored_count
from tgpe.analysis.fits.wanted import Wanted
from tgpe.catalog.kinds import Protocol
from tgpe.catalog.query.datasets import read_all
from tgpe.catalog.query.stacking import stacked
from tgpe.catalog.query.sweep import RUN, Sweep
from tgpe.catalog.run_store.ancestry import own_name
from tgpe.common.user_text import meant_name
from tgpe.common.wording import listed, suggestion
from tgpe.solver.basis.box import ASPECTS

# Their defaults follow from other parameters.
_FOLLOWERS = {"resolution": ("kmax", "coherence_length"), "sound_speed": ("hold_at",)}
_FOLLOWERS |= dict.fromkeys(("scattering_length", "transverse_frequency"), ("interaction",))
_FOLLOWERS |= {"box_length": ("kmax",), "kmax": ("box_length",)}
_FOLLOWERS |= dict.fromkeys(ASPECTS, ASPECTS)  # sides that grow together are one size


def samples_of(data: Data, x: str, y: str) -> pd.DataFrame:
    """A row for each value: its `point`, `x`, `y`, own `error`, `run` and `family`.

    Values of one point are averaged, and those of one family are correlated.
    """
    columns = [str(name) for name in data.rows]
    if (column := meant_name(y, columns)) and (data.runs is None or data.has(column)):
        if (along := meant_name(x, columns)) is None:
            hint = suggestion(x, columns)
            raise FitError(f"{y} is a column, and there is none called {x!r}. {hint}")
        return _of_scalars(data, along, column)
    if data.runs is None:
        raise FitError(f"The table has no column {y!r}. {suggestion(y, columns)}")
    return _of_curves(data, x, y)


def _of_scalars(data: Data, x: str, y: str) -> pd.DataFrame:
    for name in (y, x):
        if name == "escape_time":
            _require_no_censoring(data)
        is_empty = data.rows[name].isna().to_numpy()
        data.drop(is_empty, f"have no {name}")
        if is_empty.any() and name != "escape_time" and name.endswith("time"):
            data.notes.append(
                "If those runs ended before that time came, the means are too short. The fits "
                f"lifetime and arrhenius allow for that, with the option time={name}."
            )
        data.keep_unit(name)
    data.require_one_experiment()
    data.numbers(x)  # a list is refused before anything is grouped by it
    setting = _what_varies(data, x, y)
    _count_once(data, y, [setting or x])
    _require_one_duration(data, setting or x, y)
    xs, error = data.numbers(x), f"{y}_error"
    keys = data.rows[setting].map(rounded) if setting else xs
    errors = pd.to_numeric(data.rows[error], errors="coerce") if error in data.rows else np.nan
    values = {"point": np.asarray(keys), "x": xs, "y": data.numbers(y), "error": np.asarray(errors)}
    return pd.DataFrame(values | {"run": np.arange(len(xs)), "family": data.families()})


def _require_no_censoring(data: Data) -> None:
    if stayed := censored_count(data):
        is_taken = not data.has("experiment") or data.are(*WaitModel.takes).any()
        raise FitError(
            f"{stayed} of these runs never escaped, so their escape_time is only a lower bound. "
            "Run them for longer, or use the fit lifetime or arrhenius, which allow "
            f"for that{'' if is_taken else ', with the option time=escape_time'}."
        )


def _what_varies(data: Data, x: str, y: str) -> str | None:
    """The parameter that is swept: x itself, or the one that x follows if it is a result."""
    physical = [name for name in data.physical_parameters() if name != y]
    own = data.runs.selection.parameter_names if data.runs is not None else [x]
    varying = [name for name in physical if data.rows[name].map(rounded).nunique(dropna=False) > 1]
    is_known = x in own and (data.runs is not None or x in pooling.shipped_parameters())
    swept = x if is_known else next(iter(varying), None)
    if data.runs is None and not is_known:  # a table's own setting is x, unless x never repeats
        swept = swept if data.rows[x].is_unique else x
    alike = [own_name(swept), *_FOLLOWERS.get(own_name(swept), ())] if swept else []
    followers = [
        name for name in varying if own_name(name) in alike and _follows(data, name, swept)
    ]
    data.require_agreement([x, y, *filter(None, [swept]), *followers])
    if swept and swept != x:
        data.notes.append(f"Each point is the mean of {x} and of {y} at one value of {swept}.")
    return swept


def _follows(data: Data, name: str, leader: str | None) -> bool:
    pairs = data.rows[list({name, leader})].map(rounded).drop_duplicates()
    return pairs[name].is_unique and pairs[leader].is_unique


def _count_once(data: Data, measured: str, told_apart: Collection[str]) -> None:
    if data.runs is None:
        data.count_copies_once(measured)
    data.count_streams_once("evaluations", within=told_apart)
    for name in ("duration", "max_time", "samples"):
        if data.has(name) and name not in told_apart and data.rows[name].nunique() > 1:
            lengths = data.rows.groupby(list(told_apart))[name] if told_apart else data.rows[name]
            if np.max(lengths.nunique()) > 1 or data.has("initial_state"):
                data.notes.append(f"Runs of different {name} are taken together.")


def _require_one_duration(data: Data, setting: str, y: str) -> None:
    """The results of a field that evolves belong to the time at which its run ended."""
    if data.has("duration") and y != "duration":
        evolving = data.rows[data.are(Wanted(protocol=Protocol.EVOLVE))]
        for _, rows in evolving.groupby(evolving[setting].map(rounded)):
            if rows["duration"].nunique() > 1:
                data.where(data.rows.index.isin(rows.index)).shared("duration")


def _of_curves(data: Data, x: str, y: str) -> pd.DataFrame:
    assert data.runs is not None
    runs = dict(
        zip(ids := list(data.rows["run_id"]), read_all(data.runs.selection, ids), strict=True)
    )
    known = list(dict.fromkeys(name for run in runs.values() for name in run.variables))
    if (name := meant_name(y, known)) is None:
        hint = suggestion(y, [*data.runs.selection.result_names, *known])
        raise FitError(
            f"These runs have no result {y!r}. {hint} If it has been derived since, search again."
        )
    data.drop(np.array([name not in runs[i].variables for i in ids]), f"have no {name}")
    data.require_one_experiment()
    example = runs[data.rows["run_id"].iloc[0]].variables
    along, dims = meant_name(x, list(example)), example[name].dims
    if len(dims) != 1 or example[name].dtype.kind not in "fiub":
        raise FitError(
            f"{name} is {example[name].dtype} over {listed(dims)}, and a fit needs a real curve. "
            "`tgpe derive` can make one of it."
        )
    if along is None or example[along].dims != dims or example[along].dtype.kind not in "fiu":
        raise FitError(f"{name} is a curve over {dims[0]}, so x cannot be {x}. Set x={dims[0]}.")
    data.require_agreement(())
    _count_once(data, name, ())
    parts = [runs[i].only({name, along, f"{name}_error"}) for i in data.rows["run_id"]]
    curves = stacked(Sweep.in_a_row(data.rows, ()), parts).compute(scheduler="synchronous")
    if "resampled" in curves[name].attrs:
        data.notes.append(f"The runs' curves were brought onto one axis of {dims[0]}.")
    ys = curves[name].transpose(RUN, ...)
    run, point = np.indices(ys.shape).reshape(2, -1)
    xs, errors = (
        curves[key].broadcast_like(ys).transpose(*ys.dims).to_numpy().ravel()
        if key in curves
        else np.nan
        for key in (along, f"{name}_error")
    )
    samples = pd.DataFrame({"point": point, "x": xs, "y": ys.to_numpy().ravel(), "error": errors})
    samples = samples.astype({"x": float, "y": float}).assign(run=run, family=data.families()[run])
    samples.attrs["is_curve"] = True
    return samples[np.isfinite(samples["x"] + samples["y"])]
