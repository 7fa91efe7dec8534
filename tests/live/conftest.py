"""Real services on the loopback address, each started for these tests and stopped after them."""

import contextlib
import getpass
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest


def require(condition, lack):
    if not condition:
        (pytest.fail if os.environ.get("TGPE_REQUIRE_SERVICES") == "1" else pytest.skip)(lack)


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [one.getsockname()[1] for one in sockets]


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.strip()


@contextlib.contextmanager
def service(*programs):
    """A folder, a way to start servers in it, and the environment of their clients."""
    for program in programs:
        require(shutil.which(program), f"{program} is not on PATH")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)  # munge insists

        def start(*command):
            with (folder / f"{command[0]}.log").open("a") as log:
                server = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
            stack.callback(server.wait)
            stack.callback(server.kill)
            return server

        yield folder, start, stack.enter_context(pytest.MonkeyPatch.context())


@pytest.fixture(scope="module")
def slurm(wait_until):
    """One node. Returns a function that lists (id, state) of the jobs in its queue."""
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    with service("munged", "slurmctld", "slurmd", "sbatch") as (folder, start, environment):
        address = socket.gethostbyname(host)  # Slurm binds to this, or else to every address
        require(address.startswith("127."), f"{host} is not a loopback address")
        controller, node = free_ports(2)
        (folder / "slurm.conf").write_text(f"""
            ClusterName=test
            SlurmctldHost={host}({address})
            SlurmctldPort={controller}
            SlurmdPort={node}
            CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
            SlurmUser={user}
            SlurmdUser={user}
            AuthInfo=socket={folder}/munge.socket
            StateSaveLocation={folder}/state
            SlurmdSpoolDir={folder}/spool
            SlurmctldPidFile={folder}/slurmctld.pid
            SlurmdPidFile={folder}/slurmd.pid
            ProctrackType=proctrack/pgid
            TaskPlugin=task/none
            MpiDefault=none
            MailProg=/bin/true
            SelectType=select/cons_tres
            SelectTypeParameters=CR_CPU
            SchedulerParameters=batch_sched_delay=0,sched_interval=1
            SlurmdParameters=config_overrides
            KillWait=10
            NodeName={host} NodeAddr={address} CPUs=8 RealMemory=16000
            PartitionName=normal Nodes=ALL Default=YES MaxTime=10:00:00 State=UP
        """)
        environment.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "-F", f"--socket={folder}/munge.socket", f"--origin={address}", *files)
        wait_until((folder / "munge.socket").exists)
        start("slurmctld", "-D", "-c")
        start("slurmd", "-D", "-c")
        wait_until(lambda: output_of("sinfo", "-h", "-o", "%T") == "idle")

        def jobs():
            return [tuple(x.split()) for x in output_of("squeue", "-h", "-o", "%i %T").splitlines()]

        yield jobs
        output_of("scancel", f"--user={user}")
        wait_until(lambda: not jobs())


@pytest.fixture(scope="module")
def sge(wait_until):
    """One node, in namespaces of its own, since its daemons listen on every address.

    Returns the words that run a command in there.
    """
    require(os.geteuid() == 0, "Grid Engine's namespaces need root")
    with service("sge_qmaster", "sge_execd", "qsub", "ip") as (folder, start, environment):
        for name, value in {
            "SGE_ROOT": str(folder),
            "SGE_CELL": "default",
            "SGE_QMASTER_PORT": "6444",
            "SGE_EXECD_PORT": "6445",
        }.items():
            environment.setenv(name, value)
        spaces = ("--net", "--uts", "--pid")
        script = Path(__file__).with_name("start_sge.sh")
        outer = start("unshare", *spaces, "--fork", "--mount-proc", "--kill-child", "bash", script)
        wait_until(lambda: (folder / "ready").exists() or outer.poll() is not None)
        assert outer.poll() is None, (folder / "unshare.log").read_text()
        (inner,) = psutil.Process(outer.pid).children()
        yield ("nsenter", f"--target={inner.pid}", *spaces, "--mount", "--wd=.")


