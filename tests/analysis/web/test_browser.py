import csv
import json
import os
import re
import shlex
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import tgpe

pytestmark = pytest.mark.live

PREFIX = "/user/me/proxy/tgpe"
VIEWS = "[...Bokeh.index].filter(view => view.model.type == 'Figure')"
RANGES = VIEWS + ".flatMap(({model: m}) => [m.x_range, m.y_range].flatMap(x => [x.start, x.end]))"
# The places and the texts that each axis draws.
TICKS = (
    VIEWS
    + """.flatMap(view => view.axis_views).map(axis => {
        const ticks = axis.tick_coords.major[axis.dimension]
        return [ticks, axis.compute_labels(ticks).items.map(label => label.text)]
    })"""
)
PIXEL = f"""([x, y]) => {{
    const view = {VIEWS}[0], box = view.el.getBoundingClientRect()
    return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
}}"""


@pytest.fixture(scope="module")
def url(catalog, dashboard, fingerprint):
    before = fingerprint(catalog)
    with dashboard(catalog, f"--prefix={PREFIX}/", "--no-token") as url:
        yield url
    assert fingerprint(catalog) == before, "the dashboard wrote to its catalog"


@pytest.fixture(scope="module")
def own_url(decays, dashboard):
    with dashboard(decays, "--no-token") as url:
        yield url


@pytest.fixture(scope="module")
def clouds_url(clouds, dashboard):
    with dashboard(clouds, "--no-token") as url:
        yield url


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def column(page, name):
    return page.locator(f"td[data-column={name}]")


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    return list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))


def run_link(url, folder, study):
    return f"{url}?page=run&run={tgpe.open_catalog(folder).search(study=study).run_ids[0]}"


