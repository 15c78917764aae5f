"""What the cards mean, against the same model as an Abaqus deck or against statics."""

import beam_decks
import meshes
import numpy as np
import pytest
from beam_decks import line_of, model, warnings
from bulk_data import (
    BEAM,
    BLOCKS,
    HELD,
    MATERIAL,
    POINTS,
    PUSH,
    TIP,
    deck,
    mesh_cards,
    node,
    nodes_at,
    read,
)
from problems import write

import hpc_rco
from hpc_rco.errors import InputError
from hpc_rco.mesh.shapes import shape
from hpc_rco.mesh.unstructured.checking import check

SOLIDS = ["tetra", "tetra10", "wedge", "wedge15", "hexahedron", "hexahedron20"]
#: Each has its origin at (1, 2, 3), and its x, y and z along the basic y, z and x.
SYSTEMS = [
    [f"CORD2{kind}", number, "", 1.0, 2.0, 3.0, 2.0, 2.0, 3.0, 1.0, 5.0, 3.0]
    for number, kind in enumerate("RCS", 1)
]


def resultant(mesh, name="subcase1"):
    """The force, and its moment about the origin."""
    step = mesh.steps[name]
    moment = np.cross(mesh.points[step.nodes], step.forces).sum(axis=0)
    return [*step.forces.sum(axis=0), *moment]


@pytest.mark.parametrize("name", SOLIDS)
def test_each_solid_and_a_pressure_on_each_face_are_those_of_the_abaqus_deck(folder, name):
    points, blocks = meshes.box(name, [1, 1, 1])
    cell, nodes, cards, lines = shape(name), blocks[0][1][0] + 1, [], []
    for number, (face, local) in enumerate(cell.faces, 1):
        corners = nodes[local[: shape(face).corners]].tolist()
        other = corners[3] if len(corners) == 4 else ""
        if cell.family == "tetra":
            (other,) = set(nodes[:4]) - set(corners)
        cards.append(["PLOAD4", 2, 1, float(number), "", "", "", corners[1], other])
        lines.append(f"1, P{number}, {number}")
    held = ["SPC1", 1, 123456, *nodes_at(0, points)]
    ours = model(read(folder, deck([*mesh_cards(points, blocks), *MATERIAL, held, *cards])))
    rest = beam_decks.HELD + beam_decks.step("*DLOAD", *lines)
    theirs = model(beam_decks.read(folder, meshes.deck(points, blocks, rest)))
    ours["properties"].pop("formulation", None)
    assert ours == theirs


@pytest.mark.parametrize(
    ("cards", "position"),
    [
        (["GRID,99,1,1.,2.,3."], [4, 3, 5]),
        (["GRID,99,2,2.,90.,3."], [4, 2, 5]),
        (["GRID,99,3,2.,90.,180."], [1, 0, 3]),
        (["GRID,99,4,1.,0.,0.", "CORD2R,4,2,1.,90.,0.,1.,90.,1.\n,2.,90.,0."], [1, 2, 5]),
        (["GRID,99,5,1.,2.,3.", f"CORD1R,4,1,2,3,5,1,{node(1, 0, 0)},{node(0, 1, 0)}"], [3, 1, 2]),
    ],
)
def test_a_grid_is_placed_by_its_coordinate_system(folder, cards, position):
    mesh = read(folder, deck([*BEAM, PUSH, *SYSTEMS, *cards]))
    assert mesh.points[mesh.labels == 99][0] == pytest.approx(position)


def test_grdset_fills_the_blank_fields_of_grids(folder):
    mesh = read(folder, deck([*mesh_cards(), *SYSTEMS, "GRDSET,,1,,,,1,3"], ""))
    assert mesh.points == pytest.approx(POINTS[:, [2, 0, 1]] + [1, 2, 3])
    assert mesh.supports.tolist() == [[n, 0] for n in range(len(POINTS))]


