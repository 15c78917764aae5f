"""A deck's loads on volumes and masses, as plain records.

In a whole mesh, cells and nodes are its indices. In one process's mesh they are local cells, ghosts
included, and the slots of owned nodes.
"""

from dataclasses import dataclass, field

import numpy as np

from hpc_rco.helpers.arrays import Array


@dataclass
class PointMasses:
    """A node may come more than once."""

    nodes: Array = field(default_factory=lambda: np.zeros(0, int))
    masses: Array = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.nodes)


@dataclass
class BodyForce:
    """The field `constant + gradient @ x`, on some cells and some point masses.

    If `per_mass`, it is an acceleration, and the force is the mass times it. Otherwise it is a
    force per volume of material, and has no point masses.
    """

    constant: Array  # (dim,)
    gradient: Array  # (dim, dim)
    per_mass: bool
    cells: Array
    point_masses: PointMasses = field(default_factory=PointMasses)
