import re
import signal
import subprocess
import sys
from pathlib import Path

import dask
import pytest
import yaml

EXAMPLES = Path(__file__).parents[3] / "deploy" / "clusters"
SLURM = 'kind = "slurm"\ncores = 4\nmemory = "8GB"\n'


@pytest.fixture
def dry_run(cli):
    def dry_run(text, *arguments):
        Path("cluster.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        small = ("--set=resolution=16", "--set=realizations=50")
        answer = cli(
            "run", "escape-times", "--cluster=cluster.toml", "--dry-run", *small, *arguments
        )
        assert [path.name for path in Path().iterdir()] == ["cluster.toml"]
        status, script, messages = answer
        return status, re.sub(r"\.tgpe-\w+", "KEYS", script), messages

    return dry_run


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p normal", "#SBATCH --cpus-per-task=16", "#SBATCH -t 04:00:00"]),
        ("pbs", ["#PBS -q workq", "#PBS -l select=1:ncpus=16:mem=30GB", "#PBS -e tgpe-logs/"]),
        ("sge", ["#$ -q all.q", "#$ -l h_rt=04:00:00", "#$ -pe smp 16"]),
        ("lsf", ["#BSUB -q normal", "#BSUB -n 16", "#BSUB -M 32000", "#BSUB -W 04:00"]),
        ("htcondor", ["MY.DaskWorkerCores = 4", "LogDirectory = tgpe-logs", "Queue"]),
    ],
)
def test_the_job_script_of_each_example(dry_run, kind, lines):
    status, script, messages = dry_run((EXAMPLES / f"{kind}.toml").read_text())
    assert (status, [line for line in lines if line not in script.splitlines()]) == (0, []), (
        messages
    )
    assert f"exec {sys.executable} -P -m " in script and "tls://SCHEDULER" in script
    assert "--nthreads 1 " in script and f"up to 10 {kind} jobs" in script


def test_a_queue_leaves_ctrl_c_alone(dry_run):
    assert dry_run(SLURM)[0] == 0
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_pods_of_the_kubernetes_example_run_commands_that_exist(dry_run):
    status, output, messages = dry_run((EXAMPLES / "kubernetes.toml").read_text())
    assert status == 0, messages
    spec = yaml.safe_load(output.partition("\n\n")[2])["spec"]
    assert (spec["worker"]["replicas"], spec["idleTimeout"]) == (10, 300)
    for part in ("scheduler", "worker"):
        (container,) = spec[part]["spec"]["containers"]
        assert container["args"][:2] == ["dask", part]
        assert container["env"][0]["valueFrom"]["secretKeyRef"]["name"] == "s3"


def test_the_file_wins_over_dasks_configuration_which_fills_the_rest(dry_run):
    with dask.config.set({"jobqueue.slurm.queue": "site", "jobqueue.slurm.memory": "5GiB"}):
        script = dry_run('kind = "slurm"\ncores = 2\nqueue = "mine"')[1]
    assert "#SBATCH -p mine" in script and "#SBATCH --mem=5G" in script


def test_a_file_as_people_save_it(dry_run):
    typed = '[Slurm]\r\nCores = 4.0\r\nMemory = “8GB”\r\nwalltime = 00:30:00\r\nnanny = "True"\r\n'
    assert (
        dry_run(typed.encode("utf-16"))[1].partition("#!")[2]
        == (dry_run(SLURM + 'walltime = "00:30:00"')[1].partition("#!")[2])
    )


