"""A writer of Nastran's bulk data, in each of its forms."""

import meshes

from hpc_rco.mesh.shapes import shape
from hpc_rco.readers.meshes import read_mesh

CARDS = {"tetra": "CTETRA", "wedge": "CPENTA", "hexahedron": "CHEXA", "pyramid": "CPYRAM"}
#: The corners at the ends of each edge, in the order and numbering of Nastran's manual.
EDGES = {
    "tetra": "12 23 31 14 24 34",
    "wedge": "12 23 31 14 25 36 45 56 64",
    "hexahedron": "12 23 34 41 15 26 37 48 56 67 78 85",
    "pyramid": "12 23 34 41 15 25 35 45",
}
POINTS, BLOCKS = meshes.box("hexahedron", [4, 1, 1])
MATERIAL = [["PSOLID", 1, 7], ["MAT1", 7, 200.0, "", 0.25]]


def node(*point, points=POINTS):
    return points.tolist().index(list(point)) + 1


def nodes_at(x, points=POINTS):
    return [n for n, point in enumerate(points.tolist(), 1) if point[0] == x]


def in_nastrans_order(name):
    cell = shape(name)
    order = list(range(cell.corners))
    for edge in EDGES[cell.family].split() if name != cell.family else []:
        middle = cell.nodes[[int(corner) - 1 for corner in edge]].mean(axis=0)
        order.append(cell.nodes.tolist().index(middle.tolist()))
    return order


def mesh_cards(points=POINTS, blocks=BLOCKS):
    cards = [["GRID", n, "", *point] for n, point in enumerate(points.tolist(), 1)]
    cells = [
        (CARDS[shape(name).family], nodes)
        for name, block in blocks
        for nodes in (block[:, in_nastrans_order(name)] + 1).tolist()
    ]
    return cards + [[card, n, 1, *nodes] for n, (card, nodes) in enumerate(cells, 1)]


def lines(card, form="free", marker="+", number=0):
    """`marker` may hold {} for a number that no other continuation has."""
    name, *fields = map(str, card)
    count = 4 if "large" in form else 8
    rows = [fields[n : n + count] for n in range(0, len(fields), count)]
    marks = [marker.format(f"{number}X{n}") for n in range(len(rows) - 1)]
    if "large" in form:
        name, marks = name + "*", ["*" + mark[1:] for mark in marks]
    for head, row, tail in zip([name, *marks], rows, [*marks, ""]):
        if "free" in form:
            yield ",".join([head, *row, tail]).rstrip(",")
        elif form == "tabs":
            yield "\t".join([head, *row, tail])
        else:
            yield f"{head:8}{''.join(field.rjust(64 // count) for field in row):64}{tail}"


def bulk(cards, **form):
    """A card is a list of fields, or its finished text."""
    return "".join(
        line + "\n"
        for n, card in enumerate(cards)
        for line in ([card] if isinstance(card, str) else lines(card, number=n, **form))
    )


def deck(cards, control="SPC = 1\nLOAD = 2", **form):
    return f"SOL 101\nCEND\n{control}\nBEGIN BULK\n{bulk(cards, **form)}ENDDATA\n"


HELD = ["SPC1", 1, 123, *nodes_at(0)]
TIP = node(4, 1, 1)
PUSH = ["FORCE", 2, TIP, "", 2.0, 0.0, 0.0, -1.5]
BEAM = [*mesh_cards(), *MATERIAL, HELD]


def read(folder, text, stated=(), name="part.bdf"):
    (folder / name).write_text(text)
    return read_mesh(folder / name, None, stated)
