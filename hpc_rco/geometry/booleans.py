"""Unions and differences of closed surfaces, by the library Manifold."""

import numpy as np
from manifold3d import Manifold, ManifoldError, Mesh64, OpType

from hpc_rco.errors import InputError
from hpc_rco.geometry.contact import overlapping
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array


def _manifold(shell: Surface, origin: Array, turned: bool) -> Manifold:
    triangles = np.array(shell.facets[:, :: -1 if turned else 1], np.uint64, order="C")
    points, faces = np.ascontiguousarray(shell.points - origin), shell.faces.astype(np.uint64)
    try:
        solid = Manifold(Mesh64(points, triangles, face_id=faces))
    except ManifoldError:
        solid = Manifold()
    if solid.is_empty():
        raise InputError("it has holes or stray triangles")
    return solid


def solid_of(surface: Surface, origin: Array) -> Manifold:
    """What the shells enclose, measured from `origin`. Its `face_id` are the surface's `faces`."""
    shells = overlapping(surface, flat_too=True).split()
    volumes = np.array([shell.volume() for shell in shells])
    order = np.argsort(volumes).tolist()
    solids = {n: _manifold(shells[n], origin, False) for n in order if volumes[n] > 0}
    for cavity in (n for n in order if volumes[n] < 0):
        # A cavity is cut from the smallest solid around it, since another solid may fill it.
        hollow, (low, high) = _manifold(shells[cavity], origin, True), shells[cavity].bounds
        around = [
            n
            for n in solids
            if (shells[n].bounds[0] <= low + surface.rounding).all()
            and (shells[n].bounds[1] >= high - surface.rounding).all()
            and volumes[n] > -volumes[cavity]
        ]
        holds = (n for n in around if (hollow - solids[n]).volume() < 0.01 * hollow.volume())
        owner = around[0] if len(around) == 1 else next(holds, None)
        for n in list(solids) if owner is None else [owner]:
            solids[n] -= hollow
    return Manifold.batch_boolean(list(solids.values()), OpType.Add)


def difference(surface: Surface, cutters: list[Surface]) -> Surface | None:
    """What is left of a surface with no CAD faces, if anything is."""
    origin = surface.bounds[0]
    solids = [solid_of(each, origin) for each in (surface, *cutters)]
    shells = []
    for sheet in Manifold.batch_boolean(solids, OpType.Subtract).decompose():
        if abs(sheet.volume()) > surface.rounding * sheet.surface_area():
            mesh = sheet.to_mesh64()
            shells.append(Surface.of(mesh.vert_properties + origin, np.array(mesh.tri_verts, int)))
    return Surface.join(shells) if shells else None
