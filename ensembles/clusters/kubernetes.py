"""Workers from dask-kubernetes. Its operator replaces the pods that die."""

import contextlib
import json
import time
import uuid
from collections.abc import Iterator
from typing import Any

import dask
import yaml
from dask.utils import parse_bytes
from distributed import Client
from pydantic import BaseModel

from tgpe.common.wording import count, one_line
from tgpe.ensembles.clusters.base import Cluster, silenced
from tgpe.ensembles.clusters.cluster_file import ClusterFile, Count, Truth
from tgpe.ensembles.planning.plan import Plan

_SECONDS_BETWEEN_LOOKS = 15
_LOOKS_BEFORE_GIVING_UP = 4
_STUCK = ("CrashLoopBackOff", "ImagePullBackOff", "InvalidImageName", "CreateContainerConfigError")
_SECONDS_IDLE = 300  # then the operator deletes the cluster of a driver that was killed
# With no nanny, a pod's SIGTERM reaches the runs. The memory is all of the pod's.
_WORKER = "dask worker --no-nanny --nthreads {threads} --memory-limit 1.0"


class _Types(BaseModel):
    shutdown_on_close: Truth
    port_forward_cluster_ip: Truth
    jupyter: Truth
    quiet: Truth
    idle_timeout: Count
    resource_timeout: Count
    scheduler_forward_port: Count


class KubernetesPods(Cluster):
    def __init__(self, plan: Plan, file: ClusterFile, threads: int | None) -> None:
        super().__init__(plan, threads)
        try:
            from dask_kubernetes.operator import KubeCluster
        except ImportError:
            raise file.error(
                "Kubernetes needs another package: pip install dask-kubernetes"
            ) from None
        file.require_options_of(KubeCluster)
        file.tidy(_Types)
        self._file, self._pods = file, min(file.maximum_jobs, plan.task_count)
        self._class, self._arguments = KubeCluster, {"quiet": True} | file.options
        if not self._setting("custom_cluster_spec"):
            self._arguments["custom_cluster_spec"] = self._spec()
        self.description = f"up to {count(self._pods, 'pod')}"
        self._looked_at, self._stuck_looks = time.monotonic(), 0

    def _setting(self, key: str) -> Any:
        return self._arguments.get(key, dask.config.get(f"kubernetes.{key}", None))

    def _spec(self) -> dict[str, Any]:
        """dask-kubernetes' own, but for two commands that Dask no longer has."""
        from dask_kubernetes.operator import make_cluster_spec

        if str(self._setting("image")).startswith("ghcr.io/dask/dask:"):
            raise self._file.error('Add a line image = "…", with an image that has this tgpe.')
        self._check_memory()
        variables, command = self._setting("env"), self._setting("worker_command")
        if isinstance(variables, dict):
            variables = {name: str(value) for name, value in variables.items()}
        if command == "dask-worker":
            command = _WORKER.format(threads=self.threads or 1)
        name = str(self._setting("name")).replace("{user}", "tgpe")
        spec = make_cluster_spec(
            name.replace("{uuid}", uuid.uuid4().hex[:8]),
            image=self._setting("image"),
            n_workers=self._pods,
            resources=self._setting("resources"),
            env=variables or [],
            worker_command=command,
            scheduler_service_type=self._setting("scheduler_service_type"),
            idle_timeout=self._setting("idle_timeout") or _SECONDS_IDLE,
            jupyter=bool(self._setting("jupyter")),
        )
        arguments = spec["spec"]["scheduler"]["spec"]["containers"][0]["args"]
        if arguments[0] == "dask-scheduler":
            arguments[:1] = ["dask", "scheduler"]
        return json.loads(json.dumps(spec))  # or YAML would show what is shared as references

    def _check_memory(self) -> None:
        try:
            limit = parse_bytes(
                (self._setting("resources") or {}).get("limits", {}).get("memory", 0)
            )
        except (AttributeError, ValueError):
            example = '{ limits = { cpu = "1", memory = "2Gi" } }'
            raise self._file.error(f"resources must read like {example}.") from None
        if limit:
            self.plan.require_memory(limit, f"a pod in {self._file.name}")

    def preview(self) -> str:
        spec = self._setting("custom_cluster_spec")
        return yaml.safe_dump(spec, sort_keys=False) if isinstance(spec, dict) else f"As in {spec}."

    @contextlib.contextmanager
    def connected(self) -> Iterator[Client]:
        with silenced(), contextlib.ExitStack() as stack:
            try:
                self._dask = stack.enter_context(
                    self._class(n_workers=self._pods, **self._arguments)
                )
                client = stack.enter_context(Client(self._dask, set_as_default=False))
            except Exception as error:  # from the API server, the operator or the scheduler's pod
                raise self._file.error(
                    f"Cannot start the cluster: {one_line(error)}. It needs a kubeconfig, and "
                    "Dask's operator on that Kubernetes."
                ) from None
            self._dask.scale(self._pods)  # a custom spec has its own number
            yield client

    def tend(self, client: Client, workers: dict[str, str], runs_left: int) -> None:
        if time.monotonic() - self._looked_at < _SECONDS_BETWEEN_LOOKS:
            return
        self._looked_at = time.monotonic()
        try:
            if runs_left < self._pods:  # the operator retires idle workers first
                self._dask.scale(runs_left)
                self._pods = runs_left
            stuck = None if workers else stuck_pod(self._dask.name, self._dask.namespace)
        except Exception:  # the API server may be away for a while, and the runs do not need it
            return
        self._stuck_looks = 0 if workers else self._stuck_looks + bool(stuck)
        if stuck and self._stuck_looks >= _LOOKS_BEFORE_GIVING_UP:
            error = self._file.error(f"No worker starts. {stuck[0]}")
            error.add_note(stuck[1])
            raise error


def stuck_pod(cluster_name: str, namespace: str) -> tuple[str, str] | None:
    """Why one of the cluster's worker pods does not run, and the end of its log."""
    import kr8s

    labels = {"dask.org/cluster-name": cluster_name, "dask.org/component": "worker"}
    for pod in kr8s.get("pods", namespace=namespace, label_selector=labels):
        for container in pod.raw.get("status", {}).get("containerStatuses", []):
            waiting = container["state"].get("waiting", {})
            if waiting.get("reason") in _STUCK:
                log = ""
                with contextlib.suppress(Exception):  # a pod that never ran has none
                    log = "\n".join(pod.logs(tail_lines=20))
                why = f"{waiting['reason']}: {waiting.get('message', 'see its log')}"
                return f"The pod {pod.name} is in {why}.", log
    return None
