"""The verb `verify`."""

from argparse import Namespace

from hpc_rco.cli import options
from hpc_rco.cli.console import log, place, print_verdict
from hpc_rco.cli.run import print_sizes
from hpc_rco.figures import Summary, figures_of, label_of, shown
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.run.stopping import StopRequests
from hpc_rco.storage.files import aligned
from hpc_rco.verdict import checks_of, fault
from hpc_rco.verification.verifying import verify


def print_comparison(summary: Summary) -> None:
    comparison, rows = summary["comparison"], []
    for name, row in comparison["figures"].items():
        values = row | {"limit": summary["limits"].get(name, {}).get("limit")}
        texts = {key: each and shown(summary, name, each) for key, each in values.items()}
        rows.append({"": label_of(name), **texts, "ratio": row["ratio"]})
    used = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    for line in aligned([{key: row[key] for key in used} for row in rows]):
        log.info("%s", line)
    for name in figures_of(summary):
        if where := place(summary, name):
            log.info("the %s is%s", label_of(name), where)
    if (share := comparison["share_over_stress_limit"]) is not None:
        log.info("%.3g%% of the volume that is not exempt is over the stress limit", 100 * share)
    for check in checks_of(summary):
        if not check.met:
            log.warning("%s", fault(summary, check))


def main(arguments: Namespace, comm: Comm, stop: StopRequests) -> int:
    given = arguments.folder
    folder = on_root(comm, lambda: given.parent if given.name == "result.h5" else given)
    summary = verify(comm, folder, arguments.cell_size, options.overrides(arguments), print_sizes)
    print_comparison(summary)
    log.info("wrote %s, and redrew the run's report.html", folder / "verified")
    return print_verdict(summary)
