"""Where a finishing stands, and the file from which it resumes. One process's work."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.storage.files import new_hdf5, read_hdf5, replacing
from hpc_rco.storage.result import check_version, load_json, stamp, store_json

NAME, _VERSION = "shape.h5", 1

Row = dict[str, Any]
#: By how much a part breaks its limits, and then its objective. The lower one is the better.
Score = list[float]


@dataclass
class Progress:
    """Every process holds it."""

    history: list[Row] = field(default_factory=list)
    rounds: int = 0
    #: The last round that bettered the best part by much.
    last_gain: int = 0
    failures: int = 0  # in a row, of meshing or solving
    #: The volume fraction that the last move aimed at, and the share by which moves overshoot.
    aimed_volume: float = 0.0
    drift: float = 0.0
    best: Score | None = None
    best_values: dict[str, float] = field(default_factory=dict)
    confirmations: int = 0  # rounds on finer meshes
    #: Of the objective and each limit, from the best round to the first finer mesh.
    changes: dict[str, float] = field(default_factory=dict)
    #: Of the part that the folder holds.
    confirmed: Score | None = None


@dataclass
class Levels:
    """Rank 0 holds them."""

    now: Array
    last: Array  # that could be meshed and solved
    best: Array


def save(folder: Path, problem: dict[str, Any], progress: Progress, levels: Levels) -> None:
    """`problem` is all by which a resume knows it again."""
    with replacing(folder / NAME) as partial, new_hdf5(partial) as file:
        stamp(file, "shape", _VERSION)
        store_json(file, "record", {"problem": problem, "progress": asdict(progress)})
        file.update(vars(levels))


def load(folder: Path) -> tuple[dict[str, Any], Progress, Levels] | None:
    if not (path := folder / NAME).exists():
        return None
    try:
        with read_hdf5(path) as file:
            check_version(file, path, _VERSION)
            record, levels = (
                load_json(file, "record"),
                Levels(*(file[each.name][()] for each in fields(Levels))),
            )
            return record["problem"], Progress(**record["progress"]), levels
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged; finish again without --resume") from error
