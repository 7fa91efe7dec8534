"""Ensembles of finite-temperature superfluid simulations: `run`, `open_catalog` and `fit`."""

from importlib import import_module

# Not typing's: under `python -m tgpe`, an import here could still come from the working folder.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from tgpe.analysis.errors import FitError
    from tgpe.analysis.fits.groups import Fits
    from tgpe.analysis.fits.result import Fit
    from tgpe.api import figure, fit, open_catalog, run
    from tgpe.catalog.catalog import Catalog
    from tgpe.catalog.errors import CatalogError
    from tgpe.catalog.runs import Runs
    from tgpe.ensembles.errors import StudyError
    from tgpe.ensembles.experiments.any_box import AnyBoxExperiment
    from tgpe.ensembles.running.tracker import Tracker
    from tgpe.ensembles.systems.experiment import Experiment

__all__ = [
    "AnyBoxExperiment",
    "Catalog",
    "CatalogError",
    "Experiment",
    "Fit",
    "FitError",
    "Fits",
    "Runs",
    "StudyError",
    "Tracker",
    "figure",
    "fit",
    "open_catalog",
    "run",
]

# Imported on first use, so that `tgpe --help` and the solver alone start quickly.
_HOMES = {
    "AnyBoxExperiment": "ensembles.experiments.any_box",
    "Catalog": "catalog.catalog",
    "CatalogError": "catalog.errors",
    "Experiment": "ensembles.systems.experiment",
    "Fit": "analysis.fits.result",
    "FitError": "analysis.errors",
    "Fits": "analysis.fits.groups",
    "Runs": "catalog.runs",
    "StudyError": "ensembles.errors",
    "Tracker": "ensembles.running.tracker",
    "figure": "api",
    "fit": "api",
    "open_catalog": "api",
    "run": "api",
}


def __getattr__(name: str) -> "Any":
    if name == "__version__":
        return import_module("importlib.metadata").version("tgpe")
    if name == "solver":
        return import_module("tgpe.solver")
    if name in _HOMES:
        return getattr(import_module(f"tgpe.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'tgpe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__", "solver"]
