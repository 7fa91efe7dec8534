"""Small catalogs of real runs, and a Chromium that may reach nothing but the page under test."""

import contextlib
import os
import shutil
import subprocess
import sys

import pytest

from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.storage.storage import Storage

_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@pytest.fixture(scope="session")
def hostile_name():
    return '=<img src=x onerror="window.hacked=1"> $\\frac{a$ {0} `x`, ../ξ\'s'


@pytest.fixture(scope="session")
def add_study(compute):
    def add_study(folder, name, experiment, *, realizations=1, **parameters):
        rows = compute(folder, experiment, realizations=realizations, **parameters)
        assert [row["reason"] for row in rows if "reason" in row] == []
        definition = {"name": name, "experiment": experiment, "parameters": [parameters]}
        record_study(Storage(folder), name, [row["run_id"] for row in rows], definition)
        return rows

    return add_study


@pytest.fixture(scope="session")
def catalog(tmp_path_factory, add_study, hostile_name):
    """15 escapes under a hostile name, and one warm lattice with its field."""
    folder = tmp_path_factory.mktemp("views") / "results"
    escapes = {"counterflow": 1.3, "temperature": [0.8, 0.9, 1], "max_time": 40}
    add_study(folder, hostile_name, "escape", realizations=5, resolution=16, **escapes)
    lattice = {"temperature": 0.2, "counterflow": 0.3, "duration": 4, "store_field": True}
    add_study(folder, "all", "lattice", resolution=16, **lattice)
    add_study(folder, "warm", "equilibrium", resolution=16, temperature=0.5, duration=20)
    return folder


@pytest.fixture(scope="session")
def fingerprint():
    """Of a folder. It changes with any write, even of a file that is removed again."""
    return lambda folder: {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium")) is None:
        lacking = pytest.fail if os.environ.get("TGPE_REQUIRE_SERVICES") == "1" else pytest.skip
        lacking("chromium is not on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=25_000)
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in _QUIET)]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.fixture(scope="module")
def visit(browser):
    """Opens a page. Requests outside its address are blocked, and fail the test as errors do."""

    @contextlib.contextmanager
    def visit(url):
        page, problems = browser.new_page(viewport={"width": 1400, "height": 1000}), []
        page.set_default_timeout(25_000)

        def block(route):
            problems.append(f"asked for {route.request.url}")
            route.abort()

        page.route(lambda asked: not asked.startswith(url), block)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("response", lambda answer: answer.status < 400 or problems.append(answer.url))
        page.goto(url)
        yield page
        assert page.evaluate("window.hacked") is None
        assert problems == []
        page.close()

    return visit


@pytest.fixture(scope="session")
def dashboard():
    """Runs `tgpe dashboard`, and gives its address. It must end well, with no traceback."""

    @contextlib.contextmanager
    def dashboard(folder, *options):
        command = [sys.executable, "-m", "tgpe", "dashboard", f"--catalog={folder}", "--port=0"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        # A user's environment may ask Bokeh for its CDN.
        environment = os.environ | {"BOKEH_RESOURCES": "cdn"}
        server = subprocess.Popen([*command, *options], env=environment, **pipes)
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()
            messages = server.communicate()[1]
        assert (server.returncode, "Traceback" in messages) == (0, False), messages

    return dashboard
