"""The verb `verify`."""

from argparse import Namespace
from typing import Any

from hpc_rco.cli import options
from hpc_rco.cli.console import log
from hpc_rco.cli.run import EXIT_STATUS, print_sizes
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.run.stopping import StopRequests
from hpc_rco.storage.files import aligned
from hpc_rco.verification.verifying import verify

_COMPLIANCES = ("mean", "std", "cvar", "max")


def _print_comparison(summary: dict[str, Any]) -> None:
    comparison, rows = summary["comparison"], []
    for name, row in comparison["figures"].items():
        label = f"{name} compliance" if name in _COMPLIANCES else name.replace("_", " ", 1)
        rows.append({"": label, **row, "limit": summary["limits"].get(name, {}).get("limit")})
    used = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    for line in aligned([{key: row[key] for key in used} for row in rows]):
        log.info("%s", line)
    place = ", ".join(f"{value:.6g}" for value in summary["stress_point"])
    log.info("the peak stress is at (%s)", place)
    if (share := comparison["share_over_stress_limit"]) is not None:
        log.info("%.3g%% of the volume that is not exempt is over the stress limit", 100 * share)
    for name in comparison["broken_limits"]:
        broken = summary["limits"][name]
        log.warning(
            "the part's %s is %.6g, above its limit of %g", name, broken["value"], broken["limit"]
        )


def main(arguments: Namespace, comm: Comm, stop: StopRequests) -> int:
    given = arguments.folder
    folder = on_root(comm, lambda: given.parent if given.name == "result.h5" else given)
    summary = verify(comm, folder, arguments.cell_size, options.overrides(arguments), print_sizes)
    _print_comparison(summary)
    log.info("wrote %s, and redrew %s", folder / "verified", folder / "report.html")
    return EXIT_STATUS["infeasible"] if summary["comparison"]["broken_limits"] else 0
