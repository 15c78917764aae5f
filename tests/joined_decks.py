"""Decks with every kind of connection, on a bar of 3 x 2 x 2 that may be cut in two."""

import itertools

import meshes
import numpy as np
from beam_decks import HELD, step

from hpc_rco.mesh.shapes import shape


def surface(name, points, blocks, axis, value, elements=None):
    lines, first = [], 1
    for kind, cells in blocks:
        for face, (_, local) in enumerate(shape(kind).faces, 1):
            found = first + np.flatnonzero((points[cells[:, local], axis] == value).all(axis=1))
            lines += [
                f"{n}, S{face}\n" for n in found.tolist() if elements is None or n in elements
            ]
        first += len(cells)
    return f"*SURFACE, NAME={name}\n" + "".join(lines)


def bar(rest, kind="hexahedron", counts=(3, 2, 2), warp=0.1):
    """With the surfaces BASE, END and TOP, and the nodes 900 and 901 in no element.

    In `rest`, {a}, {b} and {c} are corners of the end.
    """
    points, blocks = meshes.box(kind, list(counts), warp=warp)
    length, height = counts[:2]
    corners = np.flatnonzero((points[:, 0] == length) & (points[:, 1:] % 2 == 0).all(axis=1)) + 1
    depth = 0.6 * (len(counts) - 2)
    text = (
        f"*NODE, NSET=REF\n900, {length + 1}., 0.7, {depth}\n*NODE\n901, 5., 3., {3 * depth:.1f}\n"
    )
    for name, axis, value in (("BASE", 0, 0), ("END", 0, length), ("TOP", 1, height)):
        text += surface(name, points, blocks, axis, value)
    named = dict(zip("abc", itertools.cycle(corners.tolist())))
    return meshes.deck(points, blocks, text + rest.format(**named))


def two_blocks(rest, first=("hexahedron", [1, 3, 3]), second=("hexahedron", [2, 2, 2]), gap=0.0):
    """Each fills a box with a square section of 2. They meet at x = 2, on FINE and COARSE."""
    bodies = []
    for (kind, counts), start in ((second, 0), (first, 2 + gap)):
        points, blocks = meshes.box(kind, counts)
        points = points / counts * 2 + start * np.eye(len(counts))[0]
        bodies.append((points.round(12), blocks))
    mesh, count = meshes.whole_mesh(*bodies), sum(len(cells) for _, cells in bodies[0][1])
    geometry = mesh.points, mesh.blocks, 0
    text = surface("COARSE", *geometry, 2, range(count + 1))
    text += surface("FINE", *geometry, 2 + gap, range(count + 1, 10_000))
    text += surface("END", *geometry, 4 + gap)
    return meshes.deck(mesh.points, mesh.blocks, text + rest)


def coupling(kind, dofs, on="END", node=900, more=""):
    return (
        f"*COUPLING, CONSTRAINT NAME=C{on}, REF NODE={node}, SURFACE={on}{more}\n*{kind}\n{dofs}\n"
    )


def spring(kind, nodes, dofs, stiffness, number=800, more=""):
    element = f"*ELEMENT, TYPE={kind}, ELSET=K{number}\n{number}, {nodes}\n"
    return element + f"*SPRING, ELSET=K{number}{more}\n{dofs}\n{stiffness}\n"


def loads(*lines):
    return step("*CLOAD", *lines)


