import csv
import io
import json
from pathlib import Path

import pytest

STUDY = """
name = "=cmd|'x' <b>"
experiment = "escape"
realizations = 8
[parameters]
resolution = 16
counterflow = 1.3
temperature = [0.7, 0.8, 0.9]
max_time = 30
"""


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_from_a_study_file_to_a_fit(cli):
    Path("study.toml").write_text(STUDY)
    status, output, _ = cli("run", "study.toml", "--dry-run")
    estimate = dict(line.split("  ", 1) for line in output.splitlines())
    assert (status, int(estimate["runs"]), int(estimate["already exist"])) == (0, 24, 0)
    assert {"core-hours", "memory", "disk"} < estimate.keys()
    assert not Path("results").exists()

    status, output, messages = cli("run", "study.toml")
    assert (status, output) == (0, "")
    assert "24/24 runs" in messages
    assert "nothing to do" in cli("run", "study.toml")[2]
    assert (
        "already exist  24" in cli("run", "study.toml", "--dry-run", "--set", "realizations=9")[1]
    )

    rows = strict(cli("query", "temperature<0.85", "--format", "json", "realization=3")[1])
    assert [(row["temperature"], row["experiment"]) for row in rows] == [
        (0.7, "escape"),
        (0.8, "escape"),
    ]
    assert rows[0]["run_id"][:12] in cli("query")[1]
    assert cli("query", "--columns", "escaped,max_time")[1].split()[:2] == ["escaped", "max_time"]
    assert strict(cli("query", "temperature>9", "--format", "json")[1]) == []

    exported = cli("query", "--format", "csv")[1]
    assert next(csv.DictReader(io.StringIO(exported)))["study"] == "'=cmd|'x' <b>"
    Path("mine.csv").write_text(exported)
    from_catalog = strict(cli("fit", "arrhenius", "--format", "json", "--plot", "a/fit.svg")[1])
    from_table = strict(
        cli("fit", "arrhenius", "--table", "mine.csv", "resolution=16", "--format", "json")[1]
    )
    assert from_catalog["parameters"]["slope"]["error"] > 0
    assert from_table["parameters"] == from_catalog["parameters"]
    assert "<svg" in Path("a/fit.svg").read_text()
    assert "slope" in cli("fit", "arrhenius", "study==\"=cmd|'x' <b>\"")[1]

    status, _, messages = cli(
        "run", "study.toml", "--set", "time_step=3", "--set", "realizations=1", "--workers", "1"
    )
    assert status == 1
    assert "3 of 3 runs failed" in messages


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run escape-times --set temprature=1", "Did you mean 'temperature'"),
        ("run escape-times --set temperature=-1", "temperature = -1"),
        ("run escape-times --set resolution=33", "even"),
        ("run escape-times --set kmax=11", "aliases"),
        ("run escape-times --set temperature=[]", "empty"),
        ("run escape-times --set resolution=1024", "GB of memory"),
        ("run escape-times --set realizations=200001", "1,000,000"),
        ("run escape-times --set realizations", "KEY=VALUE"),
        ("run escape-times --workers 0", "1 or more"),
        ("run escape-times --catalog nonsense://x", "Cannot open"),
        ("run escape-time", "Did you mean 'escape-times'"),
        ("run", "name a STUDY"),
        ("rn", "Did you mean 'run'"),
        ("query", "no catalog"),
        ("query --format xml", "invalid choice"),
        ("studies escpe", "Did you mean 'escape'"),
        ("fit arhenius", "Did you mean 'arrhenius'"),
        ("fit arrhenius --table none.csv", "Cannot read"),
        ("fit arrhenius --plot fit.doc", ".png"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, monkeypatch, arguments, words):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 16e9)
    status, output, messages = cli(*arguments.split())
    assert (status, output, messages.count("\n")) == (2, "", 1)
    assert words in messages
    assert not list(Path().iterdir())


def test_a_catalog_that_cannot_be_written(cli):
    Path("taken").touch()
    status, _, messages = cli("run", "escape-times", "--catalog", "taken")
    assert (status, "Cannot write" in messages) == (2, True)


def test_a_warning_keeps_its_lines_and_a_deprecation_is_left_out(cli):
    Path("loud.py").write_text(
        "import tgpe, warnings\nwarnings.warn('Versions differ\\n\\n| a | b |')\n"
        "warnings.simplefilter('always')\nwarnings.warn('Old codec', DeprecationWarning)\n"
        "class Loud(tgpe.Experiment):\n    name = 'loud'\n    def simulate(self, run): ...\n"
    )
    Path("loud.toml").write_text('experiment = "loud.py:Loud"\n[parameters]\nresolution = 8\n')
    messages = cli("run", "loud.toml", "--dry-run")[2]
    assert "warning: Versions differ\n  | a | b |\n" in messages
    assert "Old codec" not in messages


def test_help_comes_from_the_declarations(cli):
    assert "escape-times" in cli("studies")[1]
    assert 'experiment = "escape"' in cli("studies", "escape-times")[1]
    assert "When to give up" in cli("studies", "escape")[1]
    assert "When to give up" in cli("run", "escape-times", "--help")[1]
    assert "critical-point" in cli("fit", "--help")[1]
    assert "equal_backgrounds" in cli("fit", "specific-heat", "--help")[1]


def test_help_imports_nothing_heavy(python):
    result = python("-X", "importtime", "-m", "tgpe", "--help")
    assert (result.returncode, "query" in result.stdout) == (0, True)
    assert not any(name in result.stderr for name in ("numpy", "dask", "pydantic", "pyarrow"))


def test_the_public_names():
    import tgpe.solver.theory

    for module in (tgpe, tgpe.solver, tgpe.solver.theory):
        assert all(getattr(module, name).__doc__ for name in module.__all__)
