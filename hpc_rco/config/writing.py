"""A config as TOML text."""

import json
import re
from typing import Any


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    return (
        f"[{', '.join(map(toml_value, value))}]"
        if isinstance(value, list)
        else json.dumps(value, ensure_ascii=False)
    )


def config_text(tables: dict[str, Any]) -> str:
    plain = {key: value for key, value in tables.items() if not isinstance(value, dict | list)}
    lines = [f"{key} = {toml_value(value)}" for key, value in plain.items()]
    for name, content in tables.items():
        if name in plain:
            continue
        for table in content if isinstance(content, list) else [content]:
            lines.append(f"\n[[{name}]]" if isinstance(content, list) else f"\n[{name}]")
            lines += [
                f"{key} = {toml_value(value)}"
                for key, value in table.items()
                if value not in ([], {})
            ]
    return "\n".join(lines).lstrip()
