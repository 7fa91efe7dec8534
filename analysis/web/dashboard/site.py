"""The answers to a browser: the page at an address, a frame of a film, and the rows as CSV."""

import io
from collections.abc import Callable
from typing import Any

from tgpe.analysis.views.troubles import failures_of
from tgpe.analysis.web import templates
from tgpe.analysis.web.dashboard.address import Address
from tgpe.analysis.web.dashboard.explorer import chosen_runs, explorer_page
from tgpe.analysis.web.dashboard.fit_page import fit_page
from tgpe.analysis.web.dashboard.page import Page, problem_text
from tgpe.analysis.web.dashboard.paper_page import paper_page
from tgpe.analysis.web.dashboard.run_page import run_page
from tgpe.analysis.web.dashboard.watch import Watch
from tgpe.catalog.export.formats import write_csv


def _overview(watch: Watch, _address: Address) -> Page:
    counts, contents = watch.counts, watch.contents
    values = {"counts": counts, "run_warnings": contents.warnings if contents else {}}
    values["failures"] = {one.study: failures_of(one.failures) for one in counts.studies}
    return Page("overview", "Overview", Address({}), values)


_PAGES: dict[str, Callable[[Watch, Address], Page]] = {
    "explorer": explorer_page,
    "run": run_page,
    "fit": fit_page,
    "paper": paper_page,
}


def view(watch: Watch, address: Address) -> dict[str, Any]:
    version = watch.version  # before the reading, so that no later change is missed
    try:
        return _rendered(_PAGES.get(address["page"], _overview)(watch, address), watch, version)
    except Exception as error:
        page = Page("problem", "Not shown", address, {"problem": problem_text(error)})
        return _rendered(page, watch, version)


def _rendered(page: Page, watch: Watch, version: str) -> dict[str, Any]:
    plots: list[Any] = []  # the template adds those that it shows
    values = {"address": page.address, "to": Address({}).link, "watch": watch, "shown": plots}
    return {
        "html": templates.page(f"dashboard/{page.name}.html", **values, **page.values),
        "plots": {one.key: one.item for one in plots},
        "address": page.address.values,
        "title": f"{page.title} · tgpe",
        "version": version,
    }


def csv(watch: Watch, address: Address) -> bytes:
    file = io.StringIO()
    write_csv(chosen_runs(watch.read_contents().survey, address).selection.table, file)
    return file.getvalue().encode(errors="replace")
