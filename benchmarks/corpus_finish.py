"""Optimizes and finishes the corpus's problems that limit a stress and have no singular point.

python benchmarks/corpus_finish.py 2000 100    the first 100 of them from seed 2000, in one process

Those are the ones whose supports and loads are exempt, and whose envelope has no inner corner.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

from corpus_problems import Problem, goal_of, make_problem

import hpc_rco
from hpc_rco.verdict import sentence

_GOALS = ("lightest-stress", "lightest-both", "stiffest-stress")


def problems(first: int, folder: Path) -> Iterator[Problem]:
    for seed in (seed for seed in count(first) if goal_of(seed) in _GOALS):
        problem = make_problem(seed, folder / str(seed))
        if "exempt" in problem.words and "angle" not in problem.words:
            yield problem


def finishes(problem: Problem, output: Path) -> bool:
    """A run that `output` holds already is not made again."""
    title = f"{problem.seed} {problem.goal} {' '.join(problem.words)}"
    run = hpc_rco.optimize(problem.tables, output=output, resume=True).summary
    started = time.perf_counter()
    try:
        part = hpc_rco.finish(output).summary
    except hpc_rco.Error as error:
        print(f"{title}: ERROR after a run that was {run['status']}: {error}", flush=True)
        return False
    print(
        f"{title}: {part['finishing']['rounds']} rounds in {time.perf_counter() - started:.0f} s, "
        f"objective {part['objective'] / run['objective']:.3f} of the run's, which was "
        f"{run['status']}. {'' if part['verdict']['passed'] else sentence(part)}",
        flush=True,
    )
    return part["verdict"]["passed"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--output", type=Path, help="where to keep the problems and the results")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.output or Path(scratch)
        chosen = islice(problems(arguments.first, folder), arguments.count)
        passed = [finishes(each, folder / str(each.seed) / "run") for each in chosen]
    print(f"{sum(passed)} of {len(passed)} pass")
