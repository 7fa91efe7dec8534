"""From a cluster file to the manifest of a DaskCluster."""

import json
import uuid
from pathlib import Path
from typing import Any

import dask
import yaml
from dask.utils import parse_bytes

from tgpe.common.wording import one_line
from tgpe.ensembles.clusters.cluster_file import ClusterFile
from tgpe.ensembles.planning.plan import Plan

_SECONDS_IDLE = 300  # then the operator deletes the cluster of a driver that was killed
# With no nanny, a pod's SIGTERM reaches the runs. The memory is all of the pod's.
_WORKER = "dask worker --no-nanny --nthreads {threads} --memory-limit 1.0"
_KEYS = "/var/run/tgpe-tls"
_ROUTES = ["distributed.http.health", f"{__package__}.idle_route"]


def setting(file: ClusterFile, key: str) -> Any:
    return file.options.get(key, dask.config.get(f"kubernetes.{key}", None))


def manifest_of(file: ClusterFile, plan: Plan, pods: int, threads: int | None) -> dict[str, Any]:
    given = setting(file, "custom_cluster_spec") or _usual(file, plan, pods, threads)
    try:
        given = yaml.safe_load(Path(given).read_bytes()) if isinstance(given, str) else given
        manifest = json.loads(json.dumps(given))  # or YAML would show what is shared as references
        manifest["spec"]["worker"]["replicas"] = pods
        assert manifest["metadata"]["name"]
        for part in ("scheduler", "worker"):
            for container in manifest["spec"][part]["spec"]["containers"]:
                container.setdefault("terminationMessagePolicy", "FallbackToLogsOnError")
    except (OSError, yaml.YAMLError, LookupError, TypeError, AssertionError) as error:
        problem = f"{type(error).__name__}: {one_line(error)}"
        raise file.error(
            f"custom_cluster_spec is no manifest of a DaskCluster. {problem}."
        ) from None
    return manifest


def _usual(file: ClusterFile, plan: Plan, pods: int, threads: int | None) -> dict[str, Any]:
    """dask-kubernetes' own, but for two commands that Dask no longer has."""
    from dask_kubernetes.operator import make_cluster_spec

    is_connecting = "CONNECT_ONLY" in str(setting(file, "create_mode")).upper()
    if str(setting(file, "image")).startswith("ghcr.io/dask/dask:") and not is_connecting:
        raise file.error('Add a line image = "…", with an image that has this tgpe.')
    _check_memory(file, plan)
    variables, command = setting(file, "env") or [], setting(file, "worker_command")
    if isinstance(variables, dict):
        variables = [{"name": name, "value": str(value)} for name, value in variables.items()]
    if not isinstance(variables, list) or any(type(x) is not dict for x in variables):
        raise file.error('env must read like { NAME = "value" }.')
    if command == "dask-worker":
        command = _WORKER.format(threads=threads or 1)
    name = str(setting(file, "name")).replace("{user}", "tgpe")
    manifest = make_cluster_spec(
        name.replace("{uuid}", uuid.uuid4().hex[:8]),
        image=setting(file, "image"),
        n_workers=pods,
        resources=setting(file, "resources"),
        env=variables,
        worker_command=command,
        scheduler_service_type=setting(file, "scheduler_service_type"),
        idle_timeout=setting(file, "idle_timeout") or _SECONDS_IDLE,
        jupyter=bool(setting(file, "jupyter")),
    )
    scheduler = manifest["spec"]["scheduler"]["spec"]["containers"][0]
    if scheduler["args"][0] == "dask-scheduler":
        scheduler["args"][:1] = ["dask", "scheduler"]
    given, saturation = scheduler.get("env") or [], "DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION"
    if all(variable.get("name") != saturation for variable in given):
        # So that no run waits on a busy worker.
        scheduler["env"] = [*given, {"name": saturation, "value": "1.0"}]
    manifest["spec"]["worker"]["spec"]["terminationGracePeriodSeconds"] = 120  # to save
    return manifest


def _check_memory(file: ClusterFile, plan: Plan) -> None:
    try:
        limit = parse_bytes((setting(file, "resources") or {}).get("limits", {}).get("memory", 0))
    except (AttributeError, ValueError):
        example = '{ limits = { cpu = "1", memory = "2Gi" } }'
        raise file.error(f"resources must read like {example}.") from None
    if limit:
        plan.require_memory(limit, f"a pod in {file.name}")


def secret_name(manifest: dict[str, Any]) -> str:
    return f"{manifest['metadata']['name']}-tls"


def add_tls(manifest: dict[str, Any]) -> None:
    """Through Dask's settings, so that it holds whatever the containers' commands are."""
    tls = {"CA_FILE": "tls.crt"} | {
        f"{role}__{part}": file
        for role in ("SCHEDULER", "WORKER", "CLIENT")
        for part, file in (("CERT", "tls.crt"), ("KEY", "tls.key"))
    }
    variables = {f"DASK_DISTRIBUTED__COMM__TLS__{k}": f"{_KEYS}/{file}" for k, file in tls.items()}
    variables["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
    own = {
        "scheduler": {"DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": json.dumps(_ROUTES)},
        "worker": {
            "DASK_SCHEDULER_ADDRESS": f"tls://{manifest['metadata']['name']}-scheduler:8786"
        },
    }
    for part, more in own.items():
        pod = manifest["spec"][part]["spec"]
        volume = {"name": "tgpe-tls", "secret": {"secretName": secret_name(manifest)}}
        pod["volumes"] = [*pod.get("volumes", []), volume]
        for container in pod["containers"]:
            added = [{"name": name, "value": x} for name, x in (variables | more).items()]
            container["env"] = [*(container.get("env") or []), *added]
            mount = {"name": "tgpe-tls", "mountPath": _KEYS, "readOnly": True}
            container["volumeMounts"] = [*container.get("volumeMounts", []), mount]
