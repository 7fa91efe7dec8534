import sys

import pytest

ASIDE = """
import functools, os, time
from tgpe.common.fork_server import run_aside, start_fork_server

start_fork_server("json")
run_aside(functools.partial(exec, "open('began', 'w').close(); __import__('time').sleep(600)"))
while not os.path.exists("began"):
    time.sleep(0.01)
time.sleep(0.1)
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="there is no fork server")
def test_a_job_aside_does_not_outlast_the_command_or_hold_its_output_open(python):
    result = python("-c", ASIDE)
    assert (result.returncode, result.stderr) == (0, "")
