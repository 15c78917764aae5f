"""The batch scripts on a real SLURM of one node, which listens on loopback alone."""

import os
import shutil
import socket
import subprocess
import sys

import jobs
import pytest
from problems import ROOT, cantilever, merged

PATH = os.environ["PATH"] + ":/usr/sbin"
pytestmark = pytest.mark.skipif(
    os.geteuid()
    or not all(
        shutil.which(name, path=PATH) for name in ("munged", "slurmctld", "slurmd", "sbatch")
    ),
    reason="needs SLURM's daemons, and root to start them",
)

SETTINGS = """ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
AuthInfo=socket={folder}/munge,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
KillOnBadExit=1
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    """Runs a command against the cluster, and returns what it prints."""
    folder = tmp_path_factory.mktemp("slurm")
    host, ports = socket.gethostname().split(".")[0], [free_port(), free_port()]
    (folder / "slurm.conf").write_text(SETTINGS.format(host=host, ports=ports, folder=folder))
    (folder / "key").write_bytes(os.urandom(64))
    (folder / "key").chmod(0o600)
    env = {**os.environ, "PATH": PATH, "SLURM_CONF": str(folder / "slurm.conf")}
    env["HPC_RCO_VENV"] = sys.prefix

    def call(*words, cwd=folder):
        return subprocess.run(
            list(map(str, words)), cwd=cwd, env=env, capture_output=True, text=True, timeout=60
        ).stdout.strip()

    def daemon(*words):
        with (folder / f"{words[0]}.log").open("w") as log:
            daemons.append(
                subprocess.Popen(words, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            )

    daemons = []
    try:
        files = (
            f"--{kind}-file={folder}/{name}"
            for kind, name in (("key", "key"), ("pid", "munge.pid"), ("seed", "seed"))
        )
        daemon("munged", "--foreground", "--force", f"--socket={folder}/munge", *files)
        jobs.wait_for((folder / "munge").exists, 30)
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D")
        jobs.wait_for(lambda: call("sinfo", "-h", "-o", "%t") == "idle", 60)
        yield call
        call("scancel", "--partition=all")
    finally:
        for process in daemons[::-1]:
            process.terminate()
            process.wait(30)


def wait_until_empty(slurm):
    jobs.wait_for(lambda: not slurm("squeue", "-h"))


def test_a_signalled_job_checkpoints_requeues_itself_and_finishes(slurm, tmp_path):
    name = jobs.save(tmp_path, cantilever(continuation={"max_iterations": 10**6}))
    job = slurm(
        "sbatch", "--parsable", "-n", 2, ROOT / "launch/slurm/job.sbatch", name, cwd=tmp_path
    )
    folder, log = tmp_path / f"results/job-{job}", tmp_path / f"slurm-{job}.out"
    jobs.wait_for(lambda: len(jobs.table(folder / "history.csv")) > 2, 100)
    # The limit may change between jobs, so the first cannot finish early and the second can.
    jobs.save(tmp_path, cantilever(continuation={"max_iterations": 1}))
    slurm("scancel", "--signal=USR1", job)
    wait_until_empty(slurm)
    state = slurm("scontrol", "show", "job", job)
    assert all(text in state for text in ("JobState=COMPLETED", "Restarts=1")), log.read_text()
    assert all(text in log.read_text() for text in ("as SIGUSR1 asks", "resuming after iteration"))
    assert "Terminating" not in log.read_text()  # as srun says when KillOnBadExit acts
    summary = jobs.summary(folder)
    assert (summary["status"], summary["ranks"]) == ("iteration_limit", 2)
    assert [int(row["iteration"]) for row in jobs.table(folder / "history.csv")] == list(
        range(1, summary["iterations"] + 1)
    )


def test_a_process_that_exits_first_with_75_gets_no_other_killed(slurm, tmp_path):
    (tmp_path / "job.sh").write_text(
        f"#!/bin/bash\nhere={ROOT}/launch/slurm\nsource $here/common.sh\n"
        """"${launcher[@]}" sh -c '[ $SLURM_PROCID = 1 ] || { sleep 1; touch whole; }; exit 75'\n"""
        "echo $? >status\n"
    )
    slurm("sbatch", "-n", 2, "job.sh", cwd=tmp_path)
    wait_until_empty(slurm)
    assert (tmp_path / "status").read_text() == "75\n"
    assert (tmp_path / "whole").exists()


def test_a_job_array_sweeps_and_separate_jobs_make_a_scaling_study(slurm, tmp_path):
    name = jobs.save(tmp_path, merged(cantilever(), problem={"minimize": "mean_std"}))
    submit = ROOT / "launch/slurm/submit"
    slurm(
        submit,
        "--ntasks=1",
        "--array=0-1",
        "sweep",
        name,
        "std_factor=0,2",
        "--output",
        "sweep",
        cwd=tmp_path,
    )
    slurm(submit, "weak", "1,2", name, "--iterations", 2, "--output", "weak", cwd=tmp_path)
    wait_until_empty(slurm)
    logs = "".join(path.read_text() for path in tmp_path.glob("slurm-*.out"))
    assert [row["problem.std_factor"] for row in jobs.table(tmp_path / "sweep/sweep.csv")] == [
        "0",
        "2",
    ], logs
    assert [(row["ranks"], row["cells"]) for row in jobs.table(tmp_path / "weak/scaling.csv")] == [
        ("1", "48"),
        ("2", "96"),
    ], logs
