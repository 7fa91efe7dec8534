import csv
import socket
import urllib.request
from pathlib import Path

import pytest
from playwright.sync_api import expect

import tgpe
from tgpe.catalog.bookkeeping.failures import Failure, record_failure
from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.format import create_catalog
from tgpe.catalog.run_store.rows import Heading
from tgpe.catalog.storage.storage import Storage

pytestmark = pytest.mark.live

PREFIX = "/user/me/proxy/tgpe"
# Not the document's own list, which keeps a replaced plot for half a minute.
MODELS = "Bokeh.documents[0].roots().flatMap(root => [...root.references()])"
# What the plots on the page hold: the y values of each glyph, or an image's size.
PLOTTED = (
    MODELS
    + """
    .filter(model => model.type == "GlyphRenderer" && model.glyph.type == "%s")
    .map(({data_source: {data}}) => data.image ? [data.image[0].length] : [...data.y])"""
)


@pytest.fixture(scope="module")
def url(catalog, dashboard, fingerprint):
    before = fingerprint(catalog)
    with dashboard(catalog, f"--prefix={PREFIX}/") as url:
        yield url
    assert fingerprint(catalog) == before, "the dashboard wrote to its catalog"


@pytest.fixture(scope="module")
def page(url, visit):
    with visit(url) as page:
        yield page


def turn_to(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def drawn(page, wait_until, glyph, condition):
    def look():
        found = page.evaluate(PLOTTED % glyph)
        return condition(found) and found

    return wait_until(look, 60)


def open_only_run(page, study):
    turn_to(page, "Explorer")
    enter(page, "Filter", "")
    page.get_by_label("Study").select_option(label=study)
    expect(page.locator(".tabulator-row [tabulator-field=study]")).to_have_text([study])
    page.locator(".tabulator-row").click()


def test_it_answers_below_its_prefix_and_on_the_loopback_address_only(url):
    port = int(url.split(":")[2].partition("/")[0])
    assert url == f"http://127.0.0.1:{port}{PREFIX}/"
    with urllib.request.urlopen(f"{url}liveness") as answer:
        assert answer.status == 200
    import psutil

    (server,) = (p for p in psutil.Process().children() if "dashboard" in p.cmdline())
    listening = [c.laddr for c in server.net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", port)]


def test_the_overview_shows_a_name_as_text(page, hostile_name):
    row = page.get_by_role("row").filter(has_text=hostile_name)
    expect(row.get_by_role("cell")).to_have_text([hostile_name, "", "15", "0", "0", "0"])


def test_a_filter_narrows_the_plot_and_the_download(page, catalog, hostile_name, wait_until):
    turn_to(page, "Explorer")
    expect(page.get_by_text("17 of 17 runs")).to_be_visible()
    page.get_by_label("Study").select_option(label=hostile_name)
    enter(page, "Filter", "temprature<1")
    expect(page.get_by_text("Did you mean 'temperature'")).to_be_visible()
    enter(page, "Filter", "temperature<1")
    expect(page.get_by_text("10 of 17 runs")).to_be_visible()
    rows = tgpe.open_catalog(catalog).search("temperature<1", experiment="escape").to_dataframe()
    means = list(rows.groupby("temperature")["escape_time"].mean())
    drawn(page, wait_until, "Scatter", lambda found: found == [pytest.approx(means)])
    page.get_by_label("Group by").select_option("temperature")
    drawn(page, wait_until, "Scatter", lambda found: list(map(len, found)) == [1, 1])
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    saved = list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))
    assert [row["run_id"] for row in saved] == list(rows["run_id"])
    assert {row["study"] for row in saved} == {f"'{hostile_name}"}  # no formula


def test_a_click_in_a_sorted_table_opens_that_run(page):
    turn_to(page, "Explorer")
    enter(page, "Filter", "experiment=escape")
    expect(page.get_by_text("15 of 17 runs")).to_be_visible()
    first = page.locator(".tabulator-row .tabulator-cell[tabulator-field=run]").first
    unsorted = first.inner_text()
    page.locator(".tabulator-col[tabulator-field=escape_time]").click()
    expect(first).not_to_have_text(unsorted)
    run_id = first.inner_text()
    first.click()
    expect(page.get_by_text(f"escape run {run_id}")).to_be_visible()


def test_a_run_shows_its_spectra_and_histograms(page, catalog, wait_until):
    open_only_run(page, "warm")
    source = tgpe.open_catalog(catalog)
    run = source.open(source.search(study="warm").run_ids[0])
    expect(page.get_by_text("equilibrium run")).to_be_visible()
    for tab, value in {
        "Time series": run["energy_series"][0],
        "Spectra": run["compressible_spectrum"][2],
        "Histograms": run["density_histogram"].max(),
    }.items():
        page.locator(".bk-tab", has_text=tab).click()
        drawn(page, wait_until, "Line", lambda found, x=float(value): any(x in y for y in found))


def test_a_run_shows_its_density_and_its_lines_in_time(page, wait_until):
    open_only_run(page, "all")
    expect(page.get_by_text("lattice run")).to_be_visible()
    page.locator(".bk-tab", has_text="Density").click()
    drawn(page, wait_until, "Image", lambda found: found == [[16 * 16]])
    page.locator(".bk-tab", has_text="Vortex lines").click()
    expect(page.get_by_text("z is upward")).to_be_visible()
    page.locator(".noUi-handle").first.press("ArrowRight")
    titles = f"{MODELS}.map(model => model.type == 'Title' && model.text)"
    wait_until(
        lambda: any(t and t.startswith("t = ") and t != "t = 0" for t in page.evaluate(titles))
    )


