"""The verb `finish`."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpc_rco.cli import options
from hpc_rco.cli.console import log, print_verdict
from hpc_rco.cli.verify import print_comparison
from hpc_rco.figures import Summary, label_of
from hpc_rco.finishing.finishing import finish
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.run.stopping import StopRequests


class _RoundLines:
    """Prints each row of the history."""

    def __init__(self) -> None:
        self._has_header = False

    def __call__(self, row: dict[str, Any]) -> None:
        if not self._has_header:
            self._has_header = True
            log.info(
                "round   mesh    cells     objective  volume   peak stress  violation  seconds"
            )
        if row["mesh"] != "failed":
            log.info(
                "{round:5d}  {mesh:>5}  {cells:7d}  {objective:12.7g}  {volume_fraction:6.4f}  "
                "{stress:12.6g}  {violation:9.1e}  {seconds:7.1f}".format(**row)
            )


def _print_confirmation(summary: Summary) -> None:
    changes = summary["finishing"]["change_on_finer_mesh"]
    moves = ", ".join(f"the {label_of(name)} by {change:+.1%}" for name, change in changes.items())
    log.info("the finer mesh moved %s", moves)
    if peak := summary["finishing"]["singular"]:
        log.warning("the peak stress is singular: it is at %s. %s", peak["cause"], peak["advice"])
    for warning in summary["comparison"]["warnings"]:
        log.warning("%s", warning)
    if summary["bodies"] > 1:
        log.warning("the part is in %d separate bodies, each of which is loaded", summary["bodies"])


def finish_and_print(
    comm: Comm,
    folder: Path,
    cell_size: float | None,
    overrides: Mapping[str, Any],
    resume: bool,
    stop: StopRequests,
) -> int:
    """Returns the exit status."""
    summary = finish(comm, folder, cell_size, overrides, resume, stop, _RoundLines())
    if summary["status"] == "stopped":
        log.info("%s has the best part so far; go on with --resume", folder / "finished")
    else:
        print_comparison(summary)
        _print_confirmation(summary)
        log.info("wrote %s, and redrew %s", folder / "finished", folder / "report.html")
    return print_verdict(summary)


def main(arguments: Namespace, comm: Comm, stop: StopRequests) -> int:
    given = arguments.folder
    folder = on_root(comm, lambda: given.parent if given.name == "result.h5" else given)
    overrides = options.overrides(arguments)
    return finish_and_print(comm, folder, arguments.cell_size, overrides, arguments.resume, stop)
