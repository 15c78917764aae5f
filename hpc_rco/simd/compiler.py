"""Compile kernels with Numba, once for all processes, into a cache that is safe to share.

Numba's own cache sits beside the source, which may be read-only, and misses edits to the helpers
that a kernel inlines. So each kernel gets a folder in the user's cache, named after its source,
the helpers, the CPU, the compiler and whether bounds are checked. With no writable folder, every
process compiles for itself.
"""

import fcntl
import functools
import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.extending import is_jitted

from hpc_rco.simd.bounds import CHECKED

log = logging.getLogger(__name__)

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


def _digest(*parts: object) -> str:
    return hashlib.sha1(repr(parts).encode(), usedforsecurity=False).hexdigest()[:16]


@functools.cache
def _cache_root() -> Path | None:
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    scratch = Path(tempfile.gettempdir(), f"hpc_rco-{os.getuid()}")
    chosen = os.environ.get("HPC_RCO_CACHE")
    for root in ([Path(chosen)] if chosen else []) + [Path(user, "hpc_rco"), scratch]:
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code: in a shared temporary folder, trust only our own.
            if os.access(root, os.W_OK) and (root != scratch or root.stat().st_uid == os.getuid()):
                return root
    return None


@functools.cache
def _fingerprint(source: str, *helpers: str) -> str:
    files = [*map(Path, (source, *helpers)), *sorted(Path(__file__).parent.glob("*.py"))]
    cpu = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    stamp = os.stat(source).st_mtime  # Numba discards its cache when this changes
    compiler = numba.__version__, sys.version, CHECKED
    return _digest([f.read_bytes() for f in files], source, stamp, cpu, compiler)


def _folder_name(function: Any) -> str:
    """Changes with the kernel's module, and with the helpers and named tuples that it imports."""
    source, names = function.__code__.co_filename, function.__globals__.values()
    helpers = {value.py_func.__code__.co_filename for value in names if is_jitted(value)}
    # Numba knows a named tuple by its class, and would not notice that its fields have moved.
    imported = [v for v in names if isinstance(v, type) and v.__module__ != function.__module__]
    fields = [getattr(value, "_fields", None) for value in imported if issubclass(value, tuple)]
    return _digest(_fingerprint(source, *sorted(helpers - {source})), fields)


@functools.cache
def _announce() -> None:
    log.info("note: compiling kernels for this CPU, which takes up to a minute, once")


def kernel(function: Any = None, *, reassociate: bool = False) -> Callable[..., Any]:
    """Compile `function` on first use. Its folder also tracks the modules that helpers come from.

    `reassociate` lets the compiler reorder sums, which it must to vectorise a plain loop of them.
    """
    if function is None:
        return functools.partial(kernel, reassociate=reassociate)
    options = {**_OPTIONS, "fastmath": {"contract", "reassoc", "nsz"}} if reassociate else _OPTIONS
    root = _cache_root()
    if root is None:
        return numba.njit(**options)(function)
    folder = root / _folder_name(function)
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
    compile_or_load = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        """The first process compiles while the rest wait, then load. None waits on MPI."""
        done = folder / f"{function.__name__}-{_digest(str(signature))}.done"
        if done.exists():
            return compile_or_load(signature)
        _announce()
        with open(folder / f"{function.__name__}.lock", "w") as lock:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            if not done.exists():
                compiled = compile_or_load(signature)
                done.touch()
                return compiled
        return compile_or_load(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is compiled into each kernel that calls it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)