def test_a_new_window_refits(page, catalog):
    turn_to(page, "arrhenius")
    runs = tgpe.open_catalog(catalog).search(experiment="escape")
    whole, part = (tgpe.fit("arrhenius", x) for x in (runs, runs.search("temperature<=0.9")))
    assert whole.parameters["slope"] != part.parameters["slope"]
    expect(page.get_by_text(str(whole.parameters["slope"]), exact=True)).to_be_visible()
    enter(page, "T to", "0.9")
    expect(page.get_by_text(str(part.parameters["slope"]), exact=True)).to_be_visible()
    enter(page, "T to", "0.8")
    expect(page.get_by_text("No fit. A slope needs escapes at two")).to_be_visible()


def test_a_figure_without_runs_names_its_study(page):
    turn_to(page, "The paper's figures")
    page.get_by_label("Figure").select_option(label="Fig. 6: Self-truncation")
    expect(page.get_by_text("tgpe run self-truncation-taylor-green")).to_be_visible()


def test_an_empty_catalog_says_what_to_run_and_then_follows_it(
    dashboard, visit, add_study, tmp_path
):
    create_catalog(storage := Storage(tmp_path))
    with dashboard(tmp_path) as url, visit(url) as page:
        expect(page.get_by_text("tgpe run escape-times")).to_be_visible()
        (row,) = add_study(
            tmp_path, "late", "equilibrium", resolution=16, temperature=0, duration=1
        )
        record_study(storage, "late", [row["run_id"], "a" * 32, "b" * 32], {})
        record_failure(
            storage, Failure(Heading("a" * 32, "escape", 0, 0, {}), "It <b>diverged</b>.")
        )
        cells = page.get_by_role("row").filter(has_text="late").get_by_role("cell")
        expect(cells).to_have_text(["late", "", "1", "0", "1", "1"])
        expect(page.get_by_text("late: 1 failed. It <b>diverged</b>.")).to_be_visible()
        turn_to(page, "Explorer")
        expect(page.get_by_text("1 of 1 runs")).to_be_visible()


def test_a_port_in_use_and_odd_flags_are_refused(cli, catalog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for option, cause in {
            f"--port={taken.getsockname()[1]}": "is in use",
            "--port=70000": "between 0 and 65535",
            "--prefix=a b?": "must be a path",
            "--allow-origin=a b": "HOST:PORT",
        }.items():
            status, _, message = cli("dashboard", "--catalog", catalog, option)
            assert (status, cause in message) == (2, True), message


def test_the_report_opens_offline(cli, visit, catalog, hostile_name, fingerprint):
    before = fingerprint(catalog)
    status, _, message = cli("report", "--catalog", catalog, "--figures", "print")
    assert (status, "warning" in message, fingerprint(catalog)) == (0, False, before)
    fit = tgpe.fit("arrhenius", tgpe.open_catalog(catalog))
    with visit(Path("report.html").resolve().as_uri()) as page:
        assert str(fit.parameters["slope"]) in page.locator("#results").inner_text()
        page.locator("#results").get_by_role("link", name="arrhenius").click()
        article = page.locator("article:target")
        expect(article.get_by_role("heading")).to_have_text(hostile_name)
        article.get_by_text("Table: temperatures").click()
        wait = fit.tables["temperatures"][0]["mean_wait"]
        expect(article.get_by_text(str(wait))).to_be_visible()
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        expect(page.locator("#fig-2c")).to_contain_text("tgpe run specific-heat-double")
        expect(page.locator("#versions")).to_contain_text(tgpe.__version__)
    files = list(Path("print").iterdir())
    assert len(widths) == len(files) > 3
    assert min(widths) > 300
    assert all(file.read_bytes().startswith(b"%PDF") for file in files)


def test_a_holder_of_the_token_can_download(catalog, dashboard, browser):
    with dashboard(catalog, "--token") as link, browser.new_page() as page:
        url = link.partition("?")[0]
        page.route(lambda asked: not asked.startswith(url), lambda route: route.abort())
        assert page.goto(url).status == 403
        page.goto(link)
        turn_to(page, "Explorer")
        with page.expect_download() as download:
            page.get_by_text("Download CSV").click()
        assert len(list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))) == 17


def test_a_plane_and_a_long_box_show_their_fields(
    add_study, dashboard, visit, wait_until, tmp_path
):
    warm = {"resolution": 16, "temperature": 3, "duration": 20, "store_field": True}
    add_study(tmp_path, "plane", "equilibrium", **warm, dimension=2, aspect_x=2)
    add_study(tmp_path, "cigar", "equilibrium", **warm, aspect_z=2)
    with dashboard(tmp_path) as url, visit(url) as page:
        open_only_run(page, "plane")
        expect(page.get_by_text("32 × 16, T = 3")).to_be_visible()
        page.locator(".bk-tab", has_text="Density").click()
        drawn(page, wait_until, "Image", lambda found: found == [[32 * 16]])
        page.locator(".bk-tab", has_text="Vortices").click()
        drawn(
            page,
            wait_until,
            "Scatter",
            lambda found: len(found[-1]) == len(found[-2]) > 5 if found[1:] else False,
        )
        open_only_run(page, "cigar")
        page.locator(".bk-tab", has_text="Density").click()
        drawn(page, wait_until, "Image", lambda found: found == [[16 * 32]])
        page.get_by_label("plane across").select_option("z")
        drawn(page, wait_until, "Image", lambda found: found == [[16 * 16]])
