"""Overstressed cells at loads and supports, which the model causes and no design can cure.

A point load or a rigid clamp gives a stress that grows without bound as the cells shrink.
Everything here is collective.
"""

import logging

import numpy as np
from scipy import spatial

from hpc_rco.config.regions import AXES
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.graphs import components
from hpc_rco.parallel.collective import largest, total
from hpc_rco.problem.model import Model
from hpc_rco.response.analysis import Analysis

log = logging.getLogger(__name__)

#: The factors by which a design can ease the rim of a clamped face, and the rim of a load.
_EASED_AT_A_CLAMP, _EASED_AT_A_LOAD = 1.5, 1.25
#: If more of the envelope than this is overstressed, the cause is no singularity.
_MOST_VOLUME = 0.05
_MOST_CELLS, _MOST_REGIONS = 20_000, 6


def _nodes_in_cells(model: Model, marked: Array) -> Array:
    """How many nodes of each owned cell are `marked` (slots,) by their owners."""
    mesh, marked = model.mesh, marked & model.mesh.owned
    mesh.halo.update(marked)
    own = mesh.own_cells()
    counts = np.zeros(len(own), int)
    for block in mesh.own_blocks():
        counts[np.searchsorted(own, block.cells)] = marked[block.nodes].sum(axis=1)
    return counts


def _leeway(model: Model) -> Array:
    """By what factor a design can lower each cell's stress. Away from loads and supports, any."""
    mesh, is_loaded = model.mesh, np.zeros(model.mesh.slots, bool)
    is_loaded[model.scenarios.patterns.dofs % mesh.slots] = True
    is_held = model.structure.supported_nodes()  # ties and couplings hold nothing
    for body in mesh.rigid_bodies:
        is_held[body.nodes] = True
    held = _nodes_in_cells(model, is_held)
    leeway = np.where(held > 0, 1.0, np.inf)
    leeway[held >= mesh.dim] = _EASED_AT_A_CLAMP  # a whole face is held
    leeway[_nodes_in_cells(model, is_loaded) > 0] = _EASED_AT_A_LOAD
    leeway[np.isfinite(leeway) & model.chain.solid] = 1
    return leeway


def _box(points: Array, margin: float) -> str:
    digits = 1 - int(np.floor(np.log10(margin)))
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    spans = zip(AXES, low.round(digits) + 0, high.round(digits) + 0)
    return "{ " + ", ".join(f"{axis} = [{a:.12g}, {b:.12g}]" for axis, a, b in spans) + " }"


def _regions_around(model: Model, peaks: Array, hot: Array, seeds: Array) -> list[str]:
    """A box around each cluster of `hot` cells that holds one of the `seeds`, the hottest first."""
    mesh = model.mesh
    if total(mesh.comm, int(hot.sum())) > _MOST_CELLS:
        hot = seeds
    sizes = np.maximum(mesh.volumes()[hot] ** (1 / mesh.dim), 0.25 * mesh.cell_size)
    mine = np.column_stack([peaks[hot], seeds[hot], sizes, mesh.centroids()[hot]])
    cells = np.concatenate(mesh.comm.allgather(mine))
    cells = cells[np.argsort(-cells[:, 0])[:_MOST_CELLS]]
    is_seed, size, points = cells[:, 1] > 0, float(np.median(cells[:, 2])), cells[:, 3:]
    near = spatial.KDTree(points).query_pairs(3 * size, output_type="ndarray")
    clusters = components(len(points), *near.T)
    wanted = list(dict.fromkeys(clusters[is_seed]))[:_MOST_REGIONS]
    return [_box(points[clusters == cluster], 2 * size) for cluster in wanted]


def _warn_of_singular(model: Model, peaks: Array, limit: float, leeway: Array, part: str) -> None:
    hot = (peaks > limit) & ~model.exempt_from_steps
    seeds = hot & (peaks / leeway > limit)
    if not (highest := largest(model.comm, peaks[seeds].max(initial=0))):
        return
    log.warning(
        "at loads or supports, %s has a stress of up to %.4g. A point load or a rigid clamp makes "
        "a peak that no design can cure. Spread it over more area, or leave those cells out by "
        "adding to problem.stress_exempt: [%s]",
        part,
        highest,
        ", ".join(_regions_around(model, peaks, hot, seeds)),
    )


def warn_of_solid_stress(model: Model, solid: Analysis, limit: float | None) -> None:
    """Before a run. With no `limit`, the stress is minimised."""
    leeway = _leeway(model)
    if limit is None:
        # Only a cell that the design cannot ease, and that stands far above the rest, is a floor.
        peaks = model.stress.peaks(solid).values * ~model.stress.exempt
        limit = 2 * largest(model.comm, peaks[leeway > _EASED_AT_A_LOAD].max(initial=0))
    else:
        peaks = model.stress.peaks(solid, limit).values
    share = model.chain.volume((peaks > limit) & ~model.stress.exempt)
    if share > _MOST_VOLUME and model.config.problem.limits.stress:
        log.warning(
            "even the solid part is too weak: %.0f%% of the solid part is over "
            "problem.limits.stress = %g, so no design is likely to meet it. Check the loads and "
            "the units",
            100 * share,
            limit,
        )
    else:
        _warn_of_singular(model, peaks, limit, leeway, "the solid part")


def warn_of_final_stress(model: Model, peaks: Array, limit: float) -> None:
    """After a run that has not met its limit."""
    hot = (peaks > limit) & ~model.stress.exempt
    if count := total(model.comm, int(hot.sum())):
        log.warning("%d cells are overstressed; design.png shows where", count)
    if count and model.chain.volume(hot) <= _MOST_VOLUME:
        at_any_load_or_support = np.where(np.isfinite(_leeway(model)), 1, np.inf)
        _warn_of_singular(model, peaks, limit, at_any_load_or_support, "the design")
