"""Small, ordinary problems, each made from a seed. `corpus.py` judges their runs.

Every limit can be met. Those of a lightest part are multiples of the solid part's figures, and
those beside a limit on the volume are multiples of the stiffest design's.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from corpus_shapes import Box, Envelope, envelope

import hpc_rco
from hpc_rco.config.writing import config_text

Tables = dict[str, Any]

#: What is asked, and how often.
GOALS = {
    "lightest-stress": 0.3,
    "lightest-both": 0.1,  # under limits on a stress and a displacement
    "lightest-compliance": 0.1,
    "lightest-displacement": 0.08,
    "strongest": 0.15,
    "stiffest-stress": 0.12,
    "stiffest": 0.15,
}
_MEASURES = ["mean", "mean_std", "cvar", "max"]
_LOADS = {"force": 0.35, "pressure": 0.1, "moment": 0.1, "cases": 0.2, "sampled": 0.15, "mass": 0.1}


@dataclass
class Problem:
    seed: int
    goal: str
    #: Its other choices, for a listing.
    words: list[str]
    #: For `hpc_rco.optimize`. Paths are absolute.
    tables: Tables


def _pick(random: np.random.Generator, odds: dict[str, float]) -> str:
    return str(random.choice(list(odds), p=np.divide(list(odds.values()), sum(odds.values()))))


def _mesh(random: np.random.Generator, folder: Path, words: list[str]) -> tuple[Envelope, Tables]:
    dim = 2 if random.random() < 0.6 else 3
    form = _pick(random, {"box": 0.45, "part": 0.3, "mesh": 0.15, "simplices": 0.1})
    layout = _pick(random, {"cantilever": 0.5, "bridge": 0.3, "angle": 0.2})
    cubes = np.exp(random.uniform(*np.log((700, 3000) if dim == 2 else (1500, 4000))))
    part = envelope(random, layout, dim, round(cubes / (dim if form == "simplices" else 1)))
    words += [form, layout, "x".join(map(str, part.counts))]
    if form == "box":
        mesh = {"cells": part.counts, "size": [part.cell * count for count in part.counts]}
        void = {"void": [part.region(part.cut_out)]} if part.cut_out else {}
        return part, {"mesh": mesh, "design": void}
    if layout == "cantilever" and part.loaded[0][1][0] == 0:
        part.taper = round(random.uniform(0.1, 0.5), 2)
    path = folder.absolute() / ("part.stl" if (form, dim) == ("part", 3) else "part.inp")
    if path.suffix == ".stl":
        part.write_stl(path)
    else:
        part.write_deck(path, [["CPS4", "C3D8"], ["CPS3", "C3D4"]][form == "simplices"][dim - 2])
    on_grid = {"cell_size": part.cell} if form == "part" else {}
    return part, {"mesh": {"file": str(path), **on_grid}, "design": {}}


def _loads(random: np.random.Generator, kind: str, part: Envelope) -> tuple[Tables, list[Box]]:
    """The tables, and the faces that they load."""
    dim, faces = len(part.counts), part.loaded[:1]
    where, size = part.region(faces[0]), 100 * part.cell ** (dim - 1)

    def force(*direction: float) -> list[float]:
        return [round(size * each, 3) for each in direction[:dim]]

    down = {"name": "down", "where": where, "force": force(random.uniform(-0.5, 0.5), -1, 0)}
    aside = {"name": "aside", "where": where, "force": force(1, 0, 0.3)}
    if kind == "force":
        return {"loads": [down]}, faces
    if kind == "pressure":
        pressed = {"where": part.region(part.loaded[1]), "pressure": 20}
        return {"loads": [pressed, down]}, part.loaded
    if kind == "moment":
        moment = 2 * size * part.cell
        turn = {"where": where, "moment": moment if dim == 2 else [moment, 0, moment]}
        return {"loads": [down, turn]}, faces
    if kind == "cases":
        other = {"where": part.region(part.loaded[1]), "force": force(0, 1, 0)}
        return {"loads": [down, aside, other]}, part.loaded
    if kind == "sampled":
        loads = [
            down | {"amplitude": {"normal": [1, 0.2]}},
            aside | {"amplitude": {"uniform": [-0.5, 0.5]}},
        ]
        return {"loads": loads, "scenarios": {"count": 200}}, faces
    mass = 2.7e-9 * random.uniform(1, 5) * np.prod(part.counts) * part.cell**dim
    loads = [{"acceleration": [each / mass for each in load["force"]]} for load in (down, aside)]
    return {"loads": loads, "masses": [{"where": where, "mass": float(mass)}]}, faces


def _rule(random: np.random.Generator, part: Envelope, is_on_a_grid: bool) -> Tables:
    dim = len(part.counts)
    rules: list[Tables] = [{"min_size": part.cell * float(random.choice([2.5, 3, 4]))}] * 2
    if is_on_a_grid and dim == 3:
        rules += [{"extrude": "z"}, {"draw": ["+z", "-z"]}, {"print_direction": "+z"}]
    if is_on_a_grid and dim == 2 and not part.cut_out:
        rules += [{"print_direction": "+y"}]
    if dim == 3:
        rules += [{"symmetry": ["z"]}]
    return rules[random.integers(len(rules))] if random.random() < 0.5 else {}


def stiffest(tables: Tables, volume: float) -> Tables:
    """The problem of the least mean compliance at this volume, with the same rules."""
    watched = tables["problem"].get("displacements", [])
    problem = {
        "volume_fraction": volume,
        "stress_exempt": tables["problem"].get("stress_exempt", []),
        "displacements": [{"name": each["name"], "where": each["where"]} for each in watched],
    }
    return tables | {"problem": problem}


def _ask(random: np.random.Generator, goal: str, tables: Tables, tip: Tables) -> float:
    """Fill in [problem], and return how many times looser than tight its limits are."""
    problem, measure = tables["problem"], str(random.choice(_MEASURES))
    volume = round(random.uniform(0.3, 0.55) * (0.64 if "void" in tables["design"] else 1), 2)
    looseness = float(np.exp(np.log(30) * random.random() ** 2))

    def limit(value: float) -> float:
        return float(f"{value * looseness:.4g}")

    if not goal.startswith("lightest"):
        problem |= {"minimize": "stress" if goal == "strongest" else measure}
        problem |= {"volume_fraction": volume}
        if goal != "stiffest-stress":
            return 1.0
        # With the member size that a limit on stress brings.
        limited = tables | {"problem": problem | {"limits": {"stress": 1e30}}}
        design = hpc_rco.evaluate(limited).config["design"]
        reference = hpc_rco.optimize(stiffest(tables | {"design": design}, volume))
        looseness **= 0.5
        problem["limits"] = {"stress": limit(reference.summary["stress"])}
        return looseness
    if goal in ("lightest-both", "lightest-displacement"):
        problem["displacements"] = [{"name": "tip", "where": tip}]
    solid = hpc_rco.evaluate(tables).summary
    problem["minimize"] = "volume"
    if goal in ("lightest-stress", "lightest-both"):
        problem["limits"] = {"stress": limit(1.2 * solid["stress"])}
    if goal == "lightest-compliance":
        value = solid["mean"] + 2 * solid["std"] if measure == "mean_std" else solid[measure]
        problem["limits"] = {measure: limit(1.5 * value)}
    for each in problem.get("displacements", []):
        each["limit"] = limit(random.uniform(1.5, 3) * solid["displacements"]["tip"])
    return looseness


def goal_of(seed: int) -> str:
    """It costs nothing, so seeds can be chosen by it."""
    return _pick(np.random.default_rng([seed, 0]), GOALS)


def make_problem(seed: int, folder: Path) -> Problem:
    """Its files go into `folder`, and its tables too, as case.toml. For one process."""
    folder.mkdir(parents=True, exist_ok=True)
    random, goal, words = np.random.default_rng([seed, 1]), goal_of(seed), list[str]()
    part, tables = _mesh(random, folder, words)
    kind = _pick(random, _LOADS)
    loads, faces = _loads(random, kind, part)
    rule = _rule(random, part, words[0] in ("box", "part"))
    is_kept, is_exempt = random.random() < 0.5, random.random() < 0.8
    tables["design"] |= rule | ({"solid": [part.region(f, 1) for f in faces]} if is_kept else {})
    exempt = [part.region(face, 2) for face in [*part.held, *faces]] if is_exempt else []
    tables |= loads | {
        "material": {"young": 70000, "poisson": 0.3, "density": 2.7e-9},
        "supports": [{"where": part.region(face)} for face in part.held],
        "problem": {"stress_exempt": exempt},
        "run": {"pictures": False},
    }
    looseness = _ask(random, goal, tables, part.region(faces[0]))
    words += [kind, *rule, *["kept"] * is_kept, *["exempt"] * is_exempt, f"x{looseness:.1f}"]
    (folder / "case.toml").write_text(config_text(tables))
    return Problem(seed, goal, words, tables)
