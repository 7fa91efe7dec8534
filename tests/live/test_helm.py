"""`helm lint` and dry runs pass charts that an API server refuses, so these really install."""

import base64
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

pytestmark = pytest.mark.live

ROOT = Path(__file__).parents[2]
CHART = ROOT / "deploy" / "helm"


def kubectl(*arguments):
    return subprocess.run(
        ["kubectl", *arguments], capture_output=True, text=True, check=True
    ).stdout


@pytest.fixture(scope="module")
def namespace(kubernetes):
    """It warns of any pod that the strictest Pod Security Standard would refuse."""
    kubectl("create", "namespace", "lab")
    kubectl("label", "namespace", "lab", "pod-security.kubernetes.io/warn=restricted")


@pytest.fixture
def helm(namespace, tmp_path):
    def helm(*arguments, values=None):
        (tmp_path / "given.json").write_text(json.dumps(values or {}))
        given = ["--values=given.json"] if values else []
        command = ["helm", "--namespace=lab", *map(str, arguments), *given]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)

    return helm


def install(helm, release, **values):
    values = {"image": {"repository": "example/tgpe"}} | values
    result = helm("upgrade", "--install", release, CHART, values=values)
    assert (result.returncode, "PodSecurity" in result.stderr) == (0, False), result.stderr
    return objects(release)


def objects(release):
    """By kind, and then by the end of the name."""
    kinds = "deployments,jobs,services,networkpolicies,configmaps,persistentvolumeclaims"
    kinds += ",secrets,roles,serviceaccounts"
    selector = f"--selector=app.kubernetes.io/instance={release}"
    found = {}
    for item in json.loads(kubectl("get", kinds, selector, "-n", "lab", "-o", "json"))["items"]:
        found.setdefault(item["kind"], {})[item["metadata"]["name"].rpartition("-")[2]] = item
    return found


def pod(workload):
    return workload["spec"]["template"]["spec"]


def variables(workload):
    return {x["name"]: x.get("value", x.get("valueFrom")) for x in main(workload)["env"]}


def main(workload):
    return pod(workload)["containers"][0]


def may(account, *action):
    who = f"--as=system:serviceaccount:lab:{account}"
    command = ["kubectl", "auth", "can-i", *action, who, "--namespace=lab"]
    return subprocess.run(command, capture_output=True).returncode == 0


def test_the_default_release_is_closed_and_its_results_outlive_it(helm):
    made = install(helm, "plain")
    assert set(made["Deployment"]) == {"scheduler", "worker", "dashboard"}
    assert {service["spec"]["type"] for service in made["Service"].values()} == {"ClusterIP"}
    ((peer,),) = [rule["from"] for rule in made["NetworkPolicy"]["dask"]["spec"]["ingress"]]
    assert peer["podSelector"]["matchLabels"]["app.kubernetes.io/instance"] == "plain"
    assert "ingress" not in made["NetworkPolicy"]["dashboard"]["spec"]
    for workload in made["Deployment"].values():
        (container,) = pod(workload)["containers"]
        assert container["livenessProbe"] and container["resources"]["requests"]["memory"]

    assert set(install(helm, "plain", settings=["realizations=80"])["Job"]) == {"2"}
    assert helm("uninstall", "plain", "--wait").returncode == 0
    assert set(objects("plain")) == {"PersistentVolumeClaim"}
    assert "Job" not in install(helm, "plain", studies=[])


def test_keys_outlive_an_upgrade_and_differ_between_releases(helm):
    def secrets(release, **values):
        return {key: x["data"] for key, x in install(helm, release, **values)["Secret"].items()}

    first, other = secrets("kept"), secrets("other")
    assert secrets("kept", workers={"replicas": 3}) == first
    assert all(first[name] != other[name] for name in ("tls", "token"))
    token = variables(objects("kept")["Deployment"]["dashboard"])["TGPE_DASHBOARD_TOKEN"]
    assert token == {"secretKeyRef": {"name": "tgpe-kept-token", "key": "token"}}


