"""When two spellings are one name of a set, a surface or a material."""

import logging
from collections import defaultdict
from collections.abc import Iterable

from hpc_rco.readers.abaqus.cards import Line, Quoted, squeezed
from hpc_rco.readers.abaqus.dialect import Dialect
from hpc_rco.readers.abaqus.instances import Scope

log = logging.getLogger(__name__)


def full_name(scope: Scope, name: str) -> str:
    """With its instance's name before it."""
    return Quoted(scope.prefix + name) if isinstance(name, Quoted) else scope.prefix + name


def _in_abaqus(name: str) -> str:
    return name.upper() if isinstance(name, Quoted) else squeezed(name)


def _in_calculix(name: str) -> str:
    return f'"{squeezed(name)}"' if isinstance(name, Quoted) else squeezed(name)


class Names:
    """The names of one kind. Case never counts, and blanks count only between quotes in Abaqus.

    Blanks and quotes are looked at only where two definitions differ by nothing else.
    """

    def __init__(self, definitions: Iterable[tuple[str, Line]], dialect: Dialect) -> None:
        self._exact = _in_calculix if dialect.is_calculix else _in_abaqus
        alike: dict[str, dict[tuple[str, bool], tuple[str, Line]]] = defaultdict(dict)
        for name, line in definitions:
            alike[squeezed(name)].setdefault((name.upper(), isinstance(name, Quoted)), (name, line))
        self._contested = {bare for bare, spellings in alike.items() if len(spellings) > 1}
        #: For each key, the ways in which its definitions spell it.
        self.spellings: dict[str, list[str]] = {}
        for spellings in alike.values():
            for name, _ in spellings.values():
                self.spellings.setdefault(self.key(name), []).append(name)
            self._report(list(spellings.values()), dialect)

    @staticmethod
    def _report(spellings: list[tuple[str, Line]], dialect: Dialect) -> None:
        """Compare each spelling with the first that either solver takes for the same name."""
        in_abaqus: dict[str, str] = {}
        in_calculix: dict[str, str] = {}
        for name, line in spellings:
            shown = f'"{name}"' if isinstance(name, Quoted) else name
            abaqus = in_abaqus.setdefault(_in_abaqus(name), shown)
            calculix = in_calculix.setdefault(_in_calculix(name), shown)
            if abaqus != calculix and calculix != shown:
                dialect.differs(line, f"{shown} is {calculix} in CalculiX, and not in Abaqus")
            elif abaqus != calculix:
                dialect.differs(line, f"{shown} is {abaqus} in Abaqus, and not in CalculiX")
            elif abaqus != shown:
                message = f"{shown} and {abaqus} are one name, since the solvers drop blanks"
                log.info("note: %s", line.error(message))

    def key(self, name: str) -> str:
        bare = squeezed(name)
        return self._exact(name) if bare in self._contested else bare

    def known(self) -> list[str]:
        return [spellings[0] for spellings in self.spellings.values()]
