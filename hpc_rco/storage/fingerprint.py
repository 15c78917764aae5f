"""What makes a problem the same problem, so that a run is resumed on no other."""

import hashlib
from pathlib import Path
from typing import Any

from hpc_rco.config.loading import make_config, named_files
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.helpers.text import check_file

#: These change how a run proceeds, but not what it solves. Files count by content, not by name.
_FREE = (
    "units",
    "run.",
    "solver.",
    "continuation.max_iterations",
    "continuation.last_iterations",
    "continuation.tolerance",
    "continuation.adaptive",
)
#: The mesh formats whose content may lie in further files, which the config does not name. Any
#: other is known by its bytes, so a reader that learns to take more from it stops no resume.
_WITH_FURTHER_FILES = (".inp", ".xdmf", ".xmf", ".node", ".ele", ".bdf", ".nas", ".fem", ".dat")


def _flatten(value: Any, key: str = "") -> dict[str, Any]:
    if isinstance(value, dict):
        items = [(f"{key}.{name}".lstrip("."), item) for name, item in value.items()]
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        items = [(f"{key}[{index}]", item) for index, item in enumerate(value)]
    else:
        return {key: value}
    return {flat: leaf for name, item in items for flat, leaf in _flatten(item, name).items()}


def fingerprint(config: Config, mesh_digests: dict[str, str]) -> dict[str, Any]:
    """The config, and digests of the files that it reads. Callers may add further `contents`."""
    includes = (config.mesh.file or "").lower().endswith(_WITH_FURTHER_FILES)
    contents = dict(mesh_digests) if includes else {}
    for key, path in named_files(config).items():
        check_file(path)
        with path.open("rb") as file:
            contents[f"the content of {key}"] = hashlib.file_digest(file, "sha256").hexdigest()
    return {"config": config.tables(), "contents": contents}


def refuse_changes(stored: dict[str, Any], current: dict[str, Any], folder: Path) -> None:
    # Through the schema, so that a key added since the checkpoint was written gets its default.
    earlier = make_config(stored["config"])
    old, new = _flatten(earlier.tables()), _flatten(current["config"])
    if "design.radius" in new and (radius := stored["contents"].get("the filter's radius")):
        old.setdefault("design.radius", radius)  # to state what it was changes nothing
    changes = [
        f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
        and not key.startswith(_FREE)
        and not (key in named_files(earlier) and key in new)
    ]
    changes += [
        f"{what} has changed"
        for what, digest in current["contents"].items()
        if stored["contents"].get(what, digest) != digest
    ]
    if changes:
        raise another_problem(folder, changes)


def another_problem(folder: Path, changes: list[str]) -> InputError:
    return InputError(
        f"{folder} holds a different problem, which cannot be resumed: {'; '.join(changes[:8])}. "
        "Undo that, or start anew with another --output and perhaps --design"
    )