def test_it_answers_below_its_prefix_and_on_the_loopback_address_only(url):
    port = int(url.split(":")[2].partition("/")[0])
    assert url == f"http://127.0.0.1:{port}{PREFIX}/"
    with urllib.request.urlopen(f"{url}liveness") as answer:
        assert answer.status == 200
    import psutil

    (server,) = (p for p in psutil.Process().children() if f"--prefix={PREFIX}/" in p.cmdline())
    listening = [c.laddr for c in server.net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", port)]


def test_a_filter_narrows_the_plot_and_the_download(url, visit, plotted, catalog, hostile_name):
    with visit(url) as page:
        row = page.get_by_role("row").filter(has_text=hostile_name)
        expect(row.get_by_role("cell")).to_have_text([hostile_name, "", "15", "0", "0", "0"])
        follow(page, hostile_name)
        expect(page.get_by_text("15 of 17 runs")).to_be_visible()
        enter(page, "Filter", "temprature<1")
        expect(page.get_by_text("Did you mean 'temperature'")).to_be_visible()
        expect(page.locator("tr.run, .plot, .download")).to_have_count(0)
        enter(page, "Filter", "temperature < 1")
        expect(page.get_by_text("10 of 17 runs")).to_be_visible()
        rows = (
            tgpe.open_catalog(catalog).search("temperature<1", experiment="escape").to_dataframe()
        )
        means = list(rows.groupby("temperature")["escape_time"].mean())
        assert plotted(page, "Scatter") == [pytest.approx(means)]
        page.get_by_label("Group by").select_option("temperature")
        expect(page.locator(".legend li")).to_have_text(["■ T = 0.8", "● T = 0.9"])
        saved = downloaded(page)
    assert [row["run_id"] for row in saved] == list(rows["run_id"])
    assert {row["study"] for row in saved} == {f"'{hostile_name}"}  # no formula


def test_the_explorer_opens_on_the_latest_study(url, visit):
    with visit(f"{url}?page=paper") as page:
        follow(page, "Explorer")
        expect(page.get_by_label("Study")).to_have_value("warm")


def test_a_click_in_a_sorted_table_opens_that_run_in_view(url, visit, catalog):
    rows = tgpe.open_catalog(catalog).search(experiment="escape").to_dataframe()
    with visit(f"{url}?page=explorer&experiment=escape") as page:
        follow(page, "escape time")
        expect(column(page, "escape_time").first).to_have_text(f"{rows['escape_time'].min():.6g}")
        column(page, "escape_time").last.click()
        run_id = rows["run_id"][rows["escape_time"] == rows["escape_time"].max()].iloc[-1]
        expect(page.get_by_text(f"escape run {run_id[:12]}")).to_be_in_viewport()
        expect(page.locator(".plot").first).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize("y", ["leak", "length", "level", "round"])
@pytest.mark.parametrize("scale", ["linear", "log-log"])
def test_each_tick_is_labelled_with_its_value(own_url, visit, plotted, y, scale):
    """The radii lie between 0.35 and 0.39, the leaks near 1e-11, and `round` is constant."""
    with visit(f"{own_url}?page=explorer&y={y}&scale={scale}") as page:
        plotted(page, "Scatter")
        axes = page.evaluate(TICKS)
    assert len(axes) == 2
    digits = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−", "-0123456789-")
    for ticks, labels in axes:
        texts = (re.sub("10(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", "·1e", x).translate(digits) for x in labels)
        values = [np.prod([float(x) for x in text.split("·") if x]) for text in texts]
        assert len(set(values)) >= 3
        np.testing.assert_allclose(values, ticks, rtol=1e-9, atol=1e-12 * max(ticks))


def test_the_table_shows_small_and_round_numbers_whole(own_url, visit, decays):
    leak = tgpe.open_catalog(decays).search().to_dataframe()["leak"][0]
    with visit(f"{own_url}?page=explorer&y=leak") as page:
        assert float(column(page, "leak").first.inner_text()) == pytest.approx(leak, 1e-5, 0)
        page.get_by_label("Result").select_option("round")
        expect(column(page, "round").first).to_have_text("300")
        assert page.locator(".scroll").evaluate("x => x.scrollWidth <= x.clientWidth")


def test_a_link_a_reload_and_back_restore_the_view(own_url, visit, plotted):
    def view(page):
        curves = plotted(page, "Line")
        controls = page.locator("input, select").evaluate_all("all => all.map(x => x.value)")
        ranges = [float(f"{end:.5g}") for end in page.evaluate(RANGES)]
        return curves, controls, ranges, page.locator("main").inner_text()

    with visit(f"{own_url}?page=explorer") as page:
        page.get_by_label("Result").select_option("level")
        page.get_by_label("Band").select_option("standard deviation")
        enter(page, "Filter", "radius < 0.38")
        expect(page.get_by_text("16 of 24 runs")).to_be_visible()
        whole = view(page)
        drag(page, (300, 400), (400, 350))
        expect(page).to_have_url(re.compile("zoom0="))
        follow(page, "realization")
        expect(page.get_by_text("▲")).to_be_visible()
        shared = view(page)
        assert (shared[0], len(shared[0])) == (whole[0], 4)
        assert shared[2] != whole[2]
        with visit(page.url) as colleague:
            assert view(colleague) == shared
        page.reload()
        assert view(page) == shared
        page.locator("tr.run").first.click()
        expect(page.get_by_text("decay run")).to_be_visible()
        page.go_back()
        expect(page.get_by_text("16 of 24 runs")).to_be_visible()
        assert view(page) == shared


def test_hovering_tells_of_a_point_and_a_click_lists_its_runs(own_url, visit, plotted, decays):
    lengths = tgpe.open_catalog(decays).search(radius=0.39, push=2).to_dataframe()["length"] * 1e6
    with visit(f"{own_url}?page=explorer&y=length") as page:
        plotted(page, "Scatter")
        page.mouse.move(*(place := page.evaluate(PIXEL, [0.39, lengths.mean()])))
        tip = page.locator(".bk-tooltip-content")
        for text in ("length (µm)", f"{lengths.mean():.6g}", f"± {lengths.sem():.2g}"):
            expect(tip).to_contain_text(text)
        expect(tip).to_contain_text("radius = 0.39, push = 2; 4 runs, 4 with warnings")
        page.mouse.click(*place)
        expect(column(page, "radius")).to_have_text(["0.39"] * 4)


def test_a_users_text_stays_text_in_a_plot(
    dashboard, visit, plotted, add_decays, hostile_name, tmp_path
):
    add_decays(tmp_path, [0.2, 0.3], push=1, remark=[hostile_name, "plain"])
    with dashboard(tmp_path) as url, visit(f"{url}&page=explorer&x=radius&y=length") as page:
        expect(page.locator(".legend")).to_contain_text(hostile_name)
        height = plotted(page, "Scatter")[0][0]
        page.mouse.move(*page.evaluate(PIXEL, [0.2, height]))
        expect(page.locator(".bk-tooltip-content")).to_contain_text("<img src=x")


def test_a_formula_is_fitted_and_its_command_repeats_it(own_url, visit, plotted, cli):
    with visit(f"{own_url}?page=explorer&y=level&filter=push%3D2") as page:
        enter(page, "Fit a formula in x", "a*exp(-x/")
        expect(page.get_by_text("No fit.")).to_be_visible()
        assert len(plotted(page, "Line")) == 3
        enter(page, "Fit a formula in x", "a*exp(-x/life)")
        enter(page, "x to (s)", "1 ms")
        expect(command := page.locator(".command code")).to_contain_text("x_max=0.001")
        assert len(plotted(page, "Line")) == 6
        words, shown = shlex.split(command.inner_text()), page.locator(".fit").inner_text()
    status, output, _ = cli(*words[1:], "--format=json")
    for fit, radius in zip(json.loads(output), (0.35, 0.37, 0.39), strict=True):
        assert fit["parameters"]["life"]["value"] == pytest.approx(2e-3 * radius)
        assert "{value:.2f}".format(**fit["parameters"]["a"])[:3] in shown
    assert status == 0


def test_warnings_and_failures_lead_to_their_runs(own_url, visit, decays):
    failed = set(tgpe.open_catalog(decays).failures()["run_id"].str[:12])
    with visit(own_url) as page:
        follow(page, "⚠ warnings")
        expect(column(page, "radius")).to_have_text(["0.39"] * 8)
        page.locator(".note", has_text="8 runs warned").get_by_role("link").first.click()
        expect(page.get_by_text("decay run")).to_be_visible()
        expect(page.get_by_text("The radius 0.39 is large.")).to_be_visible()
        follow(page, "decays")
        enter(page, "Filter", "push=2")
        failures = page.locator(".note", has_text="4 runs failed. ValueError: It <b>burst</b>.")
        failures.get_by_role("link").first.click()
        expect(page.locator("pre")).to_contain_text("raise ValueError")
        assert page.locator("h3").inner_text().split()[2] in failed


def test_a_run_shows_its_spectra_and_histograms(url, visit, plotted, catalog):
    run = tgpe.open_catalog(catalog).search(study="warm")[0]
    with visit(run_link(url, catalog, "warm")) as page:
        for tab, value in {
            "series": run["energy_series"][0],
            "spectra": run["compressible_spectrum"][2],
            "histograms": run["density_histogram"].max(),
        }.items():
            follow(page, tab)
            expect(page.locator(".tabs [aria-current]")).to_have_text(tab)
            assert any(float(value) in y for y in plotted(page, "Line"))
        assert "e_" not in page.locator("main").inner_text()
        follow(page, "density and phase")
        expect(page.get_by_text("This run stored no field")).to_be_visible()


@pytest.mark.parametrize("study", ["1D", "2D", "3D"])
def test_a_field_plays_to_its_last_frame(clouds_url, visit, plotted, clouds, study):
    psi = tgpe.open_catalog(clouds).search(study=study)[0]["snapshots"]
    psi = (psi.isel(z=30) if study == "3D" else psi).to_numpy()
    glyph = "Line" if study == "1D" else "Image"
    with visit(run_link(clouds_url, clouds, study) + "&axis=z&plane=30") as page:
        for place, time in enumerate(("t = 0", "t = 0.04", "t = 0.08")):
            if place == 1:
                page.get_by_label("time").press("ArrowRight")
            if place == 2:
                page.get_by_role("button", name="Play").click()
            expect(page.locator("output")).to_have_text(re.compile(f"^{time}(,|$)"))
            density, phase = map(np.array, plotted(page, glyph))
            field, known = psi[place].T.ravel(), np.isfinite(phase)
            np.testing.assert_allclose(density, abs(field) ** 2, rtol=1e-6)
            np.testing.assert_allclose(phase[known], np.angle(field)[known], atol=1e-6)
        if study != "1D":
            assert plotted(page, "Scatter")[0] == [pytest.approx(-0.5, abs=0.2)]
        expect(page).to_have_url(re.compile("frame=2"))
        page.reload()
        expect(page.locator("output")).to_contain_text("t = 0.08")


def test_vortex_lines_turn_under_the_mouse(clouds_url, visit, plotted, clouds):
    def picture(page):
        plotted(page, "Line")
        return page.locator("canvas.lines").evaluate("canvas => canvas.toDataURL()")

    with visit(run_link(clouds_url, clouds, "3D") + "&show=vortices") as page:
        before = picture(page)
        drag(page, (640, 500), (700, 520))
        expect(page).to_have_url(re.compile("turn=0&tilt=35"))
        with visit(page.url) as colleague:
            assert picture(colleague) == picture(page) != before


def test_a_new_window_refits_and_a_refused_fit_shows_its_data(url, visit, plotted, catalog, cli):
    runs = tgpe.open_catalog(catalog).search(experiment="escape")
    whole, part = (tgpe.fit("arrhenius", x) for x in (runs, runs.search("temperature<=0.9")))
    assert whole.parameters["slope"] != part.parameters["slope"]
    with visit(url) as page:
        follow(page, "arrhenius")
        expect(page.get_by_text(str(whole.parameters["slope"]), exact=True)).to_be_visible()
        assert page.locator(".plots").bounding_box()["width"] > 1200
        enter(page, "T to", "0.9")
        expect(page.get_by_text(str(part.parameters["slope"]), exact=True)).to_be_visible()
        words = shlex.split(page.locator(".command code").inner_text())
        assert str(part.parameters["slope"]) in cli(*words[1:])[1]
        enter(page, "T to", "0.8")
        expect(page.get_by_text("No fit. A slope needs escapes at two")).to_be_visible()
        assert plotted(page, "Scatter") or plotted(page, "Line")


@pytest.mark.parametrize("name", ["fig-9a", "fig-9d", "fig-11a"])
def test_a_caption_tells_of_the_panels_above_it(url, visit, plotted, name):
    with visit(f"{url}?page=paper&figure={name}") as page:
        plotted(page, "Line")
        caption, legends = page.locator(".caption").inner_text(), page.locator(".legend")
        letters = re.findall(r"\([a-z]\)", " ".join(page.locator("figcaption").all_inner_texts()))
        labels = page.evaluate(VIEWS + ".map(view => view.model.left[0].axis_label)")
        drawn = " ".join(legends.all_inner_texts())
    assert re.findall(r"\([a-z]\)", caption) == letters
    assert len(labels) == max(1, len(letters))
    for letter, label in zip(letters, labels, strict=False):
        assert f"{letter} {label.split()[0].capitalize()}" in caption
    for told, entry in (("thin-ring", "thin ring"), ("saddle", "saddle")):
        assert (told in caption) == (entry in drawn)


def test_a_figure_without_runs_names_its_study(url, visit):
    with visit(f"{url}?page=paper") as page:
        page.get_by_label("Figure").select_option(label="Fig. 6: Self-truncation")
        expect(page.get_by_text("tgpe run self-truncation-taylor-green")).to_be_visible()


def test_it_starts_before_the_catalog_and_new_runs_reset_nothing(
    dashboard, visit, plotted, add_decays, wait_until, tmp_path
):
    with dashboard(folder := tmp_path / "results") as url, visit(url) as page:
        expect(page.get_by_text("There is no catalog there yet")).to_be_visible()
        assert not folder.exists()
        follow(page, "Explorer")
        add_decays(folder, [0.2, 0.3])
        expect(page.get_by_text("16 of 16 runs")).to_be_visible()
        page.get_by_label("Against").select_option("radius")
        enter(page, "Filter", "push=1")
        expect(page.get_by_text("8 of 16 runs")).to_be_visible()
        plotted(page, "Scatter")
        drag(page, (300, 400), (350, 350))
        expect(page).to_have_url(re.compile("zoom0="))
        page.get_by_label("Fit a formula in x").fill("a*x +")
        address, ranges = page.url, page.evaluate(RANGES)
        add_decays(folder, [0.2, 0.25, 0.3])
        expect(page.get_by_text("12 of 24 runs")).to_be_visible()
        assert list(map(len, plotted(page, "Scatter"))) == [3]
        assert (page.url, page.evaluate(RANGES)) == (address, pytest.approx(ranges, 1e-6, 0))
        expect(page.get_by_label("Fit a formula in x")).to_have_value("a*x +")
        expect(page.get_by_label("Fit a formula in x")).to_be_focused()


def test_it_says_when_it_has_lost_its_server_and_carries_on(
    decays, dashboard, browser, monkeypatch
):
    monkeypatch.setenv("TGPE_DASHBOARD_TOKEN", "mine")  # or the next server would have another
    with browser.new_page() as page:
        with dashboard(decays) as url:
            page.goto(f"{url}?token=mine")
            expect(page.get_by_text("follows the catalog")).to_be_visible()
        expect(page.get_by_role("alert")).to_contain_text("The server does not answer")
        expect(page.get_by_text("follows the catalog")).to_be_hidden()
        follow(page, "Explorer")
        with dashboard(decays, f"--port={url.split(':')[2].strip('/')}"):
            expect(page.get_by_text("24 of 24 runs")).to_be_visible()
            expect(page.get_by_role("alert")).to_be_hidden()


def test_it_serves_on_ipv6(decays, dashboard, visit):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    with dashboard(decays, "--address=::1") as url, visit(f"{url}&page=explorer") as page:
        assert url.startswith("http://[::1]:")
        expect(page.get_by_text("24 of 24 runs")).to_be_visible()


@pytest.fixture(scope="module")
def jupyter(tmp_path_factory, wait_until):
    """The address of a Jupyter server with jupyter-server-proxy, whose token is `secret`."""
    home = tmp_path_factory.mktemp("jupyter")
    places = dict.fromkeys((f"JUPYTER_{x}_DIR" for x in ("CONFIG", "DATA", "RUNTIME")), str(home))
    flags = ["--allow-root", "--ip=127.0.0.1", "--port=0", "--ServerApp.base_url=/user/me/"]
    command = [sys.executable, "-m", "jupyter_server", *flags, "--IdentityProvider.token=secret"]
    with subprocess.Popen(command, cwd=home, env=os.environ | places) as server:
        try:
            (note,) = wait_until(lambda: [x for x in home.glob("jpserver-*.json") if x.read_text()])
            yield f"http://127.0.0.1:{json.loads(note.read_text())['port']}/user/me/"
        finally:
            server.terminate()


def test_it_works_behind_jupyter_server_proxy(jupyter, clouds, dashboard, visit, plotted):
    """The proxy takes its own part off the path, so the dashboard needs no prefix."""
    with dashboard(clouds) as link:
        proxied, token = f"{jupyter}proxy/{link.split(':')[2]}".split("?token=")
        with visit(f"{jupyter}api/status?token=secret") as page:  # this logs in to Jupyter
            assert page.request.get(proxied).status == 403
            page.goto(f"{proxied}?token={token}")
            (cookie,) = [x for x in page.context.cookies() if x["name"].startswith("tgpe")]
            assert proxied.endswith(f"{cookie['path']}/") and "proxy" in cookie["path"]
            follow(page, "2D")
            assert len(downloaded(page)) == 1
            page.locator("tr.run").click()
            page.get_by_role("button", name="Play").click()
            expect(page.locator("output")).to_have_text("t = 0.08")
            page.reload()
            assert len(plotted(page, "Image")) == 2
            assert page.url.startswith(f"{proxied}?page=run") and token not in page.url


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


def test_a_holder_of_the_token_can_download(catalog, dashboard, visit):
    with dashboard(catalog, f"--prefix={PREFIX}") as link, visit(link) as page:
        page.get_by_role("link", name="warm", exact=True).first.click()
        page.get_by_label("Study").select_option("(all)")
        expect(page.get_by_text("17 of 17 runs")).to_be_visible()
        assert len(downloaded(page)) == 17
        assert "token" not in page.url  # or a shared link would give it away


def test_the_report_opens_offline_and_prints_whole(cli, visit, catalog, hostile_name, fingerprint):
    before = fingerprint(catalog)
    status, _, message = cli("report", "--catalog", catalog, "--figures", "print")
    assert (status, "warning" in message, fingerprint(catalog)) == (0, False, before)
    fit = tgpe.fit("arrhenius", tgpe.open_catalog(catalog))
    with visit(Path("report.html").resolve().as_uri()) as page:
        assert str(fit.parameters["slope"]) in page.locator("#results").inner_text()
        page.locator("#results").get_by_role("link", name="arrhenius").click()
        article = page.locator("article:target")
        expect(article.get_by_role("heading", level=3)).to_have_text(hostile_name)
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        expect(page.locator("#versions")).to_contain_text(tgpe.__version__)
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 700, "height": 1000})  # A4, within its margins
        expect(article.get_by_text(str(fit.tables["temperatures"][0]["mean_wait"]))).to_be_visible()
        lost = page.locator("main :is(td, th, pre, p, img)").evaluate_all(
            """all => all.filter(x => !x.checkVisibility() || x.getBoundingClientRect().right > 701
                || x.scrollWidth > x.clientWidth + 1).map(x => x.outerHTML)"""
        )
    assert lost == []
    assert (len(widths) > 3, set(widths)) == (True, {324, 672})  # 3.375 and 7 inches
    assert Path("print/fig-9d.pdf").exists()
    assert all(file.read_bytes().startswith(b"%PDF") for file in Path("print").iterdir())


def test_a_report_of_ones_own_study_shows_it_and_not_the_paper(cli, visit, decays):
    assert cli("report", "--catalog", decays)[0] == 0
    with visit(Path("report.html").resolve().as_uri()) as page:
        expect(page.locator("h2")).to_have_text(
            ["Your studies", "Runs and study files", "Versions"]
        )
        expect(page.locator("#own img")).to_be_in_viewport()
        text = page.locator("#own").inner_text()
    assert "(a) Leak against radius. Each point is the mean of 4 realizations" in text
    assert "(b) Level against time t (ms)." in text
    assert ("8 runs failed" in text, "8 runs warned" in text) == (True, True)
