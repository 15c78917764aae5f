"""The verb `report`."""

from argparse import Namespace

from hpc_rco.cli.console import log
from hpc_rco.errors import Error
from hpc_rco.export.products import export
from hpc_rco.storage.folder import Folder
from hpc_rco.storage.result import open_result


def main(arguments: Namespace) -> int:
    with open_result(arguments.folder):
        path = arguments.folder if arguments.folder.is_dir() else arguments.folder.parent
    with Folder(path):
        if failures := export(path):
            raise Error("; ".join(failures))
    log.info("wrote design.png, design.vtkhdf, design.stl, design.3mf and report.html in %s", path)
    return 0
