"""Small problems, and helpers that hide the rank count."""

from pathlib import Path

import numpy as np

from hpc_rco.parallel.petsc import MPI

ROOT = Path(__file__).parents[1]
WORLD = MPI.COMM_WORLD


def cantilever(cells=(12, 4), size=None, **tables):
    """Clamped at x = 0, with three point loads in 20 sampled scenarios. `tables` are merged in."""
    dim = len(cells)
    length, height, depth = [*(size or cells), 0][:3]

    def load(name, x, y, force):
        where = dict(zip("xyz"[:dim], (x, y, depth)))
        return {
            "name": name,
            "where": where,
            "force": force[:dim],
            "amplitude": {"normal": [0.5, 1]},
        }

    config = {
        "mesh": {"cells": list(cells), "size": list(size or cells)},
        "supports": [{"where": {"x": 0}}],
        "loads": [
            load("tip", length, 0, [0, -1, 0.2]),
            load(
                "top",
                length * (cells[0] // 2 + 1) / cells[0] if cells[0] > 1 else length,
                height,
                [1, 2, 0],
            ),
            load("pull", length, height, [2, 0, -1]),
        ],
        "scenarios": {"count": 20, "seed": 3},
        "problem": {"volume_fraction": 0.5},
        "continuation": {"penalty": [3], "beta": [0], "max_iterations": 8, "tolerance": 0},
        "run": {"pictures": False},
    }
    return merged(config, **tables)


def merged(config, **tables):
    """A key that is set to None is removed."""
    result = dict(config)
    for name, table in tables.items():
        if isinstance(table, dict):
            table = {
                key: value
                for key, value in {**config.get(name, {}), **table}.items()
                if value is not None
            }
        result[name] = table
    return result


def rough_design(count, seed=0):
    return np.random.default_rng(seed).uniform(0.1, 0.9, count)


def on_root(action):
    """Do something to a file once, and wait until it is done."""
    WORLD.Barrier()
    if WORLD.rank == 0:
        action()
    WORLD.Barrier()


def write(path, content):
    on_root(lambda: path.write_bytes(content if isinstance(content, bytes) else content.encode()))
    return str(path)


def whole(mesh, values):
    """A cell field in global order, on every rank."""
    return mesh.cell_order.to_whole(np.asarray(values))
