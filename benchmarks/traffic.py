"""Messages, bytes and reductions of a design iteration. Counts hold with oversubscribed ranks too.

mpiexec -n 8 python benchmarks/traffic.py [gamg | multigrid]
"""

import dataclasses
import sys

import numpy as np
from harness import CONFIGS

import hpc_rco
from hpc_rco.parallel.collective import largest
from hpc_rco.parallel.petsc import MPI
from hpc_rco.parallel.traffic import traffic

if __name__ == "__main__":
    comm, method, counts = MPI.COMM_WORLD, [*sys.argv[1:], "multigrid"][0], []
    config = hpc_rco.load_config(CONFIGS / "cantilever3d.toml", {"solver.method": method})

    def note(row: dict[str, float]) -> bool:
        counts.append(dataclasses.astuple(traffic))
        return row["iteration"] == 3

    history = hpc_rco.optimize(config, callback=note, gather=False).history
    busiest = largest(comm, np.subtract(counts[-1], counts[-2]))
    if comm.rank == 0:
        print(f"{comm.size} ranks, {method}: objectives {history['objective'].tolist()}")
        print(
            f"CG iterations {history['solver_iterations'].tolist()}; in the last, the busiest rank "
            "has"
        )
        print(
            ", ".join(
                f"{count} {field.name}"
                for count, field in zip(busiest, dataclasses.fields(traffic))
            )
        )