@pytest.mark.parametrize(
    ("card", "force"),
    [
        (f"FORCE,2,{TIP},1,2.,1.,2.,3.", [6, 2, 4]),
        # From the systems' origin, the tip lies at (3, -1, -2).
        (f"FORCE,2,{TIP},2,1.,1.,0.,0.", np.array([0, -1, -2]) / 5**0.5),
        (f"FORCE,2,{TIP},2,1.,0.,1.,0.", np.array([0, 2, -1]) / 5**0.5),
        (f"FORCE,2,{TIP},3,1.,1.,0.,0.", np.array([3, -1, -2]) / 14**0.5),
        (f"FORCE,2,{TIP},3,1.,0.,1.,0.", np.array([-5, -3, -6]) / 70**0.5),
        (f"FORCE1,2,{TIP},3.,1,{node(4, 0, 0)}", [3, 0, 0]),
        (f"FORCE2,2,{TIP},3.,1,{node(4, 0, 0)},1,{node(0, 1, 0)}", [0, 0, 3]),
    ],
)
def test_a_force_points_along_its_systems_axes_at_its_node(folder, card, force):
    mesh = read(folder, deck([*BEAM, *SYSTEMS, card]))
    assert resultant(mesh)[:3] == pytest.approx(force)


@pytest.mark.parametrize("name", ["hexahedron", "hexahedron20"])
@pytest.mark.parametrize("is_backward", [False, True])
def test_a_varying_or_directed_pressure_has_its_resultant(folder, name, is_backward):
    points, ((_, cells),) = meshes.box(name, [1, 1, 1])
    cells = cells[:, shape(name).mirrored()] if is_backward else cells
    cards = [*mesh_cards(points, [(name, cells)]), *SYSTEMS]
    top = f"{node(0, 0, 1, points=points)},{node(1, 1, 1, points=points)}"
    # Anticlockwise from above, 0 6 6 0 is the pressure 6 x.
    mesh = read(folder, deck([*cards, f"PLOAD4,2,1,0.,6.,6.,0.,{top}"], "LOAD=2"))
    assert resultant(mesh) == pytest.approx([0, 0, -3, -1.5, 2, 0])
    mesh = read(folder, deck([*cards, f"PLOAD4,2,1,2.,,,,{top}\n,1,5.,0.,0."], "LOAD=2"))
    assert resultant(mesh) == pytest.approx([0, 2, 0, -2, 0, 1])


@pytest.mark.parametrize(
    ("name", "fields", "twin"),
    [
        ("hexahedron", "", "C3D8"),
        ("hexahedron", ",,BUBBLE", "C3D8I"),
        ("hexahedron", ",,TWO,,FULL", "C3D8"),
        ("hexahedron20", "", "C3D20"),
        ("hexahedron20", ",,2", "C3D20R"),
    ],
)
def test_psolid_chooses_how_a_brick_is_integrated(folder, name, fields, twin):
    points, blocks = meshes.box(name, [1, 1, 1])
    ours = read(folder, deck([*mesh_cards(points, blocks), f"PSOLID,1,7{fields}", MATERIAL[1]], ""))
    text = meshes.deck(points, blocks).replace(meshes.DECK_TYPES[name], twin)
    assert model(ours) == model(beam_decks.read(folder, text))


def test_bricks_may_be_numbered_either_way_round(folder):
    cells = BLOCKS[0][1].copy()
    cells[1] = cells[1, shape("hexahedron").mirrored()]
    mesh = read(folder, deck(mesh_cards(POINTS, [("hexahedron", cells)]), ""))
    check(mesh)
    assert np.array_equal(np.concatenate([nodes for _, nodes in mesh.blocks]), BLOCKS[0][1])


def test_each_static_subcase_is_a_pattern(folder, caplog):
    control = """SPC = 1
        LOAD = 2
        SET 4 = 1, 2,
           3
        SUBCASE 10
        SUBC 20
          LABEL = Side wind
          LOAD = 4
          DISP(PLOT) = ALL
        SUBCOM 30
          SUBSEQ = 2.,
             -1.
        SUBCASE 40
          ANALYSIS = MODES"""
    cards = [*BEAM, PUSH, f"FORCE,3,{TIP},,1.,0.,1.", "LOAD,4,2.,3.,2,5.,3"]
    mesh = read(folder, deck(cards, control))
    assert {name: resultant(mesh, name)[:3] for name in mesh.steps} == {
        "subcase10": [0, 0, -3],
        "Side wind": [0, 10, -18],
        "subcase30": [0, -10, 12],
    }
    assert warnings(caplog) == ["subcase40 is no static subcase, and is left out"]
    assert list(read(folder, deck(cards, "")).steps) == ["loadset4"]