def test_the_notes_give_an_address_that_opens_the_dashboard(helm, dashboard, monkeypatch, tmp_path):
    token = "a+b&c=\n"
    kubectl("create", "secret", "generic", "own", f"--from-literal=token={token}", "-n", "lab")
    values = {"prefix": "/lab", "token": {"existingSecret": "own"}}
    arguments = main(install(helm, "page", dashboard=values)["Deployment"]["dashboard"])["args"]
    notes = helm("get", "notes", "page").stdout.splitlines()
    link = kubectl(*shlex.split(next(line for line in notes if "get secret" in line))[1:]).strip()
    monkeypatch.setenv("TGPE_DASHBOARD_TOKEN", token)
    local = (f"--catalog={tmp_path}/results", "--address=127.0.0.1", "--port=0")
    with dashboard(tmp_path, *arguments, *local) as url:
        assert link.startswith("http://localhost:5006/lab/?token=")
        assert urlopen(link.replace("http://localhost:5006/lab/", url)).status == 200
        with pytest.raises(HTTPError, match="403"):
            urlopen(url)


def test_the_schedulers_settings_admit_the_job_and_no_client_without_keys(helm, tmp_path):
    made = install(helm, "keys")
    for name, content in made["Secret"]["tls"]["data"].items():
        (tmp_path / name).write_bytes(base64.b64decode(content))
    scheduler, job = made["Deployment"]["scheduler"], made["Job"]["1"]
    assert "--protocol=tls" in main(scheduler)["command"]
    assert "--cluster=tls://tgpe-keys-scheduler:8786" in main(job)["args"]
    given = [
        {k: x.replace("/var/run/tgpe-tls", str(tmp_path)) for k, x in variables(part).items()}
        for part in (scheduler, job)
    ]
    script = """
import asyncio, json, sys, dask
from distributed import Client, Scheduler, Security

def security(variables):
    with dask.config.set(dask.config.merge(dask.config.config, dask.config.collect_env(variables))):
        return Security()

async def main(own, jobs):
    stranger = Security(tls_ca_file=own.tls_ca_file)
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tls"}
    async with Scheduler(security=own, **where) as scheduler:
        for keys in (jobs, stranger, Security.temporary()):
            try:
                async with Client(scheduler.address, security=keys, asynchronous=True, timeout=3):
                    print("in")
            except (OSError, TypeError):
                print("out")

asyncio.run(main(*map(security, json.loads(sys.argv[1]))))
"""
    command = [sys.executable, "-c", script, json.dumps(given)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.stdout.split() == ["in", "out", "out"], result.stderr


def test_only_the_job_may_list_pods_and_it_may_do_nothing_else(helm):
    made = install(helm, "looks")
    job, worker = made["Job"]["1"], made["Deployment"]["worker"]
    account = pod(job)["serviceAccountName"]
    assert may(account, "list", "pods")
    assert not (may(account, "create", "pods") or may(account, "get", "secrets"))
    assert pod(job)["automountServiceAccountToken"]
    assert not any(pod(x)["automountServiceAccountToken"] for x in made["Deployment"].values())
    selector = dict(pair.split("=") for pair in variables(job)["TGPE_WORKER_PODS"].split(","))
    assert selector == worker["spec"]["selector"]["matchLabels"]

    job = install(helm, "looks", serviceAccountName="mine")["Job"]["2"]
    assert (pod(job)["serviceAccountName"], may("mine", "list", "pods")) == ("mine", True)


def test_each_guard_is_turned_off_by_name_and_with_a_warning(helm):
    off = {"enabled": False}
    made = install(helm, "open", tls=off, dashboard={"token": off}, rbac={"create": False})
    assert not {"Secret", "Role", "ServiceAccount"} & set(made)
    job = made["Job"]["1"]
    assert "--cluster=tcp://tgpe-open-scheduler:8786" in main(job)["args"]
    assert not pod(job)["automountServiceAccountToken"]
    assert not any("TLS" in name or "PODS" in name for name in variables(job))
    assert "--no-token" in main(made["Deployment"]["dashboard"])["args"]
    notes = helm("get", "notes", "open").stdout
    assert "turns TLS off" in notes and "sees the results" in notes


def test_values_from_before_the_guards_still_give_a_closed_release(helm):
    """As after `helm upgrade --reuse-values`, which knows no newer defaults."""
    old = {"tls": None, "rbac": None, "dashboard": {"token": None}}
    made = install(helm, "old", **old, workers={"gracePeriod": None})
    assert (set(made["Secret"]), set(made["Role"])) == ({"tls", "token"}, {"run"})
    assert pod(made["Deployment"]["worker"])["terminationGracePeriodSeconds"] == 120


def test_a_volume_that_cannot_be_written_is_named_with_its_cure(helm):
    *guard, _, _ = main(install(helm, "volume")["Job"]["1"])["command"]
    user = 1000 if os.getuid() == 0 else None  # root may write anywhere

    def start(folder):
        command = [word.replace("/catalog", folder) for word in guard] + ["echo", "a  b"]
        return subprocess.run(command, capture_output=True, text=True, user=user, cwd="/")

    assert start("/tmp").stdout == "a  b\n"
    refused = start("/usr")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "drwxr-xr-x 0:0" in refused.stderr and "catalog.volume.chown=true" in refused.stderr

    cure = ["--reuse-values", "--set=catalog.volume.chown=true,podSecurityContext.runAsUser=7"]
    assert helm("upgrade", "volume", CHART, *cure).returncode == 0
    (first,) = pod(objects("volume")["Job"]["2"])["initContainers"]
    assert first["command"] == ["chown", "7:1000", "/catalog"]


def test_s3_takes_its_keys_from_a_secret_and_needs_no_volume(helm):
    s3 = {"url": "s3://lab/results", "endpoint": "http://s3.lab:8333", "secret": "keys"}
    made = install(
        helm, "1.a-release-with-the-longest-name-that-helm-will-take", catalog={"s3": s3}
    )
    assert "PersistentVolumeClaim" not in made
    for workload in (made["Job"]["1"], *map(made["Deployment"].get, ("worker", "dashboard"))):
        (container,) = pod(workload)["containers"]
        assert container["envFrom"] == [{"secretRef": {"name": "keys"}}]
        assert {"name": "AWS_ENDPOINT_URL", "value": s3["endpoint"]} in container["env"]
    assert "envFrom" not in pod(made["Deployment"]["scheduler"])["containers"][0]


def test_the_jobs_command_takes_the_users_text_as_it_is(helm, cli):
    name = 'a "name": {{ .Values }} $(HOME) $$ # ξ'
    study = f"name = '{name}'\r\nexperiment = 'saddle'\n[parameters]\nresolution = 16\n"
    settings = [f"description={name}", "counterflow=[1.3, 1.4]"]
    made = install(helm, "text", studies=["a.toml"], files={"a.toml": study}, settings=settings)
    assert made["ConfigMap"]["1"]["data"] == {"a.toml": study}
    arguments = pod(made["Job"]["1"])["containers"][0]["args"]
    assert all("$" not in argument.replace("$$", "") for argument in arguments)
    arguments = [argument.replace("$$", "$") for argument in arguments]  # as a kubelet does
    assert f"--set=description={name}" in arguments
    Path("a.toml").write_text(study)
    status, output, messages = cli("run", *arguments, "--catalog=here", "--dry-run")
    assert (status, output.split()[:2]) == (0, ["runs", "2"]), messages


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"image": {"repository": ""}}, "Set image.repository"),
        ({"worker": {"replicas": 3}}, "worker"),
        ({"workers": {"replicas": -1}}, "replicas"),
        ({"workers": {"resources": {"limits": {"memory": "2GB"}}}}, "memory"),
        ({"tls": {"enabled": "no"}}, "enabled"),
        ({"studies": ["--help"]}, "studies"),
        ({"studies": ["mine.toml"]}, "--set-file"),
        ({"catalog": {"s3": {"url": "bucket/results"}}}, "url"),
        ({"catalog": {"s3": {"secret": "keys"}}}, "catalog.s3.url"),
    ],
)
def test_faulty_values_are_refused_by_name(helm, values, words):
    result = helm("install", "faulty", CHART, values={"image": {"repository": "a"}} | values)
    assert (result.returncode, words in result.stderr) == (1, True), result.stderr
