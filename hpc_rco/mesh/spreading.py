"""How a force, or an elastic support, is shared among the nodes of a region."""

import numpy as np

from hpc_rco.config.regions import Region
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.base import Block, Mesh
from hpc_rco.mesh.face_integrals import shares
from hpc_rco.mesh.part import regions as on_part
from hpc_rco.mesh.regions import conditions_of, has_true_surface, named_set, select_nodes
from hpc_rco.mesh.shapes import shape
from hpc_rco.parallel.collective import total


def _edges_within(blocks: list[Block], selected: Array) -> list[Block]:
    """The distinct edges of these cells whose nodes are all selected."""
    found: dict[str, list[Array]] = {}
    for block in blocks:
        near = block.nodes[selected[block.nodes].any(axis=1)]
        for name, local in block.shape.edges:
            edges = near[:, local][selected[near[:, local]].all(axis=1)]
            edges[:, :2].sort(axis=1)
            found.setdefault(name, []).append(edges)
    distinct = {name: np.unique(np.concatenate(parts), axis=0) for name, parts in found.items()}
    return [
        Block(shape(name), edges, np.zeros(len(edges), int)) for name, edges in distinct.items()
    ]


def faces_within(mesh: Mesh, region: Region, selected: Array) -> list[Block]:
    own = named_set(mesh, region.set, "").faces if region.set is not None else None
    return [
        b.where(selected[b.nodes].all(axis=1)) for b in (mesh.boundary() if own is None else own)
    ]


def _edges(mesh: Mesh, region: Region, selected: Array) -> list[Block]:
    own = named_set(mesh, region.set, "").edges if region.set is not None else None
    if own is None:
        return _edges_within(mesh.blocks(), selected)
    return [block.where(selected[block.nodes].all(axis=1)) for block in own]


def spread(mesh: Mesh, region: Region, key: str) -> Array:
    """Weights (slots,) on owned nodes that sum to 1: by area, or else by length, or else equal.

    On a part they are those of its true surface, with the same centroid. A few may be negative
    there, where a point or a line lies in a sliver of a cell. Collective.
    """
    if has_true_surface(mesh):
        samples = on_part.loaded_samples(mesh, conditions_of(mesh, region, key))
        weights = on_part.nodal_sums(mesh, samples, samples.weights[:, None])[:, 0]
        return weights / total(mesh.comm, weights.sum())
    selected, points = select_nodes(mesh, region, key), mesh.points()
    if (nodes := total(mesh.comm, int((selected & mesh.owned).sum()))) > 1:
        for carriers in (faces_within, _edges):
            weights = shares(carriers(mesh, region, selected), points) * mesh.owned
            if (measure := total(mesh.comm, weights.sum())) > 0:
                return weights / measure
    return (selected & mesh.owned) / nodes
