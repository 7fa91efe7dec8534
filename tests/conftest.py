import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from tgpe.catalog.format import create_catalog
from tgpe.catalog.index.fragments import append_rows
from tgpe.catalog.storage.storage import Storage
from tgpe.cli import main
from tgpe.common.working_folder import own_safe_path
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.scheduling.execute import execute
from tgpe.ensembles.scheduling.outcome import Success

_QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")

# Started in the background, the tests and their children would ignore Ctrl-C.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes."""
    from tgpe.common.local_workers import local_client

    with local_client(2) as client:
        yield client


@pytest.fixture(scope="session")
def keys_of():
    """Puts a client's keys in Dask's configuration, so that its scheduler's address will do."""
    import dask

    def keys_of(client):
        own = client.security
        keys = {"ca-file": own.tls_ca_file, "client.cert": own.tls_client_cert}
        keys["client.key"] = own.tls_client_key
        return dask.config.set({f"distributed.comm.tls.{name}": key for name, key in keys.items()})

    return keys_of


@pytest.fixture(scope="module")
def threads():
    """A worker that is a thread of this process, as in many notebooks."""
    from distributed import Client

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, set_as_default=False, **local) as client:
        yield client


@pytest.fixture(scope="session")
def compute():
    """Run a study's tasks in this process, into the catalog at `folder`, and return the rows.

    That of a failed run has its parameters and a `reason`.
    """

    def compute(folder, experiment, *, realizations=1, seed=0, **parameters):
        storage = Storage(folder)
        create_catalog(storage)
        study = {"experiment": experiment, "realizations": realizations, "seed": seed}
        tasks = load_study(study | {"parameters": parameters}, storage).runs()
        outcomes = [execute(task, storage.url) for task in tasks]
        append_rows(storage, [one.row for one in outcomes if isinstance(one, Success)])
        return [one.row if isinstance(one, Success) else one.columns() for one in outcomes]

    return compute


@pytest.fixture(scope="session")
def wait_until():
    def wait_until(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.05)
        return result

    return wait_until


@pytest.fixture(scope="session")
def vtk_arrays():
    """Reads VTK's raw appended data: at each array's offset, its length in bytes and then those."""

    def vtk_arrays(path):
        head, _, rest = path.read_bytes().partition(b"<AppendedData")
        root, data = ElementTree.fromstring(head + b"</VTKFile>"), rest.partition(b"_")[2]
        assert root.get("header_type") == "UInt64"
        arrays = {}
        for array in root.iter("DataArray"):
            start = int(array.get("offset")) + 8
            block = data[start : start + int.from_bytes(data[start - 8 : start], "little")]
            arrays[array.get("Name")] = np.frombuffer(block, array.get("type").lower())
        return arrays

    return vtk_arrays


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Call `tgpe` in this process, from an empty folder: (status, output, messages)."""
    monkeypatch.chdir(tmp_path)

    def cli(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return cli


@pytest.fixture
def python(tmp_path):
    """Run a fresh interpreter from an empty folder."""

    def python(*arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        options.setdefault("env", os.environ | own_safe_path())  # a worker may be starting just now
        return subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=240, **options
        )

    return python


@pytest.fixture
def single_steps(monkeypatch):
    """A run then attends to its supervision after every step."""
    monkeypatch.setattr("tgpe.solver.steppers.base._WORK_OF_A_CALL", 0)


@pytest.fixture(scope="session")
def program():
    """Finds one that a test needs. Only CI must have them all."""

    def program(name):
        lacking = pytest.fail if os.environ.get("TGPE_REQUIRE_SERVICES") == "1" else pytest.skip
        return shutil.which(name) or lacking(f"{name} is not on PATH")

    return program


@pytest.fixture(scope="module")
def browser(program):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=25_000)
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in _QUIET)]
        yield playwright.chromium.launch(executable_path=program("chromium"), args=flags)


@pytest.fixture(scope="module")
def visit(browser):
    """Opens a page. Requests to any other server are blocked, and fail the test as errors do."""

    @contextlib.contextmanager
    def visit(url):
        page, problems = browser.new_page(viewport={"width": 1280, "height": 800}), []
        page.set_default_timeout(25_000)

        def block(route):
            problems.append(f"asked for {route.request.url}")
            route.abort()

        own = "/".join(url.split("/")[:3]) + "/"
        page.route(lambda asked: not asked.startswith(own), block)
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
    """Runs `tgpe dashboard`, and gives its address. It must end well, and log no mistake."""

    @contextlib.contextmanager
    def dashboard(folder, *options):
        command = [sys.executable, "-m", "tgpe", "dashboard", f"--catalog={folder}", "--port=0"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        server = subprocess.Popen([*command, *options], **pipes)
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()
            messages = server.communicate()[1]
        assert (server.returncode, "Traceback" in messages or "WARNING" in messages) == (
            0,
            False,
        ), messages

    return dashboard


@pytest.fixture(scope="session")
def plotted():
    """The y values of each glyph of a type, such as "Scatter", once the page has settled."""

    def plotted(page, glyph):
        unsettled = "body.busy, .plot:not([data-drawn=done]), .player:not([data-frame])"
        page.locator("nav a").first.wait_for()
        page.wait_for_function(f"() => !document.querySelector('{unsettled}')")
        return page.evaluate(
            """glyph => Bokeh.documents.flatMap(document => document.roots()[0].renderers)
            .filter(renderer => renderer.glyph.type == glyph && renderer.tags.length)
            .map(({data_source: {data}}) => [...(data.image?.[0] ?? data.y)])""",
            glyph,
        )

    return plotted
