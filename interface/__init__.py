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
    from tgpe.ensembles.experiments.gas import GasExperiment
    from tgpe.ensembles.markers import Unit
    from tgpe.ensembles.records.record import Record
    from tgpe.ensembles.running.tracker import Tracker
    from tgpe.ensembles.systems.box_keys import AnyBoxExperiment, Experiment

__all__ = [
    "AnyBoxExperiment",
    "Catalog",
    "CatalogError",
    "Experiment",
    "Fit",
    "FitError",
    "Fits",
    "GasExperiment",
    "Record",
    "Runs",
    "StudyError",
    "Tracker",
    "Unit",
    "figure",
    "fit",
    "open_catalog",
    "run",
]

# Imported on first use, so that `tgpe --help` and the solver alone start quickly.
_HOMES = {
    "AnyBoxExperiment": "ensembles.systems.box_keys",
    "Catalog": "catalog.catalog",
    "CatalogError": "catalog.errors",
    "Experiment": "ensembles.systems.box_keys",
    "Fit": "analysis.fits.result",
    "FitError": "analysis.errors",
    "Fits": "analysis.fits.groups",
    "GasExperiment": "ensembles.experiments.gas",
    "Record": "ensembles.records.record",
    "Runs": "catalog.runs",
    "StudyError": "ensembles.errors",
    "Tracker": "ensembles.running.tracker",
    "Unit": "ensembles.markers",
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
