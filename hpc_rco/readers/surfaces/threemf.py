"""3MF: a zip file of XML models. Each mesh that its build places is a body."""

import logging
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote
from xml.parsers import expat

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.surfaces import slicers
from hpc_rco.readers.surfaces.body import METRES, MOST_DEPTH, SIZE_LIMIT, Body, refuse_too_many
from hpc_rco.readers.surfaces.slicers import Role

log = logging.getLogger(__name__)

_UNBUILT_TYPES = ("support", "solidsupport", "other")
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
    role: Role = Role.MATERIAL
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
        self.unit: str | None = None
        self.unbuilt = 0  # meshes and volumes that are left out
        self._triangles = self._placements = self._bodies = 0
        self.root, self._settings = self._find_root(), slicers.Settings()
        for name in slicers.SETTINGS_FILES:
            if name.lower() in self._names:
                self._elements(name, self._settings.handle)

    def _elements(self, name: str, handle: object, handle_text: object = None) -> None:
        if (entry := self._names.get(unquote(name).lstrip("/").lower())) is None:
            raise InputError(f"it lacks its part {name[:80]!r}")
        parser = expat.ParserCreate()
        parser.StartElementHandler = handle  # type: ignore[assignment]
        parser.CharacterDataHandler = handle_text  # type: ignore[assignment]
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _refuse_doctype
        try:
            with self._archive.open(entry) as stream:
                parser.ParseFile(stream)
        except (expat.ExpatError, RuntimeError) as error:  # the second, if it is encrypted
            raise ValueError(f"{entry}: {error}") from error

    def _find_root(self) -> str:
        targets = []

        def handle(tag: str, attributes: dict[str, str]) -> None:
            if attributes.get("Type", "").endswith("/3dmodel"):
                targets.append(attributes["Target"])

        if "_rels/.rels" in self._names:
            self._elements("_rels/.rels", handle)
        return targets[0] if targets else "3D/3dmodel.model"

    def _read_model(self, model: str) -> dict[str, _Object]:
        objects = {"": _Object()}
        current, is_modifier_flag = objects[""], False

        def handle_text(text: str) -> None:
            if is_modifier_flag and text.strip().lower() == "true":
                current.role = Role.UNBUILT

        def handle(tag: str, attributes: dict[str, str]) -> None:
            nonlocal current, is_modifier_flag
            tag, is_modifier_flag = tag.rpartition(":")[2], False
            if tag == "vertex":
                current.vertices.append([float(attributes[axis]) for axis in "xyz"])
            elif tag == "triangle":
                current.triangles.append([int(attributes[v]) for v in ("v1", "v2", "v3")])
                refuse_too_many(len(current.triangles))
            elif tag == "model" and self.unit is None:
                self.unit = attributes.get("unit", "millimeter")
            elif tag == "model" and attributes.get("unit", self.unit) != self.unit:
                raise InputError("its models differ in their units; export it as one model")
            elif tag == "object":
                role = Role.UNBUILT if attributes.get("type") in _UNBUILT_TYPES else Role.MATERIAL
                current = objects[attributes["id"]] = _Object(attributes.get("name", ""), role)
            elif tag == "metadata":
                key = attributes.get("name", "").removeprefix("cura:")
                is_modifier_flag = key in slicers.CURA_MODIFIERS and current is not objects[""]
            elif tag in ("component", "item"):
                matrix = np.eye(4)
                if "transform" in attributes:
                    matrix[:3] = np.array(attributes["transform"].split(), float).reshape(4, 3).T
                paths = [value for key, value in attributes.items() if key.endswith(":path")]
                placement = _Placement([*paths, model][0], attributes["objectid"], matrix)
                (current if tag == "component" else objects[""]).components.append(placement)
            elif tag in _UNREAD:
                raise InputError(f"it holds {_UNREAD[tag]}; export it as a plain mesh")

        self._elements(model, handle, handle_text)
        return objects

    def place(
        self, placement: _Placement, name: str = "", depth: int = 0, role: Role | None = None
    ) -> list[tuple[Role, Body]]:
        """The meshes of an object and of its components. A slicer may have given it a `role`."""
        if depth > MOST_DEPTH:
            raise InputError(f"its components hold themselves, or nest over {MOST_DEPTH} deep")
        if placement.model not in self._models:
            self._models[placement.model] = self._read_model(placement.model)
        found = self._models[placement.model].get(placement.identifier)
        if found is None:
            raise InputError(f"it places the object {placement.identifier!r}, which it lacks")
        self._triangles += len(found.triangles)
        self._placements += 1
        refuse_too_many(self._triangles, max(self._bodies, self._placements // MOST_DEPTH))
        name = found.name or name
        is_listed = placement.model == self.root and role is None
        volumes = self._settings.volumes.get(placement.identifier, []) if is_listed else []
        placed = []
        if found.triangles:
            role_of_mesh = role or slicers.component_role(volumes, 0, placement.identifier)
            placed = self._meshes(
                found, name, placement.matrix, role_of_mesh or found.role, volumes
            )
        for position, part in enumerate(found.components):
            moved = _Placement(part.model, part.identifier, placement.matrix @ part.matrix)
            given = role or slicers.component_role(volumes, position, part.identifier)
            placed += self.place(moved, name, depth + 1, given)
        return _with_cutters(placed) if volumes else placed

    def _meshes(
        self, found: _Object, name: str, matrix: Array, role: Role, volumes: list[slicers.Volume]
    ) -> list[tuple[Role, Body]]:
        points, triangles = np.array(found.vertices).reshape(-1, 3), np.array(found.triangles)
        groups = [(role, triangles)]
        if any(volume.triangles is not None for volume in volumes):
            roles = slicers.mesh_roles(volumes, len(triangles))
            groups = [(role, triangles[rows]) for role, rows in roles if rows]
        self._bodies += len(groups)
        self.unbuilt += sum(role is Role.UNBUILT for role, _ in groups)
        whole = Body(name, points, triangles, metres=METRES.get(self.unit or ""), is_oriented=True)
        return [
            (role, replace(whole, triangles=some).moved(matrix))
            for role, some in groups
            if role is not Role.UNBUILT
        ]


def _with_cutters(placed: list[tuple[Role, Body]]) -> list[tuple[Role, Body]]:
    """The material of one object, each mesh with the negative volumes that follow it."""
    material: list[Body] = []
    for role, body in placed:
        if role is Role.MATERIAL:
            material.append(body)
        else:
            for earlier in material:
                earlier.cutters.append(body)
    return [(Role.MATERIAL, body) for body in material]


def read(path: Path) -> list[Body]:
    with zipfile.ZipFile(path) as archive:
        package = _Package(archive)
        bodies = [body for _, body in package.place(_Placement(package.root, "", np.eye(4)))]
    if package.unbuilt and not bodies:
        raise InputError(
            "it builds no part: it has only modifiers, supports or objects of type other"
        )
    if package.unbuilt:
        log.info(
            "note: left out %d of the meshes in %s: modifiers, supports, or of type other",
            package.unbuilt,
            path,
        )
    return bodies
