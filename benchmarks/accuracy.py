"""The true errors that a peer's stopping rule leaves, beside ours on the same designs.

python benchmarks/accuracy.py ten-loads --peer /PATH/python      one that has pyMOTO
python benchmarks/accuracy.py one-load --solutions FOLDER        or openmp

A compiled peer must be changed to write 1.bin, 2.bin, ... after each solve. A file holds float64:
the cells' filtered densities, then each load's displacements, three for a node. x runs fastest.
We solve those designs in turn, each from the last one's answer, as a run does. One process.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import CONFIGS, parser_for
from peers import LOADS, PEERS, TOLERANCE

from hpc_rco import load_config
from hpc_rco.helpers.arrays import Array

EXACT = 1e-12
PENALTY = 3
HEADER = """Relative errors. Energy norm: of the worst load. f . u: of the sum over the loads.
Reported: of our objective, which the residual corrects.
Iteration   Energy norm: theirs, ours   f . u: theirs, ours   Reported"""


def judge(name: str, solutions: Path, scratch: Path) -> None:
    # These start MPI, after which no peer could be launched.
    from hpc_rco.parallel.petsc import MPI
    from hpc_rco.problem.model import Model
    from hpc_rco.response.analysis import Analysis

    peer = PEERS[name]
    settings = peer.prepare(scratch)
    if (scratch / LOADS).exists():  # so that our scenarios are the peer's loads
        settings["scenarios.file"] = str(scratch / LOADS)
    config = load_config(CONFIGS / peer.config, settings)
    # Two models, so that the reference leaves no trace in the solver that is judged.
    model, reference = Model(MPI.COMM_SELF, config), Model(MPI.COMM_SELF, config)
    mesh, loads = model.mesh, len(model.scenarios)
    slots = np.flatnonzero(mesh.node_ids() >= 0)
    slots = slots[np.argsort(mesh.node_ids()[slots])]

    def displacements(analysis: Analysis) -> Array:
        return np.stack([analysis.displacement(load) for load in range(loads)])

    def errors(fields: Array, exact: Analysis) -> tuple[float, float]:
        """With e = u - u*, the error of f . u is u* . K e, which is found from three energies."""

        def energy(field: Array) -> float:
            one = exact.blank_fields(1)
            one[0] = field
            by_cell = exact.structure.energies(one, np.array([exact.structure.scale]))
            return float(by_cell @ exact.design.moduli)

        right = displacements(exact)
        of_error, of_found, of_right = (
            np.array([energy(field) for field in each]) for each in (fields - right, fields, right)
        )
        work = (of_found - of_right - of_error).sum() / 2
        return np.sqrt(of_error / of_right).max(), abs(work) / of_right.sum()

    print(HEADER)
    start, rows = None, []
    for iteration in itertools.count(1):
        if not (path := solutions / f"{iteration}.bin").exists():
            break
        density, values = np.split(np.fromfile(path), [mesh.cell_count])
        if values.size != loads * mesh.node_count * 3:
            sys.exit(f"{path} does not fit {mesh.cell_count} cells and {loads} loads")
        design = model.chain.of_density(density, PENALTY)
        ours = model.solve(design, TOLERANCE, start)
        start = ours.displacements.fields
        copy = ours.blank_fields(loads)
        copy[:] = start
        exact = reference.solve(design, EXACT, copy)
        theirs = ours.blank_fields(loads)
        theirs[:, :, slots] = values.reshape(loads, -1, 3).transpose(0, 2, 1)
        energies, works = zip(errors(theirs, exact), errors(displacements(ours), exact))
        reported = abs(ours.compliances.sum() / exact.compliances.sum() - 1)
        rows.append([*energies, *works, reported])
        print_row(iteration, rows[-1])
    print_row("median", np.median(rows, axis=0))
    print_row("largest", np.max(rows, axis=0))
    model.close()
    reference.close()


def print_row(title: int | str, figures: Array | list[float]) -> None:
    print("{:>9}{:22.1e}{:9.1e}{:13.1e}{:9.1e}{:11.1e}".format(title, *figures), flush=True)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("name", choices=["ten-loads", "one-load", "openmp"])
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--peer", metavar="PYTHON", help="for ten-loads, which runs pyMOTO")
    source.add_argument("--solutions", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    if arguments.peer and arguments.name != "ten-loads":
        parser.error("a compiled peer needs --solutions")
    if arguments.solutions and not (arguments.solutions / "1.bin").exists():
        parser.error(f"there is no {arguments.solutions / '1.bin'}")
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.peer:
            pymoto = PEERS[arguments.name]
            pymoto.prepare(Path(scratch))
            pymoto.run(arguments.peer, pymoto.iterations, Path(scratch), "--solutions", scratch)
        judge(arguments.name, arguments.solutions or Path(scratch), Path(scratch))
