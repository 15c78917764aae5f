"""The space that a part may fill, and whatever else its file says of it."""

from dataclasses import dataclass, field

import numpy as np

from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.body_forces import BodyForce, PointMasses


@dataclass
class Subset:
    """Some of a part, as coordinates alone: a set of a mesh file, or what a region starts from."""

    outer: Array  # (count, dim, dim) corners of facets of the part's surface
    inner: Array  # likewise, within the part
    solid: Surface | None  # around its cells
    edges: Array  # (count, 2, dim) that are on none of the above
    points: Array  # (count, dim) that are on none of the above
    nodes: Array  # (count, dim) all of a mesh's that it has
    is_of_cells: bool = False  # as a set of elements is, and not a set of their nodes

    @classmethod
    def of(cls, outer: Array, solid: Surface | None) -> "Subset":
        none = np.zeros((0, outer.shape[2]))
        return cls(outer, outer[:0], solid, outer[:0, :2], none, none)


@dataclass
class SourceStep:
    """The loads of one step of a deck."""

    points: Array  # (count, dim)
    forces: Array  # (count, dim)
    facets: Array  # (count, dim, dim) corners
    pressures: Array  # (count,)
    #: Each is on all cells, or on none if `cells` is empty. See `Envelope.mass_points` for masses.
    body_forces: list[BodyForce] = field(default_factory=list)


@dataclass
class Envelope:
    """Every process holds all of it. It is as large as the part's surface, not as its grid."""

    surface: Surface
    #: The numbers of each body's CAD faces, whether or not the body is used.
    bodies: dict[str, range] = field(default_factory=dict)
    #: Sets of a mesh file. Only those that are asked for are filled in.
    sets: dict[str, Subset | None] = field(default_factory=dict)
    supports: list[tuple[list[int], Subset]] = field(default_factory=list)  # the axes held, where
    steps: dict[str, SourceStep] = field(default_factory=dict)
    properties: dict[str, Array] = field(default_factory=dict)  # of the material: distinct values
    point_masses: PointMasses = field(default_factory=PointMasses)
    mass_points: dict[int, Array] = field(default_factory=dict)  # of each node that has a mass
    #: The edge of a mesh file's cells, if they are just those of the grid that is asked for.
    cube_size: float | None = None
    unit: str | None = None  # of length, if the file declares one, by 3MF's name for it
    metres: float | None = None  # in the file's unit of length, whether or not that has a name
    digests: dict[str, str] = field(default_factory=dict)  # of a mesh file
