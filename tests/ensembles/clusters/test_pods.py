"""Why a pod does not run. deploy/try-pods.sh meets some of these states in real pods."""

from types import SimpleNamespace

import kr8s
import pytest

from tgpe.ensembles.clusters.kubernetes.pods import trouble_among, trouble_of


def pod(name="w", **status):
    return {"metadata": {"name": name}, "status": status}


def waiting(reason, name="w", **more):
    state = {"waiting": {"reason": reason, "message": "details"}}
    return pod(name, containerStatuses=[{"state": state, **more}])


ENDED = {"terminated": {"exitCode": 137, "reason": "OOMKilled", "message": "old\n" * 99 + "last"}}
UNPLACED = {"type": "PodScheduled", "status": "False", "message": "Insufficient cpu"}
RECOVERED = {"ready": True, "state": {"running": {}}, "lastState": ENDED}


@pytest.mark.parametrize(
    ("given", "words", "is_fault"),
    [
        (waiting("ErrImagePull"), "is in ImagePullBackOff", True),
        (waiting("CreateContainerConfigError"), "is in CreateContainerConfigError", True),
        (waiting("ContainerCreating"), "is in ContainerCreating", False),
        (waiting("CrashLoopBackOff", lastState=ENDED), "(OOMKilled, status 137)", True),
        (pod(initContainerStatuses=[{"state": ENDED}]), "keeps ending", True),
        (pod(conditions=[UNPLACED]), "pending: Insufficient cpu", False),
        (pod(phase="Running", containerStatuses=[RECOVERED]), "has not connected", False),
        (pod(), "is pending", False),
    ],
)
def test_only_what_needs_a_person_is_a_fault(given, words, is_fault):
    trouble = trouble_of(given)
    assert (words in trouble.reason.text, trouble.is_fault) == (True, is_fault), trouble


def test_a_crash_shows_the_end_of_the_log():
    lines = trouble_of(waiting("CrashLoopBackOff", lastState=ENDED)).reason.log.splitlines()
    assert (len(lines), lines[-1]) == (15, "last")


@pytest.fixture
def among(monkeypatch):
    def among(*pods):
        monkeypatch.setattr(kr8s, "get", lambda *_, **__: [SimpleNamespace(raw=x) for x in pods])
        return trouble_among("a=b", None)

    return among


def test_one_pod_that_may_still_come_is_reason_to_wait(among):
    broken, slow = waiting("ErrImagePull", "z"), waiting("ContainerCreating", "a")
    trouble = among(slow, broken)
    assert "z is in ImagePullBackOff" in trouble.reason.text and not trouble.is_fault
    slow["metadata"]["deletionTimestamp"] = "2026-01-01T00:00:00Z"
    assert among(slow, broken).is_fault
    assert "quota" in among(slow).reason.text and not among(slow).is_fault


def test_an_absent_api_server_is_no_fault(monkeypatch):
    def refuse(*_, **__):
        raise OSError("no route")

    monkeypatch.setattr(kr8s, "get", refuse)
    trouble = trouble_among("a=b", None)
    assert "no route" in trouble.reason.text and not trouble.is_fault
