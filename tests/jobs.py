"""Start the program as a user does."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from hpc_rco.config.writing import config_text

MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))


def start(folder, *words, ranks=1, env=None, program=("-m", "hpc_rco"), **options):
    """os.environ lacks what this process's own MPI has set, which would confuse another mpiexec."""
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *program, *map(str, words)],
        cwd=folder,
        env={**os.environ, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def kill(job):
    """Open MPI puts each rank in a process group of its own, and MPICH in a session."""

    def family(pid):
        with suppress(OSError):
            children = [
                c
                for task in Path(f"/proc/{pid}/task").iterdir()
                for c in (task / "children").read_text().split()
            ]
            return [pid] + [p for child in children for p in family(int(child))]
        return [pid]

    for pid in family(job.pid):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    job.communicate()


def finish(job, timeout=200):
    try:
        out, err = job.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(job)
        raise
    return subprocess.CompletedProcess(job.args, job.returncode, out, err)


def run(folder, *words, status=0, **options):
    done = finish(start(folder, *words, **options))
    assert done.returncode == status, done.stdout + done.stderr
    return done


def wait_for(condition, timeout=200):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def save(folder, config, name="job.toml"):
    (folder / name).write_text(config_text(config))
    return name


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def table(path):
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []
