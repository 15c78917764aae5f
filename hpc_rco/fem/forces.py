"""Load vectors, stored on their loaded rows alone."""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array, as_rows


@dataclass
class Forces:
    """This rank's part of several load vectors, on owned dofs that are free."""

    dofs: Array  # (loaded,) distinct flat indices into an array (dim, slots)
    values: Array  # (vectors, loaded)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, vectors: slice | Array) -> "Forces":
        return Forces(self.dofs, self.values[vectors])

    def work(self, fields: Array) -> Array:
        """This rank's share of f_a . u_b, for fields (n, dim, slots)."""
        return self.values @ as_rows(fields).take(self.dofs, axis=1).T

    def add_to(self, fields: Array) -> None:
        for field, values in zip(as_rows(fields), self.values):
            field[self.dofs] += values

    @classmethod
    def stack(cls, parts: list["Forces"]) -> "Forces":
        if len(parts) == 1:
            return parts[0]
        dofs = np.unique(np.concatenate([part.dofs for part in parts]))
        values, first = np.zeros((sum(map(len, parts)), len(dofs))), 0
        for part in parts:
            values[first : first + len(part), np.searchsorted(dofs, part.dofs)] = part.values
            first += len(part)
        return cls(dofs, values)
