"""Runs the problems of `corpus_problems.py`, and judges them by facts that need no reference.

python benchmarks/corpus.py 1000 1100      the seeds from 1000 to 1099, in one process

- The run passes its verdict, which covers the limits, the load path and the rules.
- Rounded to solid and void, the design is one body, at under twice the grey one's compliance.
- A design made for strength is no worse at it than the stiffest design. The lightest one is
  beaten if the stiffest of 3% less volume is sound and meets its limits.
- Limits that are twice as loose give a sound part, which is at most 3% heavier.
"""

import argparse
import copy
import logging
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from corpus_problems import Problem, Tables, make_problem, stiffest

import hpc_rco
from hpc_rco import Result
from hpc_rco.mesh.bodies import Bodies
from hpc_rco.parallel.petsc import MPI
from hpc_rco.problem.meshing import build_mesh
from hpc_rco.verdict import STRESS_SLACK, exit_status

_HEAVIER = 1.03


@dataclass
class Judged:
    result: Result
    seconds: float  # of CPU time, for the run itself
    faults: list[str]
    #: Whether the design has no fault by itself, apart from how it compares with others.
    is_sound: bool


def _bodies(tables: Tables, result: Result) -> int:
    mesh = build_mesh(MPI.COMM_SELF, hpc_rco.make_config(tables))[0]
    bodies = Bodies(mesh, result.density[mesh.cell_ids] >= 0.5)
    at_nodes = np.zeros(mesh.slots, np.int64)
    blocks = [block.where(bodies.labels[block.cells] > 0) for block in mesh.blocks()]
    for block in blocks:
        at_nodes[block.nodes] = bodies.labels[block.cells, None]
    for block in blocks:
        for corner in block.nodes.T:
            bodies.join(at_nodes[corner], bodies.labels[block.cells])
    return len(np.unique(bodies.of_labels()[bodies.labels[bodies.labels > 0]]))


def unsound(tables: Tables, result: Result) -> list[str]:
    """What is wrong with the design by itself."""
    summary = result.summary
    faults = list(summary["verdict"]["broken"])
    if (softer := summary["thresholded"]["mean"] / summary["mean"]) >= 2:
        faults.append(f"{softer:.3g} times as compliant once rounded")
    if (bodies := _bodies(tables, result)) != 1:
        faults.append(f"{bodies} bodies")
    return faults


def _against_the_stiffest(problem: Problem, result: Result) -> list[str]:
    summary, is_lightest = result.summary, problem.goal != "strongest"
    volume = summary["volume_fraction"] / (_HEAVIER if is_lightest else 1)
    tables = stiffest(problem.tables | {"design": result.config["design"]}, volume)
    try:
        rival = hpc_rco.optimize(tables)
    except hpc_rco.InputError:  # the kept material alone is more
        return []
    figures = rival.summary
    if unsound(tables, rival):
        return []
    if not is_lightest:
        ratio = summary["stress"] / figures["stress"]
        return [f"{ratio:.3f} times the stiffest's stress"] if ratio > 1 + STRESS_SLACK else []
    values = {f"displacements.{name}": value for name, value in figures["displacements"].items()}
    meets = all((figures | values)[k] <= each["limit"] for k, each in summary["limits"].items())
    return ["the stiffest design is lighter"] if meets else []


def _against_looser_limits(problem: Problem, result: Result) -> list[str]:
    tables = copy.deepcopy(problem.tables)
    asked = tables["problem"]
    asked["limits"] = {name: 2 * limit for name, limit in asked.get("limits", {}).items()}
    for each in asked.get("displacements", []):
        each["limit"] *= 2
    looser = hpc_rco.optimize(tables)
    faults = unsound(tables, looser)
    if (ratio := looser.summary["volume_fraction"] / result.summary["volume_fraction"]) > _HEAVIER:
        faults.append(f"{ratio:.3f} times as heavy")
    return [f"with looser limits, {fault}" for fault in faults]


def judge(problem: Problem) -> Judged:
    started = time.process_time()
    result = hpc_rco.optimize(problem.tables)
    seconds, faults = time.process_time() - started, unsound(problem.tables, result)
    is_sound = not faults
    if not faults and problem.goal in ("strongest", "lightest-stress", "lightest-both"):
        faults += _against_the_stiffest(problem, result)
    if not faults and problem.goal.startswith("lightest"):
        faults += _against_looser_limits(problem, result)
    return Judged(result, seconds, faults, is_sound)


def main(seeds: range, folder: Path) -> None:
    passed = sound = refused = converged = 0
    for seed in seeds:
        problem = make_problem(seed, folder / str(seed))
        judged = judge(problem)
        summary = judged.result.summary
        passed += not judged.faults
        sound += judged.is_sound
        refused += exit_status(summary) != 0
        converged += summary["status"] == "converged"
        print(
            f"{seed} {problem.goal} {' '.join(problem.words)}: {summary['status']} after "
            f"{summary['iterations']} iterations and {judged.seconds:.1f} s, volume "
            f"{summary['volume_fraction']:.3f}: {'; '.join(judged.faults) or 'passed'}",
            flush=True,
        )
    print(f"of {len(seeds)}, {sound} are sound and {passed} pass every fact")
    print(f"{refused} exit 3, and {converged} converged")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int)
    parser.add_argument("--output", type=Path, help="where to keep the configs")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        main(range(arguments.first, arguments.end), arguments.output or Path(scratch))
