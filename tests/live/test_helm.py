"""`helm lint` and dry runs pass charts that an API server refuses, so these really install."""

import json
import subprocess
from pathlib import Path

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
    selector = f"--selector=app.kubernetes.io/instance={release}"
    found = {}
    for item in json.loads(kubectl("get", kinds, selector, "-n", "lab", "-o", "json"))["items"]:
        found.setdefault(item["kind"], {})[item["metadata"]["name"].rpartition("-")[2]] = item
    return found


def pod(workload):
    return workload["spec"]["template"]["spec"]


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
        ({"studies": ["--help"]}, "studies"),
        ({"studies": ["mine.toml"]}, "--set-file"),
        ({"catalog": {"s3": {"url": "bucket/results"}}}, "url"),
        ({"catalog": {"s3": {"secret": "keys"}}}, "catalog.s3.url"),
    ],
)
def test_faulty_values_are_refused_by_name(helm, values, words):
    result = helm("install", "faulty", CHART, values={"image": {"repository": "a"}} | values)
    assert (result.returncode, words in result.stderr) == (1, True), result.stderr
