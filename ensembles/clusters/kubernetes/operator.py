"""Workers from Dask's operator, which replaces the pods that die.

dask-kubernetes' `KubeCluster` only lends its options: it cannot use TLS, and waits in silence for
a scheduler that will never start.
"""

import asyncio
import base64
import contextlib
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import yaml
from distributed import Client, Security
from pydantic import BaseModel

from tgpe.common.waiting import Lasting, Reason
from tgpe.common.wording import count, one_line
from tgpe.ensembles.clusters.base import Cluster, open_door, silenced
from tgpe.ensembles.clusters.cluster_file import ClusterFile, Count, Truth
from tgpe.ensembles.clusters.kubernetes.manifest import add_tls, manifest_of, secret_name, setting
from tgpe.ensembles.clusters.kubernetes.pods import Trouble, trouble_among
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.plan import Plan

_SECONDS_BETWEEN_LOOKS = 10
_FILES = ("tls.crt", "tls.key")
_NO_OPERATOR = "Nothing acts on the DaskCluster. See that Dask's operator runs on that Kubernetes."


class _Types(BaseModel):
    security: Truth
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
        file.require_options_of(KubeCluster, also=["security"])
        file.tidy(_Types)
        self._file, self._pods = file, min(file.maximum_jobs, plan.task_count)
        self._manifest = manifest_of(file, plan, self._pods, threads)
        self._name: str = self._manifest["metadata"]["name"]
        self._namespace = setting(file, "namespace") or self._manifest["metadata"].get("namespace")
        self._has_tls = file.options.get("security") is not False
        if self._has_tls:
            add_tls(self._manifest)
        else:
            self.notes.append(open_door(f"In {file.name}, security = false"))
        if setting(file, "jupyter"):
            self.notes.append(
                "warning: With jupyter = true, any pod can run code in the scheduler."
            )
        self.description = f"up to {count(self._pods, 'pod')}"
        self._looked_at, self._trouble = 0.0, Trouble(Reason(""))
        self._is_hopeless = Lasting(file.options.get("resource_timeout", file.patience))

    def preview(self) -> str:
        return yaml.safe_dump(self._manifest, sort_keys=False)

    @contextlib.contextmanager
    def connected(self) -> Iterator[Client]:
        with silenced(), contextlib.ExitStack() as stack:
            try:
                security = self._create(stack)
                self._wait_for_scheduler()
                with ThreadPoolExecutor(1) as thread:  # a notebook's own has a loop running
                    address = thread.submit(asyncio.run, self._address()).result()
                address = address.replace("tcp://", "tls://") if security else address
                client = Client(address, security=security, set_as_default=False)
            except StudyError:
                raise
            except Exception as error:  # from the API server, or the way to the scheduler
                raise self._file.error(
                    f"Cannot start the cluster: {one_line(error)}. It needs a kubeconfig, and "
                    "Dask's operator on that Kubernetes."
                ) from None
            yield stack.enter_context(client)

    def _object(self, kind: str, content: Any) -> Any:
        from kr8s import objects

        if kind.startswith("Dask"):
            made = objects.new_class(kind, "kubernetes.dask.org/v1", asyncio=False)
        else:
            made = getattr(objects, kind)
        return made(content, namespace=self._namespace)

    def _create(self, stack: contextlib.ExitStack) -> Security | None:
        """Or join the cluster of that name, with the keys that it has."""
        self._cluster = cluster = self._object("DaskCluster", self._manifest)
        self._namespace, mode = cluster.namespace, str(setting(self._file, "create_mode")).upper()
        secret, exists = self._object("Secret", secret_name(self._manifest)), cluster.exists()
        if ("CREATE_ONLY" if exists else "CONNECT_ONLY") in mode:
            has = "has a" if exists else "has no"
            raise self._file.error(f"Kubernetes {has} DaskCluster {self._name}: see create_mode.")
        if setting(self._file, "shutdown_on_close"):
            stack.callback(_delete, cluster)
        if exists:
            self._scale(self._pods)
            if not secret.exists():
                return None
            secret.refresh()
            return _security(*(base64.b64decode(secret.raw["data"][x]).decode() for x in _FILES))
        cluster.create()
        if not self._has_tls:
            return None
        fresh = Security.temporary()
        keys = dict(zip(_FILES, (fresh.tls_ca_file, fresh.tls_client_key), strict=True))
        owner = {key: cluster.raw[key] for key in ("apiVersion", "kind")}
        owner |= {"name": self._name, "uid": cluster.raw["metadata"]["uid"]}
        metadata = {"name": secret.name, "ownerReferences": [owner]}  # it goes with the cluster
        self._object("Secret", {"metadata": metadata, "stringData": keys}).create()
        return fresh

    def _selector(self, part: str) -> str:
        return f"dask.org/cluster-name={self._name},dask.org/component={part}"

    def _wait_for_scheduler(self) -> None:
        import kr8s

        selector = self._selector("scheduler")
        while not any(
            pod.ready()
            for pod in kr8s.get("pods", namespace=self._namespace, label_selector=selector)
        ):
            self._cluster.refresh()
            if self._cluster.raw.get("status", {}).get("phase") in (None, "Error"):
                self._judge(Trouble(Reason(_NO_OPERATOR), is_fault=True))
            else:
                self._judge(trouble_among(selector, self._namespace))
            self.waiting.update(self._why_no_worker, has_workers=False)
            time.sleep(2)

    async def _address(self) -> str:
        from dask_kubernetes.operator.networking import get_scheduler_address

        forwards = setting(self._file, "port_forward_cluster_ip")
        return await get_scheduler_address(
            f"{self._name}-scheduler", self._namespace, port_forward_cluster_ip=forwards
        )

    def _judge(self, trouble: Trouble) -> None:
        self._trouble = trouble
        if self._is_hopeless(trouble.is_fault):
            raise trouble.reason.on(self._file.error(f"No worker starts. {trouble.reason.text}"))

    def _why_no_worker(self) -> Reason:
        return self._trouble.reason

    def _manage(self, client: Client, workers: dict[str, str], runs_left: int) -> None:
        if time.monotonic() - self._looked_at < _SECONDS_BETWEEN_LOOKS:
            return
        self._looked_at = time.monotonic()
        if workers:
            self._is_hopeless(False)
        else:
            self._judge(trouble_among(self._selector("worker"), self._namespace))
        if (wanted := min(self._file.maximum_jobs, runs_left)) != self._pods:
            busy = {workers.get(address) for address, keys in client.processing().items() if keys}
            with contextlib.suppress(Exception):  # the runs do not need the API server
                self._resize(wanted, {*workers.values()}, busy)

    def _resize(self, wanted: int, connected: set[str], busy: set[str | None]) -> None:
        """The operator would retire connected workers, even busy ones, and keep pending pods."""
        import kr8s

        selector = f"dask.org/workergroup-name={self._name}-default"
        found = [*kr8s.get("deployments", namespace=self._namespace, label_selector=selector)]
        if len(found) < self._pods:  # the operator is still making them
            return
        spare = sorted((x for x in found if x.name not in busy), key=lambda x: x.name in connected)
        for deployment in (leaving := spare[: max(0, len(found) - wanted)]):
            deployment.delete()
        self._pods = max(wanted, len(found) - len(leaving))
        self._scale(self._pods)

    def _scale(self, pods: int) -> None:
        group = self._object("DaskWorkerGroup", f"{self._name}-default")
        group.patch({"spec": {"worker": {"replicas": pods}}})


def _security(certificate: str, key: str) -> Security:
    return Security(
        require_encryption=True,
        tls_ca_file=certificate,
        tls_client_cert=certificate,
        tls_client_key=key,
    )


def _delete(cluster: Any) -> None:
    with contextlib.suppress(Exception):  # then the operator does, once it has been idle
        cluster.delete()