def test_supports_of_every_card_add_up_and_follow_the_grids_system(folder):
    cards = [card if card[:2] != ["GRID", 7] else [*card, 1, 1] for card in mesh_cards()]
    cards += [*SYSTEMS, "SPCADD,1,5,6", "SPC,5,1,1,0.,2,26", "SPC1,6,3,19,THRU,30", "SPC1,7,1,9"]
    supports = read(folder, deck(cards, "SPC=1")).supports
    assert (supports + 1).tolist() == [[1, 1], [2, 2], [7, 2], [19, 3], [20, 3]]


@pytest.mark.parametrize("fields", ["200.,80.", ",80.,.25", "200.,80.,.25"])
def test_any_two_elastic_constants_give_the_material(folder, fields):
    mesh = read(folder, deck([*mesh_cards(), MATERIAL[0], f"MAT1,7,{fields}"], ""))
    assert {*mesh.properties["young"], *mesh.properties["poisson"]} == {200, 0.25}


def test_properties_are_sets_with_their_own_materials(folder):
    cards = [[*c[:2], 5, *c[3:]] if c[:2] == ["CHEXA", 3] else c for c in BEAM]
    cards += ['$HMNAME PROP    5"soft part" 5', "PSOLID,5,8", "MAT1,8,1.,,.1"]
    cards += ["SET3,4,GRID,2,THRU,4", "SET,6,ELEM,LIST\n,1,4"]
    mesh = read(folder, deck(cards, ""))
    assert mesh.properties["young"].tolist() == [200, 200, 1, 200]
    for name in ("nastran:ref=5", "property5", "soft part"):
        assert mesh.groups[name].cells.tolist() == [2]
    assert ([*mesh.groups["set4"].nodes], [*mesh.groups["set6"].cells]) == ([1, 2, 3], [0, 3])


@pytest.mark.mpi
def test_a_chain_of_rbe2_is_the_rigid_body_of_the_abaqus_deck(folder):
    points, blocks = meshes.box("tetra", [4, 1, 1])
    cards = [*mesh_cards(points, blocks), *MATERIAL, ["SPC1", 1, 123, *nodes_at(0, points)]]
    cards += ["GRID,90,,5.,.5,.5", "GRID,91,,4.,0.,3.", "GRID,92,,5.,.5,2.5", "SPC,1,90,25"]
    cards += [["RBE2", 80, 91, 123, *nodes_at(4, points), 1e-5], "RBE2,81,90,123456,91,92"]
    cards += ["FORCE,2,92,,1.,0.,2.,-3.", "MOMENT,2,90,,1.,0.,0.,7."]
    rest = (
        "*NODE\n90,5,.5,.5\n*RIGID BODY,NSET=RIGHT,REF NODE=90\n*BOUNDARY\nLEFT,1,3\n90,2\n90,5\n"
    )
    rest += beam_decks.step("*CLOAD", "90,2,2", "90,3,-3", "90,4,-4", "90,6,7")
    write(folder / "m.bdf", deck(cards))
    write(folder / "m.inp", meshes.deck(points, blocks, rest))
    ours, theirs = (
        hpc_rco.evaluate({"mesh": {"file": str(folder / name)}}).compliances
        for name in ("m.bdf", "m.inp")
    )
    assert ours == pytest.approx(theirs, rel=1e-7)


