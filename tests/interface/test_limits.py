"""Input beyond the limits gets one line, before anything is read whole or started."""

import subprocess
import sys
from pathlib import Path

import pytest

START = 'experiment = "equilibrium"\n[parameters]\nresolution = 8\ntemperature = 1\n'
OWN = """
import tgpe
class Own(tgpe.Experiment):
    name = "own"
    Tc: float = 1.0
    def simulate(self, run): ...
"""


def refusal(answer):
    status, output, messages = answer
    assert (status, output, messages.count("\n"), len(messages) < 600) == (2, "", 1, True), messages
    return messages


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("duration = 1e300", "duration = 1e+300 would take"),
        ("time_step = 1e-300", "time_step = 1e-300 would take"),
        ("counterflow = 1e300", "counterflow = 1e+300 would take"),
        ("sound_speed = 1e300", "sound_speed = 1e+300 must lie between"),
        ("coherence_length = 1e-300", "coherence_length = 1e-300 must lie between"),
        ("hold_at = 1e308", "hold_at = 1e+308 is beyond"),
        ('sampler = "hmc"\nsamples = 1' + "0" * 400, "samples = 1000"),
        ("kmax = 1" + "0" * 5000, "not valid TOML"),
        ("kmax = " + "[" * 5000 + "]" * 5000, "32 deep"),
        ("kmax = " + "[" * 50 + "]" * 50, "32 deep"),
        ("a." * 200_000 + "b = 1", "32 deep"),
        (f'projector = "{"x" * 5000}"', "projector = 'xxx"),
    ],
    ids=lambda text: text[:20],
)
def test_an_absurd_study(cli, line, words):
    Path("study.toml").write_text(START + line)
    assert words in refusal(cli("run", "study.toml"))
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        "run huge",
        "run /dev/zero",
        "run escape-times --cluster huge",
        "fit arrhenius --table huge",
        "fit arrhenius --table /dev/zero",
    ],
)
def test_a_huge_file(cli, arguments):
    with Path("huge").open("wb") as file:
        file.truncate(500_000_000)
    assert "is over the limit of" in refusal(cli(*arguments.split()))


@pytest.mark.parametrize(
    "arguments",
    [
        "run evolve.toml --set initial_state=LONG",
        "run LONG",
        "run escape-times --cluster LONG",
        "run escape-times --set kmax=" + "[" * 5000,
        "query --catalog LONG",
        "fit arrhenius --table LONG",
    ],
    ids=lambda text: text[:30],
)
def test_a_long_name(cli, arguments):
    Path("evolve.toml").write_text('experiment = "evolve"\n[parameters]\nduration = 1')
    status, _, messages = cli(*arguments.replace("LONG", "n" * 300).split())
    assert (status, messages.count("\n")) == (2, 1)


@pytest.mark.parametrize("arguments", ["--help", "query --help", "--version"])
def test_a_full_disk_under_the_output(arguments):
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "tgpe", *arguments.split()]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert "No space left" in refusal((done.returncode, "", done.stderr))


def test_the_dry_run_invents_no_cost(cli):
    Path("own.py").write_text(OWN)
    Path("own.toml").write_text('experiment = "own.py:Own"\n[parameters]\nresolution = 8\nTc = 2')
    estimate = cli("run", "own.toml", "--dry-run", "--set", "tc=[1, 2]")[1]
    assert "core-hours     unknown" in estimate and "runs           2" in estimate
    assert (
        "and an unknown amount for own" in cli("run", "own.toml", "escape-saddle", "--dry-run")[1]
    )


def test_records_are_no_closer_than_the_steps(cli):
    settings = ["resolution=16", "realizations=1", "temperature=0.5", "record_interval=1e-7"]
    estimate = cli("run", "escape-times", "--dry-run", *(f"--set={x}" for x in settings))[1]
    assert estimate.splitlines()[-1].endswith("kB")


def test_a_fault_in_a_users_cost_comes_with_its_traceback(cli):
    Path("own.py").write_text(OWN + "    def evaluations(self, model): return self.typo")
    Path("own.toml").write_text('experiment = "own.py:Own"\n[parameters]\nresolution = 8')
    status, _, messages = cli("run", "own.toml")
    assert (status, "(own.py, line 7)" in messages, "return self.typo" in messages) == (2, 1, 1)


def test_the_help_keeps_its_words_apart(cli):
    assert "dashboard  Watch" in cli("--help")[1]
