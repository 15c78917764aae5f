"""What `check` prints of a part and its set-up: bodies, faces, supports, loads and kept regions."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hpc_rco.cli.console import console, log
from hpc_rco.config.mesh import SURFACE_SUFFIXES, MeshConfig
from hpc_rco.geometry.cad_faces import describe_face
from hpc_rco.geometry.repair import place
from hpc_rco.loads.patterns import spread
from hpc_rco.mesh.conditions import describe_span
from hpc_rco.mesh.part.grid import PartGrid
from hpc_rco.mesh.regions import select_nodes
from hpc_rco.parallel.collective import total
from hpc_rco.problem.model import Model
from hpc_rco.readers.surfaces.body import Body
from hpc_rco.readers.surfaces.loading import bodies_in, chosen_bodies, face_numbers, is_flat


@contextmanager
def held_back() -> Iterator[list[logging.LogRecord]]:
    """What is logged in the block is collected, and not printed."""
    records: list[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    console.addFilter(hold)
    try:
        yield records
    finally:
        console.removeFilter(hold)


def _decimals(length: float) -> int:
    """Enough for five digits of this length, so that rounding noise prints as 0."""
    return 5 - int(np.log10(length or 1))


def _print_faces(body: Body) -> None:
    assert body.faces is not None
    decimals = _decimals(np.ptp(body.points, axis=0).max())
    log.info("faces of %s:", body.name)
    log.info("  %6s  %10s  %-34s  %s", "face", "area", "centroid", "shape")
    numbers, starts = np.unique(body.faces, return_index=True)
    for number, triangles in zip(numbers, np.split(body.triangles, starts[1:])):
        area, centroid, shape = describe_face(body.points[triangles])
        log.info("  %6d  %10.5g  %-34s  %s", number, area, place(centroid.round(decimals)), shape)


def print_bodies(config: MeshConfig) -> None:
    """Those of a surface file, and the CAD faces of those that are used."""
    path = Path(config.file or "")
    if path.suffix.lower() not in SURFACE_SUFFIXES or is_flat(path, bodies := bodies_in(path)):
        return
    log.info("bodies:")
    for body in bodies:
        surface, numbers = body.surface(), face_numbers(body)
        bounds = surface.bounds.round(_decimals(np.ptp(surface.bounds, axis=0).max())) + 0.0
        pieces = f"{len(body.triangles):,} triangles"
        if numbers:
            pieces = f"faces {numbers[0]} to {numbers[-1]}"
        use = "" if body.name in (config.bodies or [body.name]) else "; not used"
        log.info('  "%s": %s; %s%s', body.name, pieces, describe_span(bounds), use)
    for body in chosen_bodies(config, bodies):
        if body.faces is not None:
            _print_faces(body)


def print_set_up(model: Model) -> None:
    """Collective."""
    mesh, config, comm = model.mesh, model.config, model.comm
    if isinstance(mesh, PartGrid):
        log.info(
            "grid: %s cells of %g, of which the part has %.0f%%; its %s is %.6g",
            " x ".join(map(str, mesh.cells)),
            mesh.cell_size,
            100 * mesh.cell_count / np.prod(mesh.cells),
            "volume" if mesh.dim == 3 else "area",
            total(comm, mesh.volumes().sum()),
        )
    points, decimals = mesh.points(), _decimals(np.ptp(mesh.bounds, axis=0).max())
    regions = {f"supports[{n}]": support.where for n, support in enumerate(config.supports)}
    regions |= {f"loads[{n}]": load.where for n, load in enumerate(config.loads) if load.where}
    for key, region in regions.items():
        if key.startswith("loads") and config.scenarios.file:
            continue  # its forces replace the patterns
        if key.startswith("loads"):
            weights = spread(mesh, region, f"{key}.where")
        else:
            weights = 1.0 * (select_nodes(mesh, region, f"{key}.where") & mesh.owned)
        slots = np.flatnonzero(weights)
        centre = total(comm, weights[slots] @ points[slots]) / total(comm, weights.sum())
        count = total(comm, len(slots))
        nodes = "1 node at" if count == 1 else f"{count:,} nodes around"
        log.info("%s: %s %s", key, nodes, place(centre.round(decimals)))
    for name, cells in (("solid", model.chain.solid), ("void", model.chain.void)):
        count, share = total(comm, [cells.sum(), model.chain.shares[cells].sum()])
        if count:
            log.info(f"design.{name}: {int(count):,} cells, {share:.1%} of the volume")