SPIDER = "GRID,90,,5.,0.,0.\n"
REFUSED_CARDS = [
    ("PSHELL,3,7,1.\nCQUAD4,9,3,1,2,3,4", r"CQUAD4 \(a shell\)"),
    ("CELAS4,9,1.,1", r"CELAS4 \(a spring between scalar points\)"),
    ("CONTACT,1", r"CONTACT \(contact\)"),
    ("CGAP,9,9,1,2", r"CGAP \(contact\)"),
    ("RBAR,9,1,2", "RBAR is not supported"),
    ("PARAM,INREL,-2", "inertia relief"),
    ("SPC,1,9,1,0.1", "SPC 1 prescribes a displacement"),
    ("SPCD,2,9,1,0.1", "SPCD 2 prescribes a displacement"),
    ("RFORCE1,2,1,,1.,1.", "RFORCE1 2 is not supported"),
    ("MOMENT,2,9,,1.,1.", "GRID 9, which has no rotations"),
    (SPIDER + "FORCE,2,90,,1.,1.", "GRID 90, which nothing joins"),
    ("RBE2,8,17,123456,17", "RBE2 8 depends on itself"),
    ("FORCE,2,99,,1.,1.", "names GRID 99, which is not defined"),
    ("FORCE,2,9,4,1.,1.", "coordinate system 4, which no CORD"),
    ("PLOAD4,2,1,1.,,,,1,2", "name no face of element 1"),
    ("LOAD,2,1.,1.,2", "has the id of a FORCE"),
    ("SPCADD,1,8", "names the set 8"),
    ("GRID,1,,9.,9.,9.", "GRID 1 has the id of another definition"),
    ("GRID 90 0 1. 2. 3.", "8 or 16 columns wide"),
    ("GRID,90,,1.,2.,nan", "needs a number below 1e30 in field 6"),
    ("CTETRA,9,1,1,2,3,5,6", "has 5 nodes and needs 4 or 10"),
    ("CTETRA,9,4,1,2,3,5", "has the property 4, which is not defined"),
    ("CTETRA,9,4,1,2,3,5\nPSOLID,4,4\nMAT9,4", "MAT9 4 is not supported"),
    ("=,*(1),==", "replicated"),
]


@pytest.mark.parametrize(("cards", "cause"), REFUSED_CARDS, ids=range(len(REFUSED_CARDS)))
def test_a_card_that_would_be_misread_is_refused_with_its_line(folder, cards, cause):
    text = deck([*BEAM, PUSH, cards])
    line = line_of(text, cards.splitlines()[-1])
    with pytest.raises(InputError, match=f"part.bdf, line {line}: .*{cause}"):
        read(folder, text)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("TEMP(LOAD) = 3", "TEMPERATURE selects temperatures"),
        ("NLPARM = 1", "a nonlinear analysis"),
        ("BCONTACT = ALL", "contact"),
        ("MPC = 3", "equations that change between subcases"),
        ("SOL 106", "SOL 106 is not supported"),
        ("LOAD = 9", "LOAD selects the set 9"),
        ("SPC = 9", "SPC selects the set 9"),
        ("SPC = 3", "supports that change between subcases"),
    ],
)
def test_a_command_that_would_be_misread_is_refused_with_its_line(folder, command, cause):
    control = f"SPC = 1\nLOAD = 2\nSUBCASE 1\nSUBCASE 2\n{command}"
    with pytest.raises(InputError, match=f"line 7: .*{cause}"):
        read(folder, deck([*BEAM, PUSH, ["SPC1", 3, 12, *HELD[3:]], "MPC,3,9,1,1."], control))


def test_an_initial_temperature_is_refused_only_where_a_material_depends_on_it(folder):
    cards, control = [*BEAM, PUSH, "TEMPD,4,100."], "SPC = 1\nLOAD = 2\nTEMP(INIT) = 4"
    assert len(read(folder, deck(cards, control)).steps) == 1
    with pytest.raises(InputError, match=r"line \d+: MATT1 makes a material depend on TEMP"):
        read(folder, deck([*cards, "MATT1,7,3"], control))


def test_a_system_that_depends_on_itself_is_refused(folder):
    with pytest.raises(InputError, match="system 4, which depends on itself"):
        read(folder, deck([*BEAM, "GRID,90,4", "CORD1R,4,90,1,2"]))
