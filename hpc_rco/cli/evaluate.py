"""The verb `evaluate`."""

from argparse import Namespace

from hpc_rco.cli import options
from hpc_rco.cli.console import log, print_summary, print_verdict
from hpc_rco.cli.run import prepared
from hpc_rco.parallel.collective import Comm
from hpc_rco.run.stopping import StopRequests


def main(arguments: Namespace, comm: Comm, stop: StopRequests) -> int:
    with prepared(arguments, comm, stop) as study:
        design = options.design(arguments)
        summary = study.evaluate(1.0 if design is None else design)[0].summary
        print_summary(summary)
        log.info("wrote %s", study.output)
    return print_verdict(summary)
