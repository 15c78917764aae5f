"""What a report rests on: the finished part, else the verified one, else the optimizer's design."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import h5py

from hpc_rco.errors import InputError
from hpc_rco.figures import Summary
from hpc_rco.storage.folder import read_json
from hpc_rco.storage.result import load_json, open_result
from hpc_rco.verdict import checks_of, sentence, verdict_of

#: From the latest: each basis, which is its folder's name too, and the verb that writes it.
_VERBS = {"finished": "finish", "verified": "verify"}
_FILES = ("summary.json", "result.h5", "mesh.msh", "model.inp")


@dataclass
class Basis:
    result: h5py.File
    summary: Summary
    #: What is wrong with the folder of any later basis. With one, nothing has passed.
    faults: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return verdict_of(self.summary)["basis"]


def _is_whole(basis: Basis, name: str) -> bool:
    """Its summary has a verdict of that basis, agrees with itself, and is that of its result."""
    summary, stored = basis.summary, load_json(basis.result, "summary")
    return (
        basis.name == name
        and bool(sentence(summary))
        and verdict_of(summary)["passed"] == all(check.met for check in checks_of(summary))
        and summary.keys() >= stored.keys()
        and all(summary[key] == stored[key] for key in ("cells", "mean"))
    )


def _later_failure(folder: Path) -> list[str]:
    """Of a finished part that has been verified again."""
    again = read_json(folder / "verified" / "summary.json")
    if "verdict" not in again or again["verdict"]["passed"]:
        return []
    return [f"the part fails on the mesh of {folder.name}/verified/. {sentence(again)}."]


@contextmanager
def latest_basis(folder: Path, result: h5py.File) -> Iterator[Basis]:
    """`result` is the folder's own."""
    faults: list[str] = []
    for name, verb in _VERBS.items():
        if not any((folder / name / file).exists() for file in _FILES):
            continue
        with ExitStack() as stack:
            try:
                later = stack.enter_context(open_result(folder / name))
                basis = Basis(later, read_json(folder / name / "summary.json"), faults)
                is_whole = _is_whole(basis, name)
            except (InputError, OSError, LookupError, TypeError, ValueError, AttributeError):
                is_whole = False
            if is_whole:
                faults += _later_failure(folder / name)
                yield basis
                return
        faults.append(f"{name}/ is unfinished or damaged: run `{verb}` again.")
    yield Basis(result, load_json(result, "summary"), faults)
