"""What joins nodes other than cells: couplings, equations and springs, as a reader gives them.

They may name nodes that are in no cell. A *rotation node* is one of those, whose entries are an
angle about each axis, and in 2D the angle about z and then nothing. A force on it is a moment.
Each record's `source` starts its error messages, as in "part.inp, line 7: *COUPLING".
"""

from dataclasses import dataclass

import numpy as np

from hpc_rco.helpers.arrays import Array


@dataclass
class KinematicCoupling:
    """Nodes that follow the rigid motion of a reference point, perhaps in some directions only."""

    nodes: Array
    translation: int  # the node at the reference point
    rotation: int  # its rotation node
    #: (nodes or 1, count, dim) the directions in which each node follows. None means all.
    directions: Array | None = None
    source: str = "a coupling"


@dataclass
class DistributingCoupling:
    """A reference point that follows the rigid motion which best fits the motion of some nodes.

    So a load on it is spread over them, and they are made no stiffer.
    """

    nodes: Array
    translation: int
    rotation: int
    weights: Array  # (nodes,) or (nodes, dim), of the least squares
    #: (count, 3 or 6): the mixtures of the point's translations, then rotations, that follow.
    #: None means all.
    directions: Array | None = None
    source: str = "a coupling"


@dataclass
class Equations:
    """Equation r says that factors[t] u[nodes[t], axes[t]] sums to 0 over the t with rows[t] = r.

    `rows` rises from 0. An equation is solved for its first term, where that is sound.
    """

    rows: Array
    nodes: Array
    axes: Array
    factors: Array
    source: str = "an equation"
    #: The nodes of two surfaces that these equations bond, which are then no crack.
    bonded: Array | None = None

    @classmethod
    def of_vectors(cls, nodes: Array, vectors: Array, source: str) -> "Equations":
        """Equation r says that vectors[r, a] . u[nodes[r, a]] sums to 0 over a."""
        rows, places, axes = np.nonzero(vectors)
        return cls(rows, nodes[rows, places], axes, vectors[rows, places, axes], source)


@dataclass
class Springs:
    """Spring s stretches by the sum over a of directions[s, a] . u[nodes[s, a]].

    One with a single node holds it to the ground.
    """

    nodes: Array  # (count, n)
    directions: Array  # (count, n, dim)
    stiffness: Array  # (count,) force per stretch