@pytest.fixture(scope="module")
def s3(wait_until):
    """A server with the bucket `lab`. The key `writer` may do anything, and `reader` only read."""
    import s3fs

    with service("weed") as (folder, start, environment):
        rights = {"writer": ["Admin", "Read", "Write", "List"], "reader": ["Read", "List"]}
        identities = [
            {"name": key, "credentials": [{"accessKey": key, "secretKey": "dummy"}], "actions": may}
            for key, may in rights.items()
        ]
        (folder / "s3.json").write_text(json.dumps({"identities": identities}))
        names = [
            f"{part}.port{kind}"
            for part in ("s3", "master", "volume", "filer")
            for kind in ("", ".grpc")
        ]
        ports = dict(zip(names, free_ports(8), strict=True))
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            environment.delenv(name)
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{ports['s3.port']}",
            "AWS_ACCESS_KEY_ID": "writer",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            environment.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        server = SimpleNamespace(files=s3fs.S3FileSystem(use_listings_cache=False))

        def takes_files():
            with contextlib.suppress(Exception):
                server.files.makedirs("lab", exist_ok=True)
                server.files.pipe_file("lab/probe", b"x" * 4096)
                return True

        def launch():
            server.process = start(
                *("weed", "server", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", f"-dir={folder}"),
                *("-master.telemetry=false", "-master.volumeSizeLimitMB=256", "-volume.max=30"),
                *("-s3", "-s3.port.iceberg=0", "-s3.config=s3.json", "-volume.preStopSeconds=0"),
                *(f"-{name}={port}" for name, port in ports.items()),
            )
            wait_until(takes_files)

        server.launch = launch
        launch()
        yield server


@pytest.fixture(scope="module")
def kubernetes(wait_until):
    """An API server without nodes. KUBECONFIG leads to it, and to nothing else."""
    with service("etcd", "kube-apiserver", "kubectl", "helm", "openssl") as (
        folder,
        start,
        environment,
    ):
        store, peer, port = free_ports(3)
        store, peer, token = (
            f"http://127.0.0.1:{store}",
            f"http://127.0.0.1:{peer}",
            secrets.token_hex(),
        )
        output_of(
            *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"),
            *(
                "-addext",
                "subjectAltName=IP:127.0.0.1",
                "-keyout",
                folder / "key",
                "-out",
                folder / "crt",
            ),
        )
        (folder / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
        cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": f"{folder}/crt"}
        context = {"cluster": "test", "user": "test", "namespace": "default"}
        entries = {"cluster": cluster, "user": {"token": token}, "context": context}
        config = {f"{kind}s": [{"name": "test", kind: entry}] for kind, entry in entries.items()}
        config |= {"apiVersion": "v1", "kind": "Config", "current-context": "test"}
        (folder / "kubeconfig").touch(0o600)
        (folder / "kubeconfig").write_text(json.dumps(config))
        for name in [name for name in os.environ if name.startswith(("KUBE", "HELM_"))]:
            environment.delenv(name)
        environment.setenv("KUBECONFIG", str(folder / "kubeconfig"))
        environment.setenv("KUBECACHEDIR", str(folder / "cache"))
        environment.setenv("no_proxy", "127.0.0.1")
        start(
            *("etcd", f"--listen-client-urls={store}", f"--advertise-client-urls={store}"),
            *(f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"),
            f"--initial-cluster=default={peer}",
        )
        start(
            *("kube-apiserver", f"--etcd-servers={store}", f"--secure-port={port}"),
            *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1"),
            *("--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.96.0.0/24"),
            *("--tls-cert-file=crt", "--tls-private-key-file=key", "--token-auth-file=tokens.csv"),
            *("--service-account-key-file=key", "--service-account-signing-key-file=key"),
            *("--service-account-issuer=test", "--disable-admission-plugins=ServiceAccount"),
            "--authorization-mode=RBAC",
        )
        wait_until(lambda: output_of("kubectl", "get", "--raw", "/readyz") == "ok")
        yield


@pytest.fixture
def driver(tmp_path):
    """Start `tgpe` as a process of its own. Whatever is left of it ends with the test."""
    started = []

    def driver(*arguments, through=(), **variables):
        command = [*through, sys.executable, "-m", "tgpe", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        environment = os.environ | variables
        started.append(psutil.Popen(command, cwd=tmp_path, env=environment, **pipes))
        return started[-1]

    yield driver
    for process in started:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
        process.communicate()
