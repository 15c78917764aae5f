"""3MF: a zip file of XML models. Each mesh that its build places is a body."""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote
from xml.parsers import expat

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.surfaces.readers.body import MOST_DEPTH, SIZE_LIMIT, Body, refuse_too_many

_UNITS = ("micron", "millimeter", "centimeter", "inch", "foot", "meter")
#: Extensions that change an object's shape. Passing over one would misread the part.
_UNREAD = {"beamlattice": "a beam lattice", "booleanshape": "a Boolean shape"}
_UNREAD |= {"displacementmesh": "a displaced mesh", "levelset": "a level set"}


@dataclass
class _Placement:
    model: str  # the file in the archive that defines the object
    identifier: str
    matrix: Array


@dataclass
class _Object:
    name: str = ""
    is_part: bool = True  # and not a printer's support
    vertices: list[list[float]] = field(default_factory=list)
    triangles: list[list[int]] = field(default_factory=list)
    components: list[_Placement] = field(default_factory=list)


def _refuse_doctype(*_: object) -> NoReturn:
    raise InputError("its XML has a DOCTYPE, which 3MF forbids")


class _Package:
    """Objects by model and id. The id "" holds what a model builds."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        if sum(entry.file_size for entry in archive.infolist()) > SIZE_LIMIT:
            raise InputError(f"it unpacks to more than {SIZE_LIMIT:,} bytes")
        self._archive = archive
        self._names = {name.lower(): name for name in archive.namelist()}
        self._models: dict[str, dict[str, _Object]] = {}
        self.bodies: list[Body] = []
        self.unit: str | None = None
        self._triangles = self._placements = 0

    def _elements(self, name: str, handle: object) -> None:
        if (entry := self._names.get(unquote(name).lstrip("/").lower())) is None:
            raise InputError(f"it lacks its part {name[:80]!r}")
        parser = expat.ParserCreate()
        parser.StartElementHandler = handle  # type: ignore[assignment]
        parser.StartDoctypeDeclHandler = _refuse_doctype
        try:
            with self._archive.open(entry) as stream:
                parser.ParseFile(stream)
        except (expat.ExpatError, RuntimeError) as error:  # the second, if it is encrypted
            raise ValueError(f"{entry}: {error}") from error

    def root(self) -> str:
        targets = []

        def handle(tag: str, attributes: dict[str, str]) -> None:
            if attributes.get("Type", "").endswith("/3dmodel"):
                targets.append(attributes["Target"])

        if "_rels/.rels" in self._names:
            self._elements("_rels/.rels", handle)
        return targets[0] if targets else "3D/3dmodel.model"

    def _read_model(self, model: str) -> dict[str, _Object]:
        objects = {"": _Object()}
        current = objects[""]

        def handle(tag: str, attributes: dict[str, str]) -> None:
            nonlocal current
            tag = tag.rpartition(":")[2]
            if tag == "vertex":
                current.vertices.append([float(attributes[axis]) for axis in "xyz"])
            elif tag == "triangle":
                current.triangles.append([int(attributes[v]) for v in ("v1", "v2", "v3")])
                refuse_too_many(len(current.triangles))
            elif tag == "model" and self.unit is None:
                self.unit = attributes.get("unit", "millimeter")
            elif tag == "object":
                is_part = "support" not in attributes.get("type", "")
                current = objects[attributes["id"]] = _Object(attributes.get("name", ""), is_part)
            elif tag in ("component", "item"):
                matrix = np.eye(4)
                if "transform" in attributes:
                    matrix[:3] = np.array(attributes["transform"].split(), float).reshape(4, 3).T
                paths = [value for key, value in attributes.items() if key.endswith(":path")]
                placement = _Placement([*paths, model][0], attributes["objectid"], matrix)
                (current if tag == "component" else objects[""]).components.append(placement)
            elif tag in _UNREAD:
                raise InputError(f"it holds {_UNREAD[tag]}; export it as a plain mesh")

        self._elements(model, handle)
        return objects

    def place(self, placement: _Placement, name: str = "", depth: int = 0) -> None:
        """Add the bodies of an object and of its components."""
        if depth > MOST_DEPTH:
            raise InputError(f"its components hold themselves, or nest over {MOST_DEPTH} deep")
        if placement.model not in self._models:
            self._models[placement.model] = self._read_model(placement.model)
        found = self._models[placement.model].get(placement.identifier)
        if found is None:
            raise InputError(f"it places the object {placement.identifier!r}, which it lacks")
        self._triangles += len(found.triangles)
        self._placements += 1
        refuse_too_many(self._triangles, max(len(self.bodies), self._placements // MOST_DEPTH))
        name = found.name or name
        if found.triangles and found.is_part:
            body = Body(name, np.array(found.vertices).reshape(-1, 3), np.array(found.triangles))
            self.bodies.append(body.moved(placement.matrix))
        for part in found.components:
            moved = _Placement(part.model, part.identifier, placement.matrix @ part.matrix)
            self.place(moved, name, depth + 1)


def read(path: Path) -> list[Body]:
    with zipfile.ZipFile(path) as archive:
        package = _Package(archive)
        package.place(_Placement(package.root(), "", np.eye(4)))
    for body in package.bodies:
        body.unit = package.unit if package.unit in _UNITS else None
    return package.bodies
