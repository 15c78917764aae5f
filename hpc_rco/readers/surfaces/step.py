"""STEP, which Open CASCADE turns into triangles through the package cascadio."""

import json
import logging
import re
import struct
from collections import Counter
from pathlib import Path

import numpy as np

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.surfaces.body import MOST_DEPTH, Body, refuse_too_many
from hpc_rco.readers.surfaces.step_hidden import hidden_solids

log = logging.getLogger(__name__)

#: A chord's distance from its curve as a share of the edge's size, and its turn in radians.
#: They do not depend on the cell size, so that every grid sees the same part.
_DEFLECTION, _TURN = 0.005, 0.2
_PREFIXES = {"$": 1.0, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 1e-2, ".MILLI.": 1e-3}
_PREFIXES |= {".MICRO.": 1e-6, ".NANO.": 1e-9}
_COMPONENTS = {5121: "<u1", 5123: "<u2", 5125: "<u4", 5126: "<f4"}


def _bare(data: bytes) -> str:
    """The file's text without its strings, comments and spaces."""
    return re.sub(r"'[^']*'|/\*.*?\*/|\s+", "", data.decode("latin-1"), flags=re.DOTALL).upper()


def _length_unit(text: str) -> float:
    """The metres in the unit that the file's shapes declare."""
    entities = dict(re.findall(r"(#\d+)=([^;]*UNIT[^;]*);", text))

    def metres(name: str, depth: int = 0) -> float:
        entity = entities.get(name, "") if depth < MOST_DEPTH else ""
        if found := re.search(r"SI_UNIT\((?:\*,)?([$.A-Z]+),\.METRE\.", entity):
            return _PREFIXES[found[1]]
        if found := re.search(r"CONVERSION_BASED_UNIT\([^)]*?(#\d+)\)", entity):
            return metres(found[1], depth + 1)
        if found := re.search(r"MEASURE_WITH_UNIT\((?:\w+\()?([-+.\dE]+)\)?,(#\d+)", entity):
            return float(found[1]) * metres(found[2], depth + 1)
        raise InputError(f"its length unit {name} is not understood")

    lists = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\([^()]*\(([^)]*)\)", text)
    names = [name for units in lists for name in units.split(",")]
    lengths = [name for name in names if "LENGTH_UNIT" in entities.get(name, "")]
    if not lengths:
        raise InputError("it declares no unit of length; export it again")
    # Parts of an assembly may each have their own. All are converted to the commonest.
    counts = Counter(float(f"{metres(name):.12g}") for name in lengths)
    return counts.most_common(1)[0][0]


def _node_matrix(node: dict) -> Array:
    if "matrix" in node:
        return np.reshape(node["matrix"], (4, 4)).T
    from scipy.spatial.transform import Rotation

    matrix, turn = np.eye(4), Rotation.from_quat(node.get("rotation", [0, 0, 0, 1]))
    matrix[:3, :3] = turn.as_matrix() * node.get("scale", 1)
    matrix[:3, 3] = node.get("translation", 0)
    return matrix


class _Scene:
    """A binary glTF file with a mesh for each body, and in it a primitive for each face."""

    def __init__(self, data: bytes) -> None:
        (length,) = struct.unpack_from("<I", data, 12)
        self.tables = json.loads(data[20 : 20 + length].decode(errors="replace"))
        self._buffer = data[28 + length :]
        self.bodies: list[Body] = []
        self._faces = self._triangles = 0

    def _triples(self, index: int) -> Array:
        accessor = self.tables["accessors"][index]
        view = self.tables["bufferViews"][accessor["bufferView"]]
        start = view.get("byteOffset", 0) + accessor.get("byteOffset", 0)
        count = accessor["count"] * (3 if accessor["type"] == "VEC3" else 1)
        kind = _COMPONENTS[accessor["componentType"]]
        return np.frombuffer(self._buffer, kind, count, start).reshape(-1, 3)

    def _body(self, mesh: dict, name: str) -> Body | None:
        faces = [face for face in mesh["primitives"] if face.get("mode", 4) == 4]
        if not faces:  # only curves and points
            return None
        points = [self._triples(face["attributes"]["POSITION"]) for face in faces]
        starts = np.cumsum([0, *map(len, points)])
        triangles = [self._triples(f["indices"]).astype(int) + n for f, n in zip(faces, starts)]
        numbers = np.repeat(self._faces + 1 + np.arange(len(faces)), list(map(len, triangles)))
        self._faces += len(faces)
        self._triangles += len(numbers)
        refuse_too_many(self._triangles, len(self.bodies) + 1)
        return Body(name, np.vstack(points).astype(float), np.vstack(triangles), numbers)

    def place(self, index: int, matrix: Array, name: str = "", depth: int = 0) -> None:
        """Add the bodies of a node and of its children."""
        if depth > MOST_DEPTH:
            raise InputError(f"its assemblies nest more than {MOST_DEPTH} deep")
        node = self.tables["nodes"][index]
        mesh = self.tables["meshes"][node["mesh"]] if "mesh" in node else {"primitives": []}
        matrix = matrix @ _node_matrix(node)
        # Open CASCADE makes up names of these forms where the file has none.
        made_up = r"|SOLID|COMPOUND|SHELL|NAUO\d+|=>.*|Open CASCADE STEP translator.*"
        names = [mesh.get("name", ""), node.get("name", "")]
        name = next((given for given in names if not re.fullmatch(made_up, given)), name)
        if body := self._body(mesh, name):
            self.bodies.append(body.moved(matrix))
        for child in node.get("children", []):
            self.place(child, matrix, name, depth + 1)


def read(path: Path) -> list[Body]:
    try:
        import cascadio
    except ImportError:
        raise InputError(
            "reading STEP needs the extra [cad]. Install it with `pip install cascadio`, or "
            "export the part as STL"
        ) from None
    data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if b"ISO-10303-21" not in data[:4096]:
        raise InputError("it is no STEP file: it does not begin with ISO-10303-21")
    if b"END-ISO-10303-21" not in data[-65536:]:
        raise InputError("it is cut short: it does not end with END-ISO-10303-21")
    text = _bare(data)
    unit, hidden = _length_unit(text), hidden_solids(text)
    del text
    converted = cascadio.load(
        data,
        tol_linear=_DEFLECTION,
        tol_angular=_TURN,
        tol_relative=True,
        merge_primitives=False,
        use_parallel=False,
    )
    if not converted:
        raise InputError("Open CASCADE found no shape in it; it is damaged, or holds no solid")
    scene = _Scene(converted)
    from_metres = np.diag([1 / unit] * 3 + [1])
    for root in scene.tables["scenes"][0]["nodes"]:
        scene.place(root, from_metres)
    for body in scene.bodies:
        body.metres, body.is_oriented = unit, True
    if hidden:
        log.warning(
            "%s marks %d of its solids as hidden, so a CAD program may show less than is read. "
            "`check` lists the bodies, and mesh.bodies chooses among them",
            path,
            len(hidden),
        )
    return scene.bodies
