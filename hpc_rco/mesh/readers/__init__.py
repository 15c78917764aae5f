"""Mesh files and solver decks, read whole on one rank."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from hpc_rco.errors import InputError
from hpc_rco.helpers.text import check_file
from hpc_rco.mesh.readers.abaqus.cards import DeckError
from hpc_rco.mesh.whole import SIZE_LIMIT, WholeMesh


def read_mesh(path: Path, dialect: str | None = None) -> WholeMesh:
    """By the file's suffix. `dialect` says whose reading of a deck applies."""
    check_file(path, SIZE_LIMIT)
    if path.suffix.lower() == ".inp":
        from hpc_rco.mesh.readers.abaqus.deck import read_deck

        read: Callable[[Path], WholeMesh] = partial(read_deck, dialect=dialect)
    elif path.suffix.lower() == ".msh":
        from hpc_rco.mesh.readers.gmsh import read_gmsh as read
    else:
        from hpc_rco.mesh.readers.meshio_formats import read_with_meshio as read
    try:
        return read(path)
    except DeckError as error:
        raise InputError(str(error)) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from error
