"""The verb `check`."""

import math
import os
from argparse import Namespace
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from hpc_rco.cli import options
from hpc_rco.cli.console import log
from hpc_rco.cli.listing import held_back, print_bodies, print_set_up
from hpc_rco.cli.run import print_sizes
from hpc_rco.config.loading import load_config
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.loads.svd import Decomposition
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.problem import memory
from hpc_rco.problem.formulation import formulate
from hpc_rco.problem.meshing import Part, read_part
from hpc_rco.problem.model import Model
from hpc_rco.run.start import refuse_impossible
from hpc_rco.run.stopping import StopRequests

#: Larger grids are not built, so that any size can be checked at once on a login node.
_MOST_CELLS_BUILT = 2_000_000


def _print_spectrum(svd: Decomposition) -> None:
    values = svd.spectrum
    log.info("load spectrum, with what a cut at each load rank would drop (Frobenius norm):")
    log.info("  load rank  singular value / largest   dropped")
    tails = np.sqrt(np.cumsum(np.append(values, 0)[::-1] ** 2)[::-1])
    # What was never resolved, beyond the user's own cut, is part of every tail.
    unseen = max(svd.residual**2 - (tails[len(svd.basis)] / tails[0]) ** 2, 0) * svd.cut
    ranks = {
        *range(1, min(len(values), 20) + 1),
        *np.geomspace(1, len(values), 12).round().astype(int),
    }
    for rank in sorted(ranks | {len(svd.basis)}):
        dropped = math.sqrt((tails[rank] / tails[0]) ** 2 + unseen)
        mark = "  <- cut here" if svd.cut and rank == len(svd.basis) else ""
        log.info("  %9d  %24.3e  %8.1e%s", rank, values[rank - 1], dropped, mark)
    if len(svd.basis) > 20 and not svd.cut:
        log.info("each line costs a solve; scenarios.max_rank or scenarios.cutoff cuts the noise")


def _print_memory(comm: Comm, config: Config, sizes: memory.Sizes) -> None:
    each = memory.bytes_per_rank(config, sizes, comm.size)
    ranks = memory.suggest_ranks(config, sizes)
    log.info(
        "memory: about %s per process on %d, %s in all",
        memory.in_units(each),
        comm.size,
        memory.in_units(each * comm.size),
    )
    log.info(
        "suggested processes: %d, with about %s each",
        ranks,
        memory.in_units(memory.bytes_per_rank(config, sizes, ranks)),
    )
    if reason := memory.shortfall(comm, config, sizes):
        log.warning("a run here would be refused: %s", reason)


def _refuse_unwritable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"cannot write to the output directory {folder}, because of {nearest}")


def _too_large_to_build(config: Config, part: Part | None) -> memory.Sizes | None:
    if part is None and config.mesh.cells is None:
        return None
    sizes = memory.part_sizes(config, *part) if part else memory.grid_sizes(config)
    # An empty cell of a part's box costs about a tenth of a filled one to build.
    work = max(sizes.cells, math.prod(sizes.grid or []) // 10)
    return sizes if work > _MOST_CELLS_BUILT else None


def _print_unbuilt(config: Config, part: Part | None, sizes: memory.Sizes) -> None:
    if not (config.supports or (part and part[0].supports)):
        raise InputError("nothing holds the part; add [[supports]]")
    loads = f"{sizes.scenarios:,} scenarios, load rank at most {sizes.solves}"
    if config.scenarios.file or config.scenarios.table:
        loads = f"{sizes.solves} solves assumed"
    log.info(
        f"{sizes.cells:,} cells, {sizes.dim * sizes.nodes:,} dofs; {loads}; solver "
        f"{sizes.method(config)}"
    )
    log.info(
        "note: a grid this large is not built, so regions and load files are not checked; try "
        "them with %s",
        "a larger mesh.cell_size" if part else "fewer mesh.cells",
    )


def _build(comm: Comm, config: Config) -> Model | memory.Sizes:
    """The model, or just the sizes of one that is too large. Collective."""
    with held_back() as remarks:  # building the model reads the part again, and repeats them
        part = on_root(comm, lambda: read_part(config))
    if (sizes := _too_large_to_build(config, part)) is None:
        model = Model(comm, config)
        formulate(model)  # for the faults of its regions
        return model
    for remark in remarks:
        log.handle(remark)
    _print_unbuilt(config, part, sizes)
    return sizes


def _print_model(model: Model) -> None:
    print_sizes(model)
    if model.mesh.sets:
        log.info("sets: %s", ", ".join(model.mesh.sets))
    print_set_up(model)
    log.info(
        "filter: %s, radius %g, on cells of about %.3g",
        model.config.design.filter,
        model.chain.radius,
        model.mesh.cell_size,
    )
    _print_spectrum(model.svd)


def main(arguments: Namespace, comm: Comm, stop: StopRequests) -> int:
    settings = {**options.overrides(arguments), "run.check_memory": False}
    config = on_root(comm, lambda: load_config(arguments.config, settings))
    folder, title = arguments.output, arguments.config.name
    if folder:
        from hpc_rco.cli import showing  # only then, since Matplotlib is slow to import

        on_root(comm, lambda: _refuse_unwritable(folder))
    on_root(comm, lambda: print_bodies(config.mesh))
    try:
        built = _build(comm, config)
    except InputError as error:
        if folder:  # the picture is needed most while the config is unfinished
            with suppress(InputError):  # the mesh itself is at fault, which `error` says
                showing.show_config(comm, config, folder, title, str(error))
        raise
    if isinstance(built, Model):
        with closing(built) as model:
            sizes = model.sizes
            _print_model(model)
            if folder:
                showing.show_model(model, folder, title)
            if not memory.shortfall(comm, config, sizes):  # limits take a solve of the solid part
                refuse_impossible(model, formulate(model))
    else:
        sizes = built
        if folder:
            showing.show_config(comm, config, folder, title)
    _print_memory(comm, config, sizes)
    if config.problem.volume_fraction is None and config.problem.minimize != "volume":
        log.warning(
            "problem.volume_fraction is missing: `evaluate` works without it, `run` does not"
        )
    return 0