def test_a_folders_name_stays_one_word_and_runs_nothing(dry_run):
    folder = 'my "files"; $(echo run) `echo run`'
    script = dry_run(SLURM + f"local_directory = '$HOME/{folder}'")[1]
    arguments = script.strip().splitlines()[-1].partition("dask_worker")[2]
    shown = subprocess.run(
        ["bash", "-c", f"printf '%s\\n' {arguments}"], capture_output=True, text=True
    )
    assert f"{Path.home()}/{folder}" in shown.stdout.splitlines()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set=resolution=128"], "--nthreads 1 --memory-limit 1.86GiB --nworkers 4"),
        (["--set=resolution=128", "--threads=2"], "--nthreads 2 --memory-limit 3.73GiB"),
        (["--set=resolution=128", "--set=realizations=1", "--set=temperature=1"], "--nthreads 4"),
        (["--set=resolution=384"], "--nthreads 4 --memory-limit 7.45GiB"),
    ],
)
def test_a_job_has_as_many_processes_as_its_cores_and_memory_hold(dry_run, arguments, words):
    assert words in dry_run(SLURM, *arguments)[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("cores = 4", "Add a line kind"),
        ('kind = "slrum"', "Did you mean 'slurm'?"),
        ('kind = "slurm"\ncores = 4', "Add the memory"),
        ('kind = "slurm"\nmemory = "8GB"', "Add the cores"),
        ('kind = "slurm"\ncores = 4\nmemory = 8', "with its unit"),
        ('kind = "slurm"\ncores = 4\nmemory = "100MB"', "needs about"),
        (SLURM + 'waltime = "1:00:00"', "Did you mean 'walltime'?"),
        (SLURM + "walltime = 48:00:00", "in quotes"),
        (SLURM + "maximum_jobs = 0", "1 or more"),
        (SLURM + "n_workers = 3", "up to maximum_jobs"),
        (SLURM + "processes = 8", "must not exceed"),
        (SLURM + 'queue = "a\\necho run"', "one word"),
        (SLURM + "nanny = false", "processes = 1"),
        (SLURM + 'walltime = "soon"', 'like "48h"'),
        ('kind = "kubernetes"', "Add a line image"),
        ('kind = "kubernetes"\nimage = "a"\nresources = "2Gi"', "resources must read"),
        ('kind = "kubernetes"\nimage = "a"\nenv = ["A=1"]', "env must read"),
    ],
)
def test_a_faulty_file_gets_its_cause_in_one_line(dry_run, text, words):
    status, _, messages = dry_run(text)
    assert (status, messages.count("\n"), words in messages) == (2, 1, True), messages


@pytest.mark.parametrize(
    ("kind", "walltime", "line"),
    [
        ("slurm", '"48h"', "#SBATCH -t 48:00:00"),
        ("slurm", '"2-00:00:00"', "#SBATCH -t 48:00:00"),
        ("lsf", '"04:00:00"', "#BSUB -W 04:00"),
        ("lsf", '"4:30"', "#BSUB -W 04:30"),
        ("sge", '"90min"', "#$ -l h_rt=01:30:00"),
    ],
)
def test_a_walltime_is_spelled_as_its_queue_wants(dry_run, kind, walltime, line):
    _, script, messages = dry_run(SLURM.replace("slurm", kind) + f"walltime = {walltime}")
    assert (line in script.splitlines(), "warning" in messages) == (True, False), messages


def test_a_bare_walltime_is_told_what_it_means(dry_run):
    assert "walltime = 48 means 48 min" in dry_run(SLURM + "walltime = 48")[2]


def test_an_open_cluster_is_told_what_that_means(dry_run):
    _, script, messages = dry_run(SLURM + "security = false")
    assert "tcp://SCHEDULER" in script and "security = false" in messages


def test_workers_show_dasks_pages_only_when_asked(dry_run):
    assert "--no-dashboard" in dry_run(SLURM)[1]
    asked = SLURM + 'scheduler_options = { dashboard_address = ":8787" }'
    assert "--no-dashboard" not in dry_run(asked)[1]


def test_the_driver_has_a_small_job_of_its_own(dry_run):
    text = SLURM + 'queue = "big"\n[driver]\nqueue = "serial"\nwalltime = "2h"'
    driver, _, workers = dry_run(text, "--detach")[1].partition("# The workers")
    lines = {"#SBATCH -p serial", "#SBATCH --cpus-per-task=1", "#SBATCH -t 02:00:00"}
    assert lines <= set(driver.splitlines())
    assert {"#SBATCH -p big", "#SBATCH --cpus-per-task=4"} <= set(workers.splitlines())
