"""STEP, STL, OBJ, PLY and 3MF files, as triangles that are not yet repaired."""

import importlib
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np

from hpc_rco.config.mesh import SURFACE_SUFFIXES
from hpc_rco.errors import InputError
from hpc_rco.helpers.text import check_file
from hpc_rco.readers.surfaces.body import SIZE_LIMIT, Body, refuse_too_many

_MODULES = {".stp": "step", ".3mf": "threemf"}
_DAMAGE = (ValueError, LookupError, OverflowError, EOFError, struct.error, zlib.error)


def read_bodies(path: Path) -> list[Body]:
    """By the file's suffix. Each body has a name of its own."""
    if (suffix := path.suffix.lower()) not in SURFACE_SUFFIXES:
        raise InputError(f"{path} is no surface file; those end in {', '.join(SURFACE_SUFFIXES)}")
    check_file(path, SIZE_LIMIT)
    if not path.stat().st_size:
        raise InputError(f"{path} is empty")
    reader = importlib.import_module(f"{__name__}.{_MODULES.get(suffix, suffix[1:])}")
    try:
        bodies = [body for body in reader.read(path) if len(body.triangles)]
        if not bodies:
            raise InputError("it holds no triangles")
        refuse_too_many(sum(len(body.triangles) for body in bodies))
        cutters = {id(cutter): cutter for body in bodies for cutter in body.cutters}
        for body in [*bodies, *cutters.values()]:
            if body.triangles.min() < 0 or body.triangles.max() >= len(body.points):
                raise InputError("a face names a vertex that does not exist")
            if not (np.abs(body.points[body.triangles]) < 1e30).all():
                raise InputError("a vertex's coordinate is not a finite number")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged or cut short: {error}") from error
    taken: set[str] = set()
    for body in bodies:
        name = "".join(filter(str.isprintable, body.name)).strip() or path.stem
        body.name, copy = name, 1
        while body.name in taken:
            copy += 1
            body.name = f"{name}#{copy}"
        taken.add(body.name)
    return bodies
