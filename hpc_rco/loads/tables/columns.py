"""Which column of a table is which load: by its name, or as scenarios.columns says."""

import logging
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.errors import InputError, suggest

log = logging.getLogger(__name__)

T = TypeVar("T")

_UNIT = re.compile(r"[\[(][^\])]{0,200}[\])]\s*$")
_WEIGHT = re.compile(r"weight([\[(][-%1]?[\])])?")  # and so not a mass, as Weight [kg] is


def key(name: str) -> str:
    """A name without its case and spaces."""
    return re.sub(r"[\s\u200b\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold()


def listed(names: list[str]) -> str:
    shown = [name.strip()[:60] for name in names if name.strip()]
    return ", ".join(shown[:40]) + (", ..." if len(shown) > 40 else "")


def is_weight(title: str) -> bool:
    return bool(_WEIGHT.fullmatch(key(title.lstrip("# "))))


class Header:
    """The columns' titles, and for each the group that it is in, such as a force plate, or ""."""

    def __init__(self, titles: list[str], groups: list[str] | None = None) -> None:
        self.titles = [(t.lstrip("# ") if n == 0 else t).strip() for n, t in enumerate(titles)]
        self.groups = (groups or []) + [""] * (len(titles) - len(groups or []))
        self._exact = [key(title) for title in self.titles]
        self._bare = [key(_UNIT.sub("", title)) for title in self.titles]

    def find(self, name: str) -> list[int]:
        """The columns called so; or else so with a unit; or else so with their group in front."""
        wanted = key(name)
        for keys in (self._exact, self._bare):
            if wanted in keys:
                return [n for n, each in enumerate(keys) if each == wanted]
        for keys in (self._exact, self._bare):
            if found := [n for n, each in enumerate(keys) if self._is_in_group(wanted, each, n)]:
                return found
        return []

    def _is_in_group(self, wanted: str, title: str, column: int) -> bool:
        if not title or not wanted.endswith(title) or not (group := self.groups[column]):
            return False
        front = wanted.removesuffix(title)
        # Vicon calls a plate's groups "Plate 2 - Force" and "Plate 2 - Moment".
        return bool({front, front.rstrip("/.:-")} & {key(group), key(group.split(" - ")[0])})

    def full_name(self, column: int) -> str:
        """With its group, if the title alone would not do."""
        title = self.titles[column]
        is_repeated = title and self._exact.count(self._exact[column]) > 1
        return f"{self.groups[column]} {title}".strip() if is_repeated else title


def _by_load(option: str, given: Mapping[str, T] | None, names: list[str]) -> dict[str, T]:
    """An option's entries under the loads' own spelling."""
    entries: dict[str, T] = {}
    for word, value in (given or {}).items():
        alike = [word] if word in names else [name for name in names if key(name) == key(word)]
        if len(alike) != 1:
            raise InputError(f"scenarios.{option}: '{word}' is no load; {suggest(word, names)}")
        if alike[0] in entries:
            raise InputError(f"scenarios.{option} has the load {alike[0]} twice")
        entries[alike[0]] = value
    return entries


class Selection:
    """What a config asks of its table. `sources` gives each load's column, and maybe the weights'.

    A source is a name, or a position from 1. Columns that the methods return count from 0.
    """

    def __init__(self, settings: ScenariosConfig, loads: list[str]) -> None:
        self.path, self.loads = Path(str(settings.table)), loads
        self._may_weigh = "weight" not in map(key, loads)
        targets = [*loads, "weight"] if self._may_weigh else loads
        self._stated = _by_load("columns", settings.columns, targets)
        self.sources: dict[str, int | str] = {name: name for name in loads} | self._stated
        self.names = [source for source in self.sources.values() if isinstance(source, str)]
        self.positions = [n - 1 for n in self.sources.values() if isinstance(n, int)]
        self.scale = _by_load("scale", settings.scale, loads)
        if blank := [load for load, source in self._stated.items() if not key(str(source))]:
            raise InputError(f"scenarios.columns.{blank[0]} is empty; give a name or a position")
        plain = [name for name in loads if name not in self._stated]
        if len(set(map(key, plain))) < len(plain):
            raise InputError(
                f"some of the loads {', '.join(plain)} differ only in case or spaces, which a "
                "table ignores; tell them apart with scenarios.columns"
            )

    def missing(self, header: Header) -> InputError:
        """The error for a header that lacks some of the names."""
        absent = [
            f"{load} ('{source}' in scenarios.columns)" if load in self._stated else load
            for load, source in self.sources.items()
            if isinstance(source, str) and not header.find(source)
        ]
        titles = listed([header.full_name(n) for n in range(min(len(header.titles), 200))])
        return InputError(
            f"{self.path} has no column for the {'loads' if len(absent) > 1 else 'load'} "
            f"{', '.join(absent)}; its columns are: {titles or 'none'}. scenarios.columns can give "
            "a load's column by another name, or by its position from 1"
        )

    def _column(self, load: str, header: Header, where: str) -> int:
        source, count = self.sources.get(load, load), len(header.titles)
        if isinstance(source, int):
            if source > count:
                raise InputError(
                    f"scenarios.columns.{load} = {source} is past the last column of {where}, "
                    f"which has {count}"
                )
            return source - 1
        if not (found := header.find(source)):
            raise self.missing(header)
        if load in self._stated:  # then its spelling may tell fx from Fx
            found = [n for n in found if header.titles[n] == source] or found
        return self._only(load, source, found, header, where)

    def _only(self, load: str, name: str, found: list[int], header: Header, where: str) -> int:
        if len(found) > 1:
            full = f"{header.groups[found[1]]} {header.titles[found[1]]}".strip()
            choice = f'"{full}"' if header.find(full) == found[1:2] else found[1] + 1
            raise InputError(
                f"{where}: the columns {found[0] + 1} and {found[1] + 1} are both called {name}; "
                f"choose one with scenarios.columns, as in {{ {load} = {choice} }}"
            )
        return found[0]

    def choose(self, header: Header, where: str) -> list[int]:
        """The column of each load, and then that of the weights if there is one."""
        chosen = {load: self._column(load, header, where) for load in self.sources}
        for load, column in chosen.items():
            rivals = [other for other in self._stated if other != load and chosen[other] == column]
            if rivals and (load not in self._stated or load not in self.loads):
                raise InputError(
                    f"scenarios.columns.{rivals[0]} is column {column + 1} of {where}, which is "
                    f"also that of {load}. If two loads are to share it, give both in "
                    "scenarios.columns"
                )
        wanted = list(chosen.values())
        weights = [n for n, t in enumerate(header.titles) if is_weight(t) and n not in wanted]
        if weights and self._may_weigh and "weight" not in chosen:
            wanted.append(self._only("weight", "weight", weights, header, where))
        return wanted

    def explain(self, header: Header, wanted: list[int]) -> None:
        """Say which columns are read, so that a wrong choice shows."""
        file, titles = self.path.name, header.titles
        if stated := [
            f"{load} is column {n + 1}" + (f" ({header.full_name(n)})" if titles[n] else "")
            for load, n in zip(self.sources, wanted)
            if load in self._stated
        ]:
            log.info("note: %s: %s", file, ", ".join(stated))
        if shared := [load for load, n in zip(self.loads, wanted) if wanted.count(n) > 1]:
            log.warning("%s: the loads %s share a column", file, ", ".join(shared))
        if len(wanted) > len(self.loads):
            name = titles[wanted[-1]] or wanted[-1] + 1
            log.info("note: %s: the column %s gives the rows' relative probabilities", file, name)
        if ignored := listed([title for n, title in enumerate(titles) if n not in wanted]):
            log.info("note: %s: ignoring the columns %s, which name no load", file, ignored)
        if with_units := [
            titles[n]
            for load, n in zip(self.loads, wanted)
            if _UNIT.search(titles[n]) and key(titles[n]) != key(load) and load not in self.scale
        ]:
            log.info("note: %s: the units in %s are not converted", file, ", ".join(with_units))
