"""The verb `run`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from hpc_rco.cli import options
from hpc_rco.cli.console import ProgressLines, log, print_summary, print_verdict
from hpc_rco.config.loading import load_config
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.problem.model import Model
from hpc_rco.run.stopping import StopRequests
from hpc_rco.run.study import AlreadyFinished, Study
from hpc_rco.storage.stored_design import DesignSource
from hpc_rco.verdict import EXIT_FAILED, verdict_of


def print_sizes(model: Model) -> None:
    mesh = model.mesh
    processes = "1 process" if model.comm.size == 1 else f"{model.comm.size} processes"
    log.info(
        f"{mesh.cell_count:,} cells, {mesh.dim * mesh.node_count:,} dofs; {len(model.scenarios):,} "
        f"scenarios, load rank {len(model.svd.basis)}; solver {model.sizes.method(model.config)}, "
        f"{processes}"
    )


@contextmanager
def prepared(arguments: Namespace, comm: Comm, stop: StopRequests) -> Iterator[Study]:
    config = on_root(comm, lambda: load_config(arguments.config, options.overrides(arguments)))
    folder = on_root(comm, lambda: options.output_folder(arguments))
    with options.removed_if_unused(folder, arguments) if comm.rank == 0 else nullcontext():
        yield Study(comm, config, folder, arguments.overwrite, on_start=print_sizes, stop=stop)


def optimize(study: Study, design: DesignSource | None, resume: bool) -> dict[str, Any]:
    """Run with progress lines, and return the summary."""
    stages = study.config.continuation
    study.on_iteration = ProgressLines(len(stages.schedule()), stages.max_iterations)
    found, _ = study.optimize(design, resume)
    if isinstance(found, AlreadyFinished):
        log.info(
            "%s is already finished (%s); to go further, start from it with --design",
            study.output,
            found.summary["status"],
        )
        return found.summary
    print_summary(found.summary)
    if found.summary["status"] == "stopped":
        log.info("wrote %s; go on with --resume", study.output)
    else:
        log.info("wrote %s", study.output)
    return found.summary


def main(arguments: Namespace, comm: Comm, stop: StopRequests) -> int:
    if arguments.finish:  # before the run, and not after it
        from hpc_rco.verification import gmsh

        on_root(comm, gmsh.command)
    with prepared(arguments, comm, stop) as study:
        summary = optimize(study, options.design(arguments), arguments.resume)
    if not arguments.finish or summary["status"] == "stopped":
        return print_verdict(summary)
    if "load_path" in verdict_of(summary)["broken"]:
        log.warning("a design that has lost its load path cannot be finished")
        return print_verdict(summary) or EXIT_FAILED
    from hpc_rco.cli.finish import finish_and_print

    assert study.output is not None
    limits = study.config.run.model_dump(include={"walltime", "stop_after"}, exclude_none=True)
    overrides = {f"run.{key}": value for key, value in limits.items()}
    return finish_and_print(comm, study.output, None, overrides, arguments.resume, stop)
