"""The exceptions that hpc_rco raises on purpose. Each is raised on all ranks together."""

import difflib
from collections.abc import Iterable


class Error(Exception):
    """A failure with a message that is meant for the user."""


class InputError(Error, ValueError):
    """The config, a file that it names or an argument cannot be used."""


class ImpossibleError(InputError):
    """No design can meet a limit."""


class SolverError(Error, RuntimeError):
    """A linear solve or the SVD failed, and no fallback recovered it."""


class StorageError(Error, OSError):
    """A result or a checkpoint could not be written."""


class SetupError(Error, ImportError):
    """MPI, PETSc or SLEPc is missing or does not work."""

    @classmethod
    def no_petsc(cls, cause: Exception) -> "SetupError":
        return cls(
            f"MPI, PETSc and SLEPc are needed for this, and one did not load ({cause}). "
            "In a checkout, run launch/setup. Otherwise load your site's petsc4py and slepc4py, "
            "or install hpc_rco with the extra [prebuilt] (Python 3.12+ on x86-64 Linux) "
            "or [petsc] (builds PETSc)."
        )


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, and the choices."""
    names = list(known)
    nearest = difflib.get_close_matches(word, names, n=1)
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return (f"did you mean '{nearest[0]}'? " if nearest else "") + f"(known: {listed or 'none'})"
