"""The files of a deck: finding those that it includes, and the limits on all of them together."""

from collections.abc import Callable, Sequence
from pathlib import Path

from hpc_rco.helpers.text import read_text
from hpc_rco.mesh.unstructured.whole import SIZE_LIMIT

#: A few small files that each include the next several times would otherwise be read for ever.
_DEEPEST, _MOST_FILES = 16, 10_000


class DeckFiles:
    def __init__(self) -> None:
        self._bytes_left, self._count = SIZE_LIMIT, 0

    def rows(self, path: Path) -> enumerate[str]:
        """The lines of a file, numbered from 1."""
        text = read_text(path, self._bytes_left)
        self._bytes_left -= path.stat().st_size
        self._count += 1
        return enumerate(text.split("\n"), 1)

    def find(self, name: str, chain: Sequence[Path], error: Callable[[str], Exception]) -> Path:
        """The file that the last of a `chain` of includes names. `error` is given a predicate.

        Some programs look beside the main deck, and others beside the including file.
        """
        name = name.replace("\\", "/")
        try:
            places = {(deck.parent / name).resolve() for deck in (chain[0], chain[-1])}
            found = [path for path in places if path.is_file()]
        except (OSError, RuntimeError, ValueError) as cause:  # too long, a loop of links, a null
            raise error(f"names a file that cannot be opened: {cause}") from None
        if not found:
            raise error(f"names '{name}', which does not exist")
        if len(found) > 1:
            raise error(f"names '{name}', which is both beside this file and beside the main deck")
        if found[0] in [path.resolve() for path in chain]:
            raise error(f"makes {name} include itself")
        if len(chain) > _DEEPEST or self._count >= _MOST_FILES:
            raise error(
                f"exceeds the limits of {_DEEPEST} includes deep and {_MOST_FILES:,} in all"
            )
        return found[0]
