"""Start MPI, PETSc and SLEPc, in the order that every stack accepts."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpc_rco.errors import SetupError


def _require_real_doubles(scalar: type) -> None:
    kind: np.dtype = np.dtype(scalar)
    if kind != np.float64:
        numbers = "complex numbers" if kind.kind == "c" else "another precision than double"
        raise SetupError(
            f"this PETSc was built for {numbers} ({kind}), and hpc_rco needs real numbers in "
            "double precision. Load such a build of petsc4py and slepc4py, or point PETSC_DIR and "
            "SLEPC_DIR to one; Debian's are python3-petsc4py-real and python3-slepc4py-real"
        )


try:
    from mpi4py import MPI  # isort: skip  # the prebuilt PETSc needs MPI loaded first
    import petsc4py

    petsc4py.init([])  # does nothing if the command line has already passed its options
    from petsc4py import PETSc
except (ImportError, RuntimeError) as error:
    raise SetupError.no_petsc(error) from error

# Before SLEPc loads, since one that was built for real numbers may crash on this PETSc.
_require_real_doubles(PETSc.ScalarType)
try:
    from slepc4py import SLEPc
except (ImportError, RuntimeError) as error:
    raise SetupError.no_petsc(error) from error

__all__ = ["MPI", "PETSc", "SLEPc", "configure", "released", "versions"]


@contextmanager
def released(*handles: Any) -> Iterator[tuple[Any, ...]]:
    """Destroy PETSc handles after the block. Parallel ones that are merely dropped stay queued.

    An exception may be on one process alone, where a collective call would hang, so it skips this.
    """
    yield handles
    for handle in handles:
        handle.destroy()


def configure(solver: Any, defaults: dict[str, object]) -> None:
    """Set up a KSP from the options database, with `defaults` for what the user left unset.

    The defaults leave the database again, so they never reach the caller's own PETSc objects.
    """
    options = PETSc.Options(solver.getOptionsPrefix())
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options[name] = defaults[name]
    try:
        solver.setFromOptions()
        solver.setUp()
    finally:
        for name in added:
            options.delValue(name)


def versions() -> dict[str, str]:
    vendor, release = MPI.get_vendor()
    return {
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
    }
