"""The augmented Lagrangian of a worst case: the multipliers of the scenarios, and who has one.

max and cvar are both the largest w . C over weights w that sum to 1 and stay below caps. So a
limit on one is a constraint w . C <= limit for each such w, which for max is one per scenario.
At the optimum few have a multiplier. Those, and the ones that are worst now, are the working set.
Each has its own gradient in the MMA model, whose dual updates all their multipliers at once by a
Newton method. Nothing is smoothed, so the exact figure is what gets optimized.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array

#: 1 / r, for constraints that are scaled to 1. It steadies the multipliers of near twins.
SOFTNESS = 1 / 300
#: The most constraints in a working set. Each costs a gradient in every iteration.
CAPACITY = 12


@dataclass
class WorkingSet:
    """A row of weights for each constraint, and its multiplier.

    `multipliers @ rows` is the scenarios'.
    """

    rows: sparse.csr_matrix
    multipliers: Array

    def admit(self, candidates: sparse.csr_matrix, values: Array) -> None:
        """Take in these rows, of which the first is the worst now, and make room for them."""
        rows = self.rows
        multipliers = self.multipliers
        wanted = np.zeros(len(self.multipliers), bool)
        for candidate in candidates:
            differences = abs(rows - candidate[np.zeros(len(multipliers), int)])
            same = np.asarray(differences.sum(axis=1)).ravel() < 1e-12
            wanted |= same
            if not same.any():
                rows = sparse.vstack([rows, candidate], "csr")
                multipliers, wanted = np.append(multipliers, 0.0), np.append(wanted, True)
        # An idle row stays while there is room, since it may well be needed again.
        order = np.lexsort([-(rows @ values), -multipliers, ~wanted])
        kept, spare = order[:CAPACITY], order[CAPACITY - 1 :]
        self.rows, self.multipliers = rows[kept], multipliers[kept]
        if np.count_nonzero(multipliers[spare]) > 1:
            # A mean of valid rows is one too, and keeps their pull.
            self.multipliers[-1] = multipliers[spare].sum()
            merged = sparse.csr_matrix(multipliers[spare] / self.multipliers[-1]) @ rows[spare]
            self.rows = sparse.vstack([self.rows[:-1], merged], "csr")
