"""The verb `sweep`."""

import re
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from hpc_rco.cli import options, run
from hpc_rco.cli.console import log, print_verdict
from hpc_rco.config.loading import full_key, load_config, parse_value
from hpc_rco.errors import ImpossibleError, InputError
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.problem.formulation import formulate
from hpc_rco.problem.model import Model, opened
from hpc_rco.run.output import holding
from hpc_rco.run.stopping import StopRequests
from hpc_rco.run.study import Study
from hpc_rco.storage import files
from hpc_rco.storage.folder import Folder, read_json
from hpc_rco.verdict import EXIT_STOPPED, FINISHED


def _parse(text: str) -> tuple[str, list[Any]]:
    key, _, listed = (part.strip() for part in text.partition("="))
    values = parse_value(f"[{listed}]")
    if not isinstance(values, list):
        values = [parse_value(part) for part in listed.split(",")]
    if not values or "" in values:
        raise InputError(f"'{text}' needs the form table.key=V1,V2,...")
    return full_key(key), values


def _names(key: str, values: list[Any]) -> list[str]:
    safe = (
        re.sub(r"[^\w.+-]+", "_", f"{key.split('.')[-1]}_{value}").strip("_.")[:60]
        for value in values
    )
    return [f"{index:02d}_{name}" for index, name in enumerate(safe)]


def _is_finished(folder: Path, names: list[str]) -> bool:
    return all(
        read_json(folder / name / "summary.json").get("status") in FINISHED for name in names
    )


def _claim(folder: Folder, plan: dict[str, Any], arguments: Namespace) -> None:
    """An unfinished sweep of the same values goes on, with or without --resume."""
    stored = read_json(folder.path / "sweep.json")
    if arguments.overwrite:
        # Only what this program named, and so made.
        for name in _names(stored["key"], stored["values"]) if stored else []:
            with Folder(folder.path / name) as earlier:
                earlier.clear()
            with suppress(OSError):  # it holds a file of the user's
                earlier.path.rmdir()
        folder.clear()
    elif stored and stored != plan:
        raise InputError(
            f"{folder.path} holds a sweep of {stored['key']} over {stored['values']}; replace it "
            "with --overwrite, or choose another --output"
        )
    elif not stored or (_is_finished(folder.path, _names(**plan)) and not arguments.resume):
        folder.refuse_if_used()
    files.write_json(folder.path / "sweep.json", plan)


def _summarise(folder: Folder, plan: dict[str, Any], skipped: list[int]) -> None:
    from hpc_rco.export.pictures.sweep_plots import compare

    values = [value for index, value in enumerate(plan["values"]) if index not in skipped]
    names = [name for index, name in enumerate(_names(**plan)) if index not in skipped]
    if names and _is_finished(folder.path, names):
        for line in compare(folder.path, plan["key"], values, names):
            log.info("%s", line)
        log.info("wrote sweep.csv, sweep.png and designs.png in %s", folder.path)


def main(arguments: Namespace, comm: Comm, stop: StopRequests) -> int:
    key, values = _parse(arguments.values)
    plan, only, names = {"key": key, "values": values}, arguments.only, _names(key, values)
    if only is not None and (
        not 0 <= only < len(values) or arguments.overwrite or not arguments.output
    ):
        raise InputError(
            f"--only needs a number from 0 to {len(values) - 1} and --output, and excludes "
            "--overwrite"
        )
    settings = options.overrides(arguments)
    configs = on_root(
        comm, lambda: [load_config(arguments.config, {**settings, key: v}) for v in values]
    )
    folder = on_root(comm, lambda: options.output_folder(arguments, "-sweep"))
    if arguments.overwrite:  # bad input must not cost the sweep that is there
        with opened(lambda: Model(comm, configs[0])) as model:
            formulate(model)
    statuses, impossible = [], dict[int, ImpossibleError]()
    with ExitStack() as stack:
        # The jobs of an array take turns at the top folder, and each holds its own run's.
        top = stack.enter_context(holding(comm, folder, wait=only is not None))
        top.do(lambda held: _claim(held, plan, arguments))
        if only is not None:
            stack.close()
        for index in range(len(values)) if only is None else [only]:
            log.info("%s = %s (%d of %d)", key, values[index], index + 1, len(values))
            study = Study(
                comm, configs[index], folder / names[index], on_start=run.print_sizes, stop=stop
            )
            try:
                statuses.append(print_verdict(run.optimize(study, None, resume=True)))
            except ImpossibleError as error:
                log.info("no design can meet its limits, so it is left out")
                impossible[index] = error
                continue
            if statuses[-1] == EXIT_STOPPED:
                return EXIT_STOPPED
        if only is not None:
            top = stack.enter_context(holding(comm, folder, wait=True))
        top.do(lambda held: _summarise(held, plan, list(impossible)))
    if impossible:
        raise ImpossibleError("; ".join(map(str, impossible.values())))
    return max(statuses)
