import os
import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

import tgpe.solver.theory
from tgpe.ensembles.planning.study_file import shipped_studies

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
FAR_FROM_THE_ORIGIN = {"x": "r", "y": "g1", "x_min": 2.5, "by": "parent_temperature"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_examples(cli, study_file, *names):
    """The first page's first TOML block is the study file. Returns the last command's output."""
    pages = [DOCS / f"{name}.md" for name in names]
    Path(study_file).write_text(blocks(pages[0], "toml")[0])
    for page in pages:
        for line in "".join(blocks(page, "sh")).splitlines():
            command, _, target = line.partition(" > ")
            status, output, messages = cli(*shlex.split(command)[1:])
            assert status == 0, (line, messages)
            Path(target or os.devnull).write_text(output)
    for page in pages:
        for code in blocks(page, "python"):
            exec(code, {})
    return output


@pytest.mark.long
def test_the_first_study_runs(cli):
    run_examples(cli, "warming.toml", "first-study")
    assert Path("warming.png").exists()


@pytest.mark.long
def test_the_examples_run(cli):
    run_examples(cli, "first.toml", "studies", "catalog", "fits", "solver", "dashboard")
    assert Path("arrhenius.png").exists()
    assert Path("for-print/fig-9d.pdf").exists()


@pytest.mark.long
def test_the_example_of_a_plane_runs(cli):
    assert "vortex_smoothing" in run_examples(cli, "plane.toml", "boxes")


@pytest.mark.long
def test_the_example_of_a_gas_runs(cli):
    run_examples(cli, "stirred.toml", "gas")
    slow, fast = tgpe.open_catalog().search().to_dataframe().sort_values("speed").itertuples()
    assert (slow.vortex_count, slow.warnings, fast.warnings) == (0, "", "")
    assert fast.vortex_count >= 2


@pytest.mark.long
def test_a_chain_is_analysed_bundled_and_computed_again(cli, python, tmp_path):
    page = DOCS / "analysis.md"
    warm, onward = blocks(page, "toml")
    function, commands = blocks(page, "python")[0], blocks(page, "sh")[0]
    assert len((warm + onward + function + commands).splitlines()) <= 30
    for name, text in {"warm.toml": warm, "onward.toml": onward, "coherence.py": function}.items():
        Path(name).write_text(text)
    run_examples(cli, "warm.toml", "analysis")
    floors = tgpe.fit("a + 0*x", tgpe.open_catalog().search(study="onward"), **FAR_FROM_THE_ORIGIN)
    condensates = tgpe.open_catalog().search(study="warm").to_xarray()["condensate_fraction"]
    for fit, condensate in zip(floors, condensates.mean("realization"), strict=True):
        assert abs(fit.parameters["a"].value - condensate) < 4 * fit.parameters["a"].error

    for path in (path for path in tmp_path.iterdir() if path.name != "published"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    again = "run", *Path().glob("published/source/*.toml"), "--set=realizations=1"
    assert python("-I", "-m", "tgpe", *again, env={}).returncode == 0
    published, children = tgpe.open_catalog("published"), tgpe.open_catalog().search(study="onward")
    assert len(children) == 3
    assert all(run["psi"].equals(published.open(run.attrs["run_id"])["psi"]) for run in children)


@pytest.mark.long
def test_the_notebook_runs_and_shows_its_results(tmp_path):
    notebook = nbformat.read(DOCS / "example.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=240)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = [out.data.get("text/html") for out in outputs if out.output_type == "execute_result"]
    assert all(pages)
    assert ["<img" in page for page in pages[-2:]] == [True, True]
    assert "Traceback" not in "".join(output.get("text", "") for output in outputs)


def test_the_cluster_file_gives_a_job_script(cli):
    assert "#SBATCH -t 04:00:00" in run_examples(cli, "slurm.toml", "hpc")


def test_the_reference_is_current():
    reference = runpy.run_path(str(DOCS / "make_reference.py"))["reference"]
    assert (DOCS / "reference.md").read_text() == reference(), "run `make docs`"


def test_the_public_names_are_those_in_the_docs():
    for module in (tgpe, tgpe.solver, tgpe.solver.theory):
        row = re.search(rf"^\| `{module.__name__}` \|(.*)", (DOCS / "solver.md").read_text(), re.M)
        assert set(re.findall(r"`(\w+)`", row[1])) == set(module.__all__)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


@pytest.mark.parametrize("page", sorted(DOCS.glob("gallery/*.md")), ids=lambda page: page.stem)
def test_a_page_of_the_gallery_has_a_whole_study(page):
    text, files = page.read_text(), blocks(page, "toml")
    named = re.findall(r"(shipped study|Save this as) `([\w.-]+)`\. It takes", text)
    assert len(files) == len(named) > 0
    for (kind, name), file in zip(named, files, strict=True):
        if kind == "shipped study":
            assert file == shipped_studies()[name].read_text()
        assert name in blocks(page, "sh")[0].splitlines()[0].split()
    assert f"(gallery/{page.name})" in (DOCS / "gallery.md").read_text()


@pytest.mark.long
@pytest.mark.parametrize("name", ["condensation", "unbinding", "stirring"])
def test_the_commands_of_the_gallery_work(cli, name):
    """For the studies that do not ship, on a coarser grid."""
    page = DOCS / "gallery" / f"{name}.md"
    coarse = 64 if name == "stirring" else 16
    study = re.sub(r"resolution = \d+", f"resolution = {coarse}", blocks(page, "toml")[0])
    Path(f"{name}.toml").write_text(
        re.sub(r"step = [\d.]+", "step = 3", study).replace("= 5,", "= 3.5,")
    )
    for line in blocks(page, "sh")[0].splitlines():
        assert cli(*shlex.split(line)[1:])[0] == 0, line


def test_no_symbol_has_two_meanings():
    tables = (DOCS / "symbols.md").read_text().split("## The box")[1].split("## Abbreviations")[0]
    cells = re.findall(r"^\| (?!symbol)(.+?) \|", tables, re.M)
    symbols = [re.sub(r"\(.*", "", symbol) for cell in cells for symbol in cell.split(", ")]
    assert len(symbols) == len(set(symbols)) > 50


def test_the_architecture_names_every_folder():
    page = (DOCS / "architecture.md").read_text()
    for package in ("solver", "catalog", "ensembles", "analysis", "interface", "common"):
        for path in (ROOT / package).rglob("__init__.py"):
            assert f"{path.parent.name}/`" in page, path
