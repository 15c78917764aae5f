"""What `check --output` draws, even of a config that cannot run yet. Everything is collective."""

import math
from pathlib import Path

from hpc_rco.cli.console import log
from hpc_rco.cli.listing import held_back
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.export.set_up.gathering import gather_set_up
from hpc_rco.export.set_up.page import write_set_up
from hpc_rco.export.set_up.record import SetUp
from hpc_rco.mesh.base import Mesh
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.problem.meshing import build_mesh, read_part
from hpc_rco.problem.model import Model
from hpc_rco.storage.files import storing

#: A larger grid is drawn with cells that are a whole number of times as large.
_MOST_IN_BOX = 2_000_000


def _missing(config: Config, mesh: Mesh, has_supports: bool) -> list[str]:
    missing = []
    if not has_supports:
        missing.append("nothing supports the part; add [[supports]] with a where")
    if not (config.loads or config.scenarios.file or mesh.deck_steps):
        missing.append("there are no loads; add [[loads]], or a scenarios.file")
    if config.problem.volume_fraction is None and config.problem.minimize != "volume":
        missing.append("problem.volume_fraction is missing, which `run` needs")
    return missing


def _coarsened(comm: Comm, config: Config) -> Config:
    part = on_root(comm, lambda: read_part(config))
    cells = part[1].cells if part else config.mesh.cells or [1]
    factor = 1
    while math.prod(coarse := [-(-count // factor) for count in cells]) > _MOST_IN_BOX:
        factor *= 2
    if factor == 1:
        return config
    box = {"cells": coarse, "size": config.mesh.size or cells}
    change = {"cell_size": factor * part[1].size} if part else box
    return config.model_copy(update={"mesh": config.mesh.model_copy(update=change)})


def _write(comm: Comm, folder: Path, title: str, set_up: SetUp) -> None:
    def write() -> None:
        with storing(folder / "setup.png"):
            folder.mkdir(parents=True, exist_ok=True)
        write_set_up(folder, title, set_up)

    on_root(comm, write)
    log.info("wrote setup.png and setup.html in %s", folder)


def show_model(model: Model, folder: Path, title: str) -> None:
    forces = model.scenarios.patterns if model.config.scenarios.file else None
    set_up = gather_set_up(model.mesh, model.config, forces)
    set_up.problems = _missing(model.config, model.mesh, has_supports=True)
    _write(model.comm, folder, title, set_up)


def show_config(comm: Comm, config: Config, folder: Path, title: str, error: str = "") -> None:
    """For a config whose model is too large to build, or was refused with this `error`."""
    with held_back():  # what there is to say of the mesh has been said
        try:
            drawn = _coarsened(comm, built := config)
        except InputError:  # a part's grid is laid through its supports, which may be what is wrong
            drawn = _coarsened(comm, built := config.model_copy(update={"supports": []}))
        mesh = build_mesh(comm, drawn)[0]
        set_up = gather_set_up(mesh, config)
    has_supports = any(entry.key.startswith("supports") for entry in set_up.entries)
    missing = _missing(config, mesh, has_supports)
    set_up.problems = [error, *missing] if error else missing
    if drawn is not built:
        set_up.note = (
            f"The grid is too large to draw, so this is one with cells of {mesh.cell_size:.3g}. "
            "It may miss a region that is thinner than that."
        )
    _write(comm, folder, title, set_up)
    for text in missing:
        if error and text != error:
            log.warning("%s", text)
