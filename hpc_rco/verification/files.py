"""mesh.msh: the quadratic cells of a part."""

from pathlib import Path

import meshio
import numpy as np

from hpc_rco.storage.files import replacing
from hpc_rco.verification.transfer import Transfer


def write_msh(path: Path, transfer: Transfer) -> None:
    """Gmsh's format 2.2, with the faces of each support and each even load as a named group."""
    solid, setting = transfer.solid, transfer.setting
    places = {f"support{n}": place for n, (place, _) in enumerate(setting.supports.values(), 1)}
    places |= {f"load{n}": each.place for n, each in enumerate(setting.patterns, 1) if each.place}
    blocks, groups = [(solid.shape.name, solid.cells)], {"design": np.array([1, solid.dim])}
    for name, place in places.items():
        if len(faces := transfer.faces_on(place)):
            blocks.append((solid.face_shape.name, solid.faces[faces]))
            groups[name] = np.array([len(blocks), solid.dim - 1])
    tags = [np.full(len(nodes), n) for n, (_, nodes) in enumerate(blocks, 1)]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    points = np.pad(solid.points, ((0, 0), (0, 3 - solid.dim)))
    with replacing(path) as partial:
        meshio.write(partial, meshio.Mesh(points, blocks, {}, data, groups), "gmsh22", binary=True)
