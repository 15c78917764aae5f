"""From a TOML file or plain tables, with overrides, to a checked `Config`."""

import datetime
import os
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from hpc_rco.config.regions import Region
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.text import read_text

_SIZE_LIMIT = 16 << 20
#: Keys that name files, beside each region's `body`.
_PATHS = ["mesh.file", "scenarios.table", "scenarios.file"]
#: Keys that exclude each other. An override of one side removes the other side from the file.
_RIVALS = {
    "mesh": [{"cells", "size"}, {"file", "dialect", "cell_size", "bodies"}],
    "scenarios": [{"count"}, {"table", "columns", "scale"}, {"file"}],
    "continuation": [{"stages"}, {"penalty", "beta"}],
}


def load_config(path: str | os.PathLike, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read a TOML config. `overrides` maps dotted keys, such as "design.radius", to values."""
    path = Path(path)
    text = read_text(path, _SIZE_LIMIT)
    try:
        tables = plain(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        hint = "; write a Windows path with / or in single quotes" if "\\" in text else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error
    _refuse_escaped_paths(tables, path)
    try:
        return _build(tables, overrides or {}, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def make_config(tables: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Config:
    """A config from nested dicts shaped like the TOML file. Paths start at the working folder."""
    return _build(plain(tables), overrides or {}, Path())


def named_files(config: Config) -> dict[str, Path]:
    """The input files, by dotted key."""
    return {dotted: Path(table[key]) for dotted, table, key in _paths(config.tables())}


def named_sets(config: Config) -> set[str]:
    """The sets of the mesh file that any region names."""
    regions = [table for _, model, table in _nested(config.tables()) if model is Region]
    return {region["set"] for region in regions if "set" in region}


def _nested(value: Any, model: Any = Config, key: str = "") -> Iterator[tuple[str, type, dict]]:
    """Each table within `value` that the schema knows: its dotted key, its model and itself."""
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _nested(item, model, f"{key}[{index}]")
    elif isinstance(value, dict):
        yield key, model, value
        for name, item in value.items():
            field = model.model_fields.get(name)
            if field and (inner := table_in(field.annotation)):
                yield from _nested(item, inner, f"{key}.{name}".lstrip("."))


def _paths(tables: dict) -> Iterator[tuple[str, dict, str]]:
    """Each name of a file: its dotted key, the table that holds it, and its key there."""
    for dotted, model, table in _nested(tables):
        for key, value in table.items():
            is_path = key == "body" if model is Region else f"{dotted}.{key}" in _PATHS
            if is_path and isinstance(value, str):
                yield f"{dotted}.{key}", table, key


def full_key(key: str) -> str:
    """With its table in front, if it has none and just one table has such a key."""
    tables = {name: table_in(field.annotation) for name, field in Config.model_fields.items()}
    homes = [name for name, table in tables.items() if table and key in table.model_fields]
    return f"{homes[0]}.{key}" if len(homes) == 1 and key not in tables else key


def parse_value(text: str) -> Any:
    """A TOML value, a number such as .5, or else the text itself."""
    if re.fullmatch(r"\s*[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?\s*", text):
        return float(text)
    try:
        return plain(tomllib.loads(f"value = {text}")["value"])
    except tomllib.TOMLDecodeError:
        return text.strip()


def _build(tables: dict, overrides: Mapping[str, Any], folder: Path) -> Config:
    _drop_rivals(tables, overrides)
    for key, value in overrides.items():
        _override(tables, key, plain(value))
    for _, table, key in _paths(tables):
        table[key] = _locate(table[key], folder)
    try:
        return Config.model_validate(tables)
    except ValidationError as error:
        raise InputError(_explain(error, tables)) from None


def _locate(name: str, folder: Path) -> str:
    path = folder / os.path.expanduser(name)
    if "\\" in name and not os.path.exists(path):
        path = folder / name.replace("\\", "/")
    return os.path.abspath(path)


def _refuse_escaped_paths(tables: dict, path: Path) -> None:
    for dotted, table, key in _paths(tables):
        if re.search(r"[\x00-\x1f]", name := table[key]):
            raise InputError(
                f"{path}: {dotted} = {name!r} holds an escape such as \\t; "
                "write a Windows path with / or in single quotes"
            )


def plain(value: Any) -> Any:
    """A copy of `value` in the types that the schema takes."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, os.PathLike | datetime.time) else value


def _drop_rivals(tables: dict, overrides: Mapping[str, Any]) -> None:
    for table, sides in _RIVALS.items():
        chosen = [side for side in sides if any(f"{table}.{key}" in overrides for key in side)]
        if chosen and isinstance(tables.get(table), dict):
            for key in set().union(*sides) - set().union(*chosen):
                tables[table].pop(key, None)


def _override(tables: dict, key: str, value: Any) -> None:
    """Set a dotted key. In a list of tables, a part is a position from 0 or a load's name."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    holder: Any = tables
    for depth, part in enumerate(parts):
        step: Any = part
        if isinstance(holder, list):
            names = [item.get("name") if isinstance(item, dict) else None for item in holder]
            step = names.index(part) if part in names else int(part) if part.isdecimal() else -1
            if not 0 <= step < len(holder):
                raise InputError(f"cannot set {key}: {'.'.join(parts[:depth])} has no entry {part}")
        elif not isinstance(holder, dict):
            raise InputError(f"cannot set {key}: {'.'.join(parts[:depth])} is not a table")
        if depth == len(parts) - 1:
            holder[step] = value
        else:
            holder = holder[step] if isinstance(holder, list) else holder.setdefault(step, {})


def table_in(annotation: Any) -> type[BaseModel] | None:
    """The table that a field holds, alone, in a list or as one choice among others."""
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(table_in, typing.get_args(annotation))), None)


def _follow(location: tuple, tables: dict) -> tuple[str, list[str]]:
    """The dotted key of an error's location, and the keys of the table that it is in."""
    key, known = "", []
    model: type[BaseModel] | None = Config
    value: Any = tables
    for depth, part in enumerate(location):
        if isinstance(part, int) and isinstance(value, list):
            key, value = f"{key}[{part}]", value[part]
        elif isinstance(value, dict) and model:
            fields = model.model_fields
            if part in value or (part in fields and depth == len(location) - 1):
                key, value, known = f"{key}.{part}", value.get(part), list(fields)
                model = table_in(fields[part].annotation) if part in fields else None
    return key.lstrip("."), known


def _explain(error: ValidationError, tables: dict) -> str:
    """One sentence for the first fault. A misspelt key goes first, since it causes others."""
    faults = [(fault, *_follow(fault["loc"], tables)) for fault in error.errors()]
    for fault, key, known in faults:
        if fault["type"] == "extra_forbidden":
            if (meant := full_key(key)) != key:
                return f"unknown key {key}; did you mean '{meant}'?"
            return f"unknown key {key}; {suggest(str(fault['loc'][-1]), known)}"
    # A key that takes several types reports one fault for each: prefer the type that was meant.
    related = [entry for entry in faults if entry[1].startswith(faults[0][1])]
    fault, key, _ = max(related, key=lambda e: (len(e[1]), not e[0]["type"].endswith("_type")))
    if fault["type"] == "missing":
        return f"{key} is missing"
    if fault["type"] == "value_error":
        return f"{key}: {fault['msg'].removeprefix('Value error, ')}"
    if fault["type"] == "list_type" and key in ("loads", "supports"):
        return f"{key} is a list of tables: write [[{key}]] above each"
    rule = re.sub(r"dictionary or instance of \w+", "table", fault["msg"])
    rule = rule.replace("Input should", "it should").replace(" after validation", "")
    return f"{key} = {fault['input']!r} is not allowed: {rule}"