TIE = "*TIE, NAME=T\nFINE, COARSE\n"
TILTED = "*ORIENTATION, NAME=TILTED\n1., 1., 0., -1., 1., 1.\n"
ROUND = "*ORIENTATION, NAME=ROUND, SYSTEM=CYLINDRICAL\n0., 0.9, 1.2, 1., 0.9, 1.2\n"
FORCE = loads("900, 1, 1.", "900, 2, -2.", "900, 3, 0.5")
WRENCH = FORCE + loads("900, 4, 3.", "900, 5, -1.", "900, 6, 2.")
SHEAR = loads("RIGHT, 1, 0.5", "RIGHT, 2, 1.", "RIGHT, 3, -0.3")
CORNER = loads("{a}, 1, 1.", "{a}, 2, 2.", "{b}, 3, 3.")
WEIGHTED = (
    "*ELEMENT, TYPE=DCOUP3D, ELSET=D\n700, 900\n*DISTRIBUTING COUPLING, ELSET=D\n"
    "{a}, 1.\n{b}, 2.\n{c}, 4.\n"
)
#: Those that CalculiX solves. It takes a SPRINGA's energy from its new length, so loads are small.
DECKS = {
    "distributing": bar(coupling("DISTRIBUTING", "1, 6") + HELD + WRENCH),
    "distributing on tetra10": bar(coupling("DISTRIBUTING", "1, 6") + HELD + WRENCH, "tetra10"),
    "distributing on hexahedron20": bar(
        coupling("DISTRIBUTING", "1, 3") + HELD + FORCE, "hexahedron20"
    ),
    "distributing, held": bar(coupling("DISTRIBUTING", "1, 6") + HELD + "900, 2, 3\n" + CORNER),
    "two distributing on one node": bar(
        coupling("DISTRIBUTING", "1, 6") + coupling("DISTRIBUTING", "1, 6", "TOP") + HELD + FORCE
    ),
    "distributing in local axes": bar(
        TILTED + coupling("DISTRIBUTING", "1, 6", more=", ORIENTATION=TILTED") + HELD + WRENCH
    ),
    "kinematic": bar(coupling("KINEMATIC", "1, 3") + HELD + WRENCH),
    "kinematic in local axes": bar(
        "*TRANSFORM, NSET=REF\n1., 1., 0., -1., 1., 1.\n"
        + (coupling("KINEMATIC", "1, 3") + HELD + "900, 5\n" + WRENCH)
    ),
    "kinematic, hinged": bar(coupling("KINEMATIC", "1, 3") + HELD + "900, 1, 4\n" + CORNER),
    "kinematic along x": bar(
        coupling("KINEMATIC", "1") + HELD + "900, 2, 4\n" + loads("900, 1, 1.", "900, 5, 2.")
    ),
    "kinematic and tangential": bar(
        ROUND
        + coupling("KINEMATIC", "2", more=", ORIENTATION=ROUND")
        + (HELD + "900, 1, 3\n900, 5, 6\n" + loads("900, 4, 2."))
    ),
    "weighted mean": bar(WEIGHTED + HELD + FORCE),
    "weighted mean, held": bar(WEIGHTED + HELD + "900, 1, 3\n" + CORNER),
    "equations": bar(
        "*EQUATION\n2\n{a}, 1, 2., {b}, 2, -1.\n3\n{b}, 2, 1., {c}, 3, 0.5,\n901, 1, -3.\n"
        + (HELD + CORNER + loads("901, 1, 2."))
    ),
    "rectangular axes": bar(
        "*TRANSFORM, NSET=RIGHT\n1., 1., 0., -1., 1., 1.\n" + HELD + "RIGHT, 2\n" + CORNER
    ),
    "cylindrical axes": bar(
        "*TRANSFORM, NSET=NALL, TYPE=C\n0., 0.9, 1.2, 1., 0.9, 1.2\n"
        "*EQUATION\n2\n{c}, 1, 1., {b}, 2, -2.\n*BOUNDARY\nLEFT, 2, 3\n" + SHEAR
    ),
    "a rigid body in local axes": bar(
        "*RIGID BODY, NSET=RIGHT, REF NODE=900, ROT NODE=901\n"
        "*TRANSFORM, NSET=REF\n1., 1., 0., -1., 1., 1.\n"
        + (HELD + "900, 3\n" + loads("900, 1, 1.", "901, 2, 2."))
    ),
    "rigid bodies on a hinge": two_blocks(
        "*NODE\n900, 2., 1., 1.\n901\n902\n*NSET, NSET=P\n9, 10, 23\n*NSET, NSET=Q\n28, 41, 59\n"
        "*RIGID BODY, NSET=P, REF NODE=900, ROT NODE=901\n"
        "*RIGID BODY, NSET=Q, REF NODE=900, ROT NODE=902\n"
        + (HELD + "RIGHT, 1, 3\n" + loads("900, 2, 1.", "902, 3, 2."))
    ),
    "springs": bar(
        TILTED
        + spring("SPRINGA", "{a}, 901", "", "30.")
        + spring("SPRING1", "{b}", "2", "20.", 801, ", ORIENTATION=TILTED")
        + spring("SPRING2", "{a}, {c}", "1, 3", "50.", 802)
        + (HELD + "901, 1, 3\n" + loads("{a}, 1, 1e-5", "{b}, 3, 2e-5"))
    ),
    "a spring on a transformed node": bar(
        "*TRANSFORM, NSET=RIGHT\n1., 1., 0., -1., 1., 1.\n"
        + (spring("SPRING1", "{a}", "2", "20.") + HELD + CORNER)
    ),
    "a spring on a coupling": bar(
        coupling("KINEMATIC", "1, 3")
        + (spring("SPRINGA", "900, 901", "", "9.") + HELD + "901, 1, 3\n" + loads("900, 2, 1e-6"))
    ),
    "a mass on a spring on a rigid body": bar(
        "*NSET, NSET=BODY\nRIGHT, 900\n*RIGID BODY, NSET=BODY\n"
        "*ELEMENT, TYPE=MASS, ELSET=M\n700, 901\n*MASS, ELSET=M\n1e-6\n"
        + (spring("SPRING2", "900, 901", "2, 2", "9.") + HELD + "901, 1\n901, 3\n")
        + step("*DLOAD", "M, GRAV, 2., 0., 1., 0.")
    ),
    "tie": two_blocks(TIE + HELD + SHEAR),
    "tie across a gap": two_blocks(
        TIE.replace("=T", "=T, POSITION TOLERANCE=0.1") + HELD + SHEAR, gap=0.0625
    ),
    "tie that keeps its gap": two_blocks(
        TIE.replace("=T", "=T, POSITION TOLERANCE=0.1, ADJUST=NO") + HELD + SHEAR, gap=0.0625
    ),
    "tie of quadratic cells": two_blocks(
        TIE + HELD + SHEAR, ("hexahedron20", [1, 3, 3]), ("tetra10", [1, 2, 2])
    ),
    "tie with a fixed node": two_blocks(TIE + HELD + "28, 1, 2\n" + SHEAR),
}
