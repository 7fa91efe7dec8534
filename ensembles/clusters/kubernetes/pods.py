"""Why a pod does not run, from its status alone."""

from typing import Any, NamedTuple

from tgpe.common.waiting import Reason
from tgpe.common.wording import count, one_line

# Kubernetes retries these for ever, and only a person can mend them.
_FAULTS = (
    *("CrashLoopBackOff", "ImagePullBackOff", "ErrImagePull", "ErrImageNeverPull"),
    *("InvalidImageName", "CreateContainerConfigError", "CreateContainerError"),
    "RunContainerError",
)
_LINES = 15


class Trouble(NamedTuple):
    reason: Reason
    is_fault: bool = False


def trouble_of(pod: dict[str, Any]) -> Trouble:
    name, status = pod["metadata"]["name"], pod.get("status", {})
    for container in [
        *status.get("initContainerStatuses", []),
        *status.get("containerStatuses", []),
    ]:
        waiting = container.get("state", {}).get("waiting", {})
        last = container.get("state", {}).get("terminated") or {}
        last = last or container.get("lastState", {}).get("terminated") or {}
        if last.get("exitCode") and not container.get("ready"):
            how = f"{last.get('reason', 'Error')}, status {last['exitCode']}"
            log = "\n".join(last.get("message", "").splitlines()[-_LINES:])
            return Trouble(Reason(f"The pod {name} keeps ending ({how}).", log), is_fault=True)
        if why := waiting.get("reason"):
            # A pull alternates between two states, which would be news each time.
            why = why.replace("ErrImagePull", "ImagePullBackOff")
            details = waiting.get("message", "")
            return Trouble(Reason(f"The pod {name} is in {why}.", details), why in _FAULTS)
    for condition in status.get("conditions", []):
        if condition["type"] == "PodScheduled" and condition["status"] == "False":
            why = one_line(condition.get("message", "no node takes it"))
            return Trouble(Reason(f"The pod {name} is pending: {why}."))
    if (phase := status.get("phase", "Pending")) == "Running":
        return Trouble(Reason(f"The pod {name} runs, but has not connected."))
    return Trouble(Reason(f"The pod {name} is {phase.lower()}."))


def trouble_among(selector: str, namespace: str | None) -> Trouble:
    """That of one of these pods. It is a fault only if all of them have one."""
    try:
        import kr8s

        pods = [pod.raw for pod in kr8s.get("pods", namespace=namespace, label_selector=selector)]
    except Exception as error:  # the API server may be away for a while, and runs do not need it
        return Trouble(Reason(f"Kubernetes does not list its pods: {one_line(error)}."))
    living = [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]
    if not (troubles := sorted(map(trouble_of, living), key=lambda x: (not x.is_fault, x.reason))):
        return Trouble(Reason("There is no pod. `kubectl get events` shows if a quota forbids it."))
    (text, log), others = troubles[0].reason, len(troubles) - 1
    if others:
        text += f" {count(others, 'other pod')} brought none either."
    return Trouble(Reason(text, log), all(trouble.is_fault for trouble in troubles))
