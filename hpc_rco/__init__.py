"""Topology optimization for thousands of load scenarios.

The names in `__all__` are the public API. They load on first use, so that importing the package
starts no MPI, and a result can be read where there is no PETSc.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from hpc_rco.errors import Error, InputError, SetupError, SolverError, StorageError
from hpc_rco.version import __version__

if TYPE_CHECKING:
    from hpc_rco.api import (
        Config,
        Result,
        evaluate,
        finish,
        load_config,
        make_config,
        optimize,
        read_result,
        verify,
    )

__all__ = [
    "Config",
    "Error",
    "InputError",
    "Result",
    "SetupError",
    "SolverError",
    "StorageError",
    "__version__",
    "evaluate",
    "finish",
    "load_config",
    "make_config",
    "optimize",
    "read_result",
    "verify",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module("hpc_rco.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
