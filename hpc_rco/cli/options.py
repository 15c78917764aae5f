"""The arguments that every verb with a config shares."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hpc_rco.config.loading import parse_value
from hpc_rco.errors import InputError
from hpc_rco.storage.folder import default_folder


def overrides(arguments: Namespace) -> dict[str, Any]:
    pairs = [setting.partition("=") for setting in arguments.set]
    for key, equals, _ in pairs:
        if not equals:
            raise InputError(f"--set {key} needs the form table.key=VALUE")
    return {key.strip(): parse_value(value) for key, _, value in pairs}


def design(arguments: Namespace) -> float | str | None:
    with suppress(TypeError, ValueError):
        return float(arguments.design)
    return arguments.design


def output_folder(arguments: Namespace, suffix: str = "") -> Path:
    """--resume and --collect go to the newest default folder, and --overwrite to the first."""
    name = arguments.config.stem + suffix
    if arguments.output or arguments.overwrite:
        return arguments.output or Path("results", name)
    return default_folder(
        name, any(getattr(arguments, flag, False) for flag in ("resume", "collect"))
    )


@contextmanager
def removed_if_unused(folder: Path, arguments: Namespace) -> Iterator[None]:
    """Leave no empty folder behind after bad input, unless the user made it."""
    is_ours = not (arguments.output and folder.exists())
    try:
        yield
    except InputError:
        if is_ours:
            with suppress(OSError):
                folder.rmdir()
        raise
