"""What the environment says about mpiexec or srun, before MPI has started."""

import os
import sys
from contextlib import suppress
from pathlib import Path

#: The variables for the size and the rank. The innermost launcher comes first.
_VARIABLES = [
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
]


def launched_as() -> tuple[int, int] | None:
    """How many copies a launcher started and which one this is, or None without a launcher."""
    for size, rank in _VARIABLES:
        # A shell from `srun --pty` has the step's variables, but runs our program once.
        interactive = size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
        if os.environ.get(size, "").isdecimal() and not interactive:
            return int(os.environ[size]), int(os.environ.get(rank) or 0)
    return None


def yield_if_oversubscribed() -> None:
    """Open MPI's waiting ranks give up a shared core by themselves, and MPICH's spin on it."""
    if int(os.environ.get("MPI_LOCALNRANKS") or 1) > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")


def is_first_copy() -> bool:
    return (launched_as() or (1, 0))[1] == 0


def output_is_terminal() -> bool:
    """Open MPI gives ranks a terminal even if it writes to a file, so ask the launcher itself."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if launched_as() is None:
        return sys.stdout.isatty()
    process = Path(f"/proc/{os.getppid()}")
    with suppress(OSError):
        for _ in range(3):
            if (
                (process / "comm")
                .read_text()
                .startswith(("mpiexec", "mpirun", "orterun", "prterun"))
            ):
                return os.readlink(process / "fd/1").startswith(("/dev/pts/", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return False
