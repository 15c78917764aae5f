"""Mesh files and solver decks, read whole on one rank."""

from pathlib import Path

from hpc_rco.errors import InputError
from hpc_rco.mesh.readers.cards import DeckError
from hpc_rco.mesh.whole import SIZE_LIMIT, WholeMesh
from hpc_rco.text import check_file


def read_mesh(path: Path) -> WholeMesh:
    """By the file's suffix."""
    check_file(path, SIZE_LIMIT)
    if path.suffix.lower() == ".inp":
        from hpc_rco.mesh.readers.deck import read_deck as read
    elif path.suffix.lower() == ".msh":
        from hpc_rco.mesh.readers.gmsh import read_gmsh as read
    else:
        from hpc_rco.mesh.readers.other import read_with_meshio as read
    try:
        return read(path)
    except DeckError as error:
        raise InputError(str(error)) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from error
