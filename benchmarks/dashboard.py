"""How long the dashboard keeps its user waiting in Chromium, with 10,000 runs.

python benchmarks/dashboard.py

The rows are made as in many_runs.py. Each wait ends when the browser shows the answer.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from many_runs import real_row, seconds, stand_in, study
from playwright.sync_api import Page, sync_playwright

from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.format import create_catalog
from tgpe.catalog.index.fragments import append_rows
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import load_study

RUNS, TEMPERATURES = 10_000, 41
_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


def fill(folder: Path) -> str:
    row, storage = real_row(folder), Storage(folder / "results")
    create_catalog(storage)
    tasks = list(load_study(study(TEMPERATURES, 2 * RUNS), storage).runs())[:RUNS]
    rows = [stand_in(row, task, storage.url) for task in tasks]
    append_rows(storage, rows)
    record_study(storage, "many", [row["run_id"] for row in rows], {})
    return storage.url


def drawn(page: Page) -> None:
    page.locator(".plot[data-drawn=done] canvas").first.wait_for()
    page.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")


def first_page(page: Page, url: str) -> None:
    page.goto(url)
    page.get_by_role("cell", name="many").wait_for()


def explorer(page: Page) -> None:
    page.get_by_role("link", name="Explorer").click()
    page.get_by_text(f"{RUNS:,} of {RUNS:,} runs").wait_for()
    drawn(page)


def filtered(page: Page, term: str) -> None:
    before = page.locator(".plot").get_attribute("data-key")
    page.get_by_label("Filter").fill(term)
    page.keyboard.press("Enter")
    done = f".plot[data-drawn=done]:not([data-key='{before}'])"
    page.wait_for_function(f'() => document.querySelector("{done}")')
    drawn(page)


def main() -> None:
    if not (program := shutil.which("chromium")):
        sys.exit("This needs chromium on PATH.")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in _QUIET)]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        page, catalog = browser.new_page(), fill(Path(scratch))
        command = [sys.executable, "-m", "tgpe", "dashboard", f"--catalog={catalog}", "--port=0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                started, url = time.perf_counter(), server.stdout.readline().strip()
                print(f"from the command to its address: {time.perf_counter() - started:.1f} s")
                print(f"first page of a new server: {seconds(lambda: first_page(page, url)):.1f} s")
                print(f"then the explorer: {seconds(lambda: explorer(page)):.1f} s")
                terms = [f"temperature<{limit / 100}" for limit in range(32, 48, 2)]
                waits = [seconds(partial(filtered, page, term)) for term in terms]
                print(f"a filter: {statistics.median(waits):.2f} s, at most {max(waits):.2f} s")
                page = browser.new_page()
                print(f"first page of another user: {seconds(lambda: first_page(page, url)):.1f} s")
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
