"""The functions of the Python API."""

import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

from tgpe.catalog.catalog import Catalog
from tgpe.catalog.runs import Runs

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from tgpe.analysis.fits.groups import Fits
    from tgpe.analysis.fits.result import Fit
    from tgpe.analysis.paper_figures.figure import Figure
    from tgpe.ensembles.clusters.choice import ClusterSource
    from tgpe.ensembles.planning.study_loading import StudySource
    from tgpe.ensembles.scheduling.dry_run import DryRun

    FitSource: TypeAlias = Runs | Catalog | pd.DataFrame | str | os.PathLike[str]


@overload
def run(study: Any, catalog: Any = ..., *, dry_run: Literal[True], **how: Any) -> "DryRun": ...
@overload
def run(
    study: Any, catalog: Any = ..., *, dry_run: Literal[False] = ..., **how: Any
) -> Catalog: ...
def run(  # type: ignore[misc]
    study: "StudySource | Sequence[StudySource]",
    catalog: str | os.PathLike[str] | Catalog = "results",
    *,
    client: "Client | None" = None,
    cluster: "ClusterSource | None" = None,
    workers: int | None = None,
    threads: int | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: bool = True,
    checkpoint_interval: float = 60.0,
    dry_run: bool = False,
    detach: bool = False,
) -> "Catalog | DryRun":
    """Compute the runs of a study that the catalog lacks, and return the catalog.

    `study` is a file, the name of a shipped study, a dict with a file's keys, or a list of these.
    `settings` replace keys or parameters, as `--set` does. The work is done by a Dask `client`, by
    a `cluster` (a file, a dict with its keys, or a scheduler's address), or else by up to `workers`
    local processes. A large run takes `threads` cores, by default the idle ones. Failed runs bring
    a warning and stand in `catalog.failures()`. A run saves its progress every
    `checkpoint_interval` seconds. A `dry_run` computes and writes nothing, and returns what it
    would cost in place of the catalog. With `detach` the study is left to the cluster's queue, and
    the call returns at once.
    """
    from tgpe.ensembles.detached import submission
    from tgpe.ensembles.scheduling.driver import Driver
    from tgpe.ensembles.scheduling.dry_run import DryRun

    sources = study if isinstance(study, Sequence) and not isinstance(study, str) else [study]
    location = catalog.url if isinstance(catalog, Catalog) else catalog
    where = {"client": client, "workers": workers, "threads": threads}
    driver = Driver.prepare(sources, location, settings, checkpoint_interval, cluster, **where)
    driver = submission.detachable(driver) if detach else driver
    for note in driver.notes:
        print(note, file=sys.stderr)
    if dry_run:
        return DryRun.of(driver.cluster)
    if detach and driver.cluster.plan.missing:
        print(submission.detach(driver), file=sys.stderr)
        return Catalog(driver.storage.url)
    for message in driver.run(progress=progress).messages():
        warnings.warn("\n".join(filter(None, message)), stacklevel=2)
    return Catalog(driver.storage.url)


def open_catalog(location: str | os.PathLike[str] = "results") -> Catalog:
    """The catalog in that folder, or at that `s3://` address."""
    return Catalog(location)


@overload
def fit(model: Any, runs: "FitSource", *, by: None = None, **options: Any) -> "Fit": ...
@overload
def fit(model: Any, runs: "FitSource", *, by: str | Sequence[str], **options: Any) -> "Fits": ...
def fit(
    model: Any, runs: "FitSource", *, by: str | Sequence[str] | None = None, **options: Any
) -> "Fit | Fits":
    """Fit a model to runs, or to your own table (a DataFrame or a CSV file) of the same columns.

    `model` is the name of one of ours, a formula in x such as "a*exp(-x/b)", or an lmfit model.
    The last two need the options `x` and `y`, and take values to start from by the parameters'
    names, or as lmfit's `params`. Other `options` are as `tgpe fit MODEL --set` takes them. With
    `by`, a column or several, each group of runs gets a fit of its own.
    """
    from tgpe.analysis.fits.registry import fit_groups, fit_model, meant_model

    source = runs.search() if isinstance(runs, Catalog) else runs
    name, options = meant_model(model, options)
    if not by:
        return fit_model(name, source, options)
    fits = fit_groups(name, source, options, (), by.split(",") if isinstance(by, str) else by)
    for refusal in fits.refusals:
        warnings.warn(refusal, stacklevel=2)
    return fits


def figure(name: str, runs: Runs | Catalog) -> "Figure":
    """Our counterpart of one of the paper's figures, such as "fig-9d", as the report draws it."""
    from tgpe.analysis.paper_figures.registry import figure

    return figure(name, runs.search())
