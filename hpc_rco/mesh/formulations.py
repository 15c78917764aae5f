"""How a cell's stiffness is integrated. A deck says so in the mesh's property "formulation"."""

from enum import IntEnum


class Formulation(IntEnum):
    #: The shape's own functions, with a rule that is exact on an undistorted cell.
    FULL = 0
    #: For linear quadrilaterals and bricks: further modes inside the cell let it bend.
    INCOMPATIBLE = 1
    #: For quadratic quadrilaterals and bricks: two Gauss points along each axis, and not three.
    REDUCED = 2
