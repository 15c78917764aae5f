"""Mesh files and solver decks, read whole on one process."""

from collections.abc import Collection
from pathlib import Path

from hpc_rco.errors import InputError
from hpc_rco.helpers.text import check_file
from hpc_rco.mesh.unstructured.whole import SIZE_LIMIT, WholeMesh
from hpc_rco.readers.abaqus.cards import DeckError
from hpc_rco.readers.isolation import read_isolated
from hpc_rco.readers.nastran.lines import is_nastran

_EXODUS = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
#: What NumPy, SciPy and h5py raise when the bytes are not what the format says.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RuntimeError, OSError)


def _read(path: Path, dialect: str | None, stated: Collection[str]) -> WholeMesh:
    """Each reader is imported when it is needed, since some libraries are slow to load."""
    suffix = path.suffix.lower()
    if suffix == ".inp":
        from hpc_rco.readers.abaqus.deck import read_deck

        return read_deck(path, dialect=dialect)
    if is_nastran(path):
        from hpc_rco.readers.nastran.deck import read_nastran

        return read_nastran(path, stated)
    if suffix == ".msh":
        from hpc_rco.readers.meshes.gmsh import read_gmsh

        return read_gmsh(path)
    if suffix in (".med", ".mmed", ".rmed"):
        from hpc_rco.readers.meshes.med import read_med

        return read_isolated(read_med, path)
    if suffix in _EXODUS:
        from hpc_rco.readers.meshes.exodus import is_hdf5, read_exodus

        return read_isolated(read_exodus, path) if is_hdf5(path) else read_exodus(path)
    from hpc_rco.readers.meshes.meshio_formats import read_with_meshio

    if suffix in (".xdmf", ".xmf"):
        return read_isolated(read_with_meshio, path)
    return read_with_meshio(path)


def read_mesh(path: Path, dialect: str | None = None, stated: Collection[str] = ()) -> WholeMesh:
    """By the file's suffix. `dialect` says whose reading of a deck applies.

    `stated` is what the config has of its own, out of "supports", "young" and "poisson".
    """
    check_file(path, SIZE_LIMIT)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty")
    try:
        return _read(path, dialect, stated)
    except DeckError as error:
        raise InputError(str(error)) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError as error:
        raise InputError(f"{path} is damaged, or too large for this memory: {error}") from error
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from error
