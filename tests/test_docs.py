import os
import re
import runpy
import shlex
from pathlib import Path

import pytest

import tgpe.solver.theory

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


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
    "page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_names_every_folder():
    page = (DOCS / "architecture.md").read_text()
    for package in ("solver", "catalog", "ensembles", "analysis", "interface", "common"):
        for path in (ROOT / package).rglob("__init__.py"):
            assert f"{path.parent.name}/`" in page, path
