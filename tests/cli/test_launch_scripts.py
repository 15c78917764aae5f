"""What the launch scripts ask of srun and mpiexec, which stand-ins here only print."""

import os
import shutil
import subprocess
import sys

import pytest
from problems import ROOT

CRAY = "MPI VERSION    : CRAY MPICH version 8.1.28.29 (ANL base 3.4a2)"
INTEL = "Intel(R) MPI Library 2021.11 for Linux* OS"
OPEN_MPI = "Open MPI v4.1.4, package: Debian OpenMPI"
MPICH = "MPICH Version: 4.2.0\nMPICH configure: --prefix=/usr"


def program(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def output(folder, command, **variables):
    env = {"PATH": f"{folder}/bin:{os.defpath}", "HPC_RCO_VENV": str(folder), **variables}
    return subprocess.check_output(command, env=env, text=True, cwd=ROOT, timeout=60).split()


@pytest.mark.parametrize(
    ("library", "default", "variables", "expected"),
    [
        (CRAY, "cray_shasta", {}, None),
        (CRAY, "none", {}, None),
        (INTEL, "pmix", {}, None),
        (INTEL, "none", {"I_MPI_PMI_LIBRARY": "/usr/lib64/libpmi.so"}, None),
        (INTEL, "none", {"I_MPI_PMI_LIBRARY": "/usr/lib64/libpmi2.so"}, "pmi2"),
        (INTEL, "(null)", {}, "pmi2"),
        (OPEN_MPI, "none", {}, "pmix"),
        (OPEN_MPI, "pmix_v4", {}, None),
        (OPEN_MPI, "none", {"SLURM_MPI_TYPE": "pmi2"}, None),
        (MPICH, "pmix", {}, "pmi2"),
        (MPICH + " --with-pmix=/usr", "pmix", {}, None),
    ],
)
def test_the_sites_mpi_plugin_stands_unless_the_library_needs_another(
    tmp_path, library, default, variables, expected
):
    program(tmp_path / "bin/python", f"echo '{library}'")
    program(tmp_path / "bin/scontrol", f"echo 'MpiDefault              = {default}'")
    program(tmp_path / "bin/srun", "echo none pmi2 pmix")
    script = 'set -eo pipefail; here=launch/slurm; source $here/common.sh; echo "${launcher[@]}"'
    words = output(tmp_path, ["bash", "-c", script], **variables)
    chosen = [word.removeprefix("--mpi=") for word in words if word.startswith("--mpi")]
    assert chosen == ([expected] if expected else [])


def test_only_a_job_that_fills_the_machine_is_pinned(tmp_path):
    if len(os.sched_getaffinity(0)) != os.cpu_count():
        pytest.skip("needs the whole machine")
    shutil.copytree(ROOT / "launch", tmp_path / "launch")
    program(tmp_path / "launch/setup", "")
    program(tmp_path / "bin/python", f'exec {sys.executable} "$@"')
    program(tmp_path / "bin/mpiexec", 'echo "$2" "${OMPI_MCA_hwloc_base_binding_policy:-pinned}"')
    cores, policy = output(tmp_path, [tmp_path / "launch/run", "job.toml"])
    assert policy == "pinned"
    one = [tmp_path / "launch/run", "-n", "1", "job.toml"]
    assert output(tmp_path, one) == ["1", "pinned" if cores == "1" else "none"]
    assert output(tmp_path, one, OMPI_MCA_hwloc_base_binding_policy="core") == ["1", "core"]
