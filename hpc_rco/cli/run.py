"""The verb `run`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from hpc_rco.cli import options
from hpc_rco.cli.console import ProgressLines, log, print_summary
from hpc_rco.config.loading import load_config
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.problem.model import Model
from hpc_rco.run.stopping import StopRequests
from hpc_rco.run.study import Study
from hpc_rco.storage.stored_design import DesignSource

EXIT_STATUS = {"infeasible": 3, "stopped": 75}


def print_sizes(model: Model) -> None:
    mesh = model.mesh
    log.info(
        f"{mesh.cell_count:,} cells, {mesh.dim * mesh.node_count:,} dofs; {len(model.scenarios):,} "
        f"scenarios, load rank {len(model.svd.basis)}; solver {model.sizes.method(model.config)}, "
        f"{model.comm.size} MPI rank{'s' * (model.comm.size > 1)}"
    )


@contextmanager
def prepared(arguments: Namespace, comm: Comm, stop: StopRequests) -> Iterator[Study]:
    config = on_root(comm, lambda: load_config(arguments.config, options.overrides(arguments)))
    folder = on_root(comm, lambda: options.output_folder(arguments))
    with options.removed_if_unused(folder, arguments) if comm.rank == 0 else nullcontext():
        yield Study(comm, config, folder, arguments.overwrite, on_start=print_sizes, stop=stop)


def optimize(study: Study, design: DesignSource | None, resume: bool) -> dict[str, Any]:
    """Run with progress lines, and return the summary."""
    if resume and (summary := study.finished_summary()):
        log.info(
            "%s is already finished (%s); to go further, start from it with --design",
            study.output,
            summary["status"],
        )
        return summary
    stages = study.config.continuation
    study.on_iteration = ProgressLines(len(stages.schedule()), stages.max_iterations)
    summary = study.optimize(design, resume)[0].summary
    print_summary(summary)
    log.info("wrote %s%s", study.output, "; go on with --resume" * (summary["status"] == "stopped"))
    return summary


def main(arguments: Namespace, comm: Comm, stop: StopRequests) -> int:
    with prepared(arguments, comm, stop) as study:
        return EXIT_STATUS.get(
            optimize(study, options.design(arguments), arguments.resume)["status"], 0
        )
