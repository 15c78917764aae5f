"""What a run leaves in its output folder. Everything here is collective."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from hpc_rco.parallel.collective import Comm, on_root, together
from hpc_rco.problem.model import Model
from hpc_rco.storage import files
from hpc_rco.storage.folder import Folder
from hpc_rco.storage.recording import Findings, write_result

log = logging.getLogger(__name__)

T = TypeVar("T")


@dataclass
class HeldFolder:
    """A folder that rank 0 has locked for this job."""

    comm: Comm
    path: Path
    _folder: Folder | None  # on rank 0

    def do(self, work: Callable[[Folder], T]) -> T:
        """Do `work` on rank 0, and give every rank its result or its exception."""

        def on_folder() -> T:
            assert self._folder is not None
            return work(self._folder)

        return on_root(self.comm, on_folder)


@contextmanager
def holding(comm: Comm, path: Path, wait: bool = False) -> Iterator[HeldFolder]:
    """Lock a folder against other jobs. With `wait`, take turns with them."""
    with ExitStack() as stack:
        with together(comm):
            folder = stack.enter_context(Folder(path, wait)) if comm.rank == 0 else None
        yield HeldFolder(comm, path, folder)


def _export(folder: Folder) -> list[str]:
    try:
        from hpc_rco.export.products import export
    except ImportError as error:
        return [f"could not draw the result: {error}"]
    return export(folder.path)


def write_products(
    output: HeldFolder,
    model: Model,
    found: Findings,
    earlier_seconds: dict[str, float],
    with_pictures: bool,
) -> None:
    """summary.json comes last: its presence means that the rest is whole."""
    with model.watch("output"):
        write_result(output.path / "result.h5", model.structure, model.scenarios, found)
        if with_pictures:
            for failure in output.do(_export):
                log.warning("%s; `report` can try again", failure)
    found.summary["seconds"] = model.comm.bcast(model.watch.table(earlier_seconds))
    output.do(lambda folder: files.write_json(folder.path / "summary.json", found.summary))
