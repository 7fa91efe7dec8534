"""A command that is ended as it writes leaves no draft for long."""

import signal

from tgpe.common.files import output_file, output_folder

KILLED = """
import os, pathlib, sys, tgpe.cli, tgpe.cli.report
from tgpe.common import files

def write(arguments):
    with files.{kind}(pathlib.Path("out"), ValueError):
        os.kill(os.getpid(), {number})
        sys.stdin.read()

tgpe.cli.report.main, sys.argv[1:] = write, ["report"]
tgpe.cli.main()
"""


def test_a_terminated_command_removes_its_draft(python, tmp_path):
    done = python("-c", KILLED.format(kind="output_file", number=signal.SIGTERM), input="")
    assert (done.stderr.startswith("Stopped."), list(tmp_path.iterdir())) == (True, [])


def test_the_draft_of_a_killed_command_goes_with_the_next_and_a_living_one_stays(python, tmp_path):
    python("-c", KILLED.format(kind="output_folder", number=signal.SIGKILL), input="")
    (left,) = tmp_path.iterdir()
    with output_folder(tmp_path / "out", ValueError) as living:
        assert not left.exists()
        with output_file(tmp_path / "a.csv", ValueError) as draft:
            draft.write_text("a")
        assert living.exists()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "out"]
