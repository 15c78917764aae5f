"""One process's part of a mesh's constraints and springs."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import Springs


def _none() -> Array:
    return np.zeros(0, int)


@dataclass
class Links:
    """Nodes are slots, and dofs are `slot * dim + axis`. The default has no links at all."""

    #: Which of "rigid bodies", "couplings", "equations" and "springs" the whole mesh has.
    kinds: tuple[str, ...] = ()
    #: u[dependents] = matrix @ u. The row is empty for a ghost that no local cell or spring has.
    dependents: Array = field(default_factory=_none)
    matrix: sparse.csr_matrix = field(default_factory=lambda: sparse.csr_matrix((0, 0)))
    #: Dofs of carriers that nothing stiff depends on. They stay at 0, and can take no load.
    loose: Array = field(default_factory=_none)
    springs: list[Springs] = field(default_factory=list)

    carriers: Array = field(default_factory=_none)
    #: Those of them whose entries are no displacement: angles, and parts of long equations.
    abstract: Array = field(default_factory=_none)
    #: (carriers, dim, 3 or 6) their entries in each rigid motion of the whole mesh.
    motions: Array = field(default_factory=_none)
    #: A^T A, where A a = 0 says that no constraint is broken and no spring stretched. The
    #: unknowns a are the rigid motions of the bodies, and then the free dofs of the carriers.
    joints: sparse.csr_matrix | None = None
    #: (carriers, dim) the place of each dof among those unknowns, or -1.
    unknowns: Array = field(default_factory=_none)

    def follow(self, by_node: Array) -> None:
        """Fill in the dependents of contiguous displacements (slots, dim, loads)."""
        if len(self.dependents):
            by_dof = by_node.reshape(-1, by_node.shape[2])
            by_dof[self.dependents] = self.matrix @ by_dof
