"""MPC, springs and RFORCE, against statics and against the same model as an Abaqus deck."""

import beam_decks
import meshes
import numpy as np
import pytest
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
from hpc_rco import InputError

END = ",".join(map(str, nodes_at(4)))
HEAVY = [*mesh_cards(), MATERIAL[0], "MAT1,7,200.,,.25,8.", HELD]


def compliance(path, text):
    return hpc_rco.evaluate({"mesh": {"file": write(path, text)}}).compliances[0]


@pytest.mark.mpi
def test_equations_springs_and_rotation_are_those_of_the_abaqus_deck(folder):
    a, b, c = node(4, 0, 0), node(3, 1, 0), node(2, 0, 1)
    cards = [*HEAVY, PUSH, "GRID,90,,5.,0.,0.", "GRID,91,,1.,2.,3.", "MPCADD,6,4,5"]
    cards += [f"MPC,4,{a},3,2.,{b},3,-1.\n,,{c},2,.5", f"MPC,5,90,1,1.,{TIP},2,-3."]
    cards += [f"MPC,8,{a},1,1.", "PELAS,3,9.,,,4,.7", f"CELAS1,20,4,{TIP},3,{b},2"]
    cards += ["CELAS2,21,.2,,,90,1", "CONM2,22,90,,2.", "SPC1,1,23,90"]
    cards += [f"RFORCE,2,91,,{0.05 / np.pi},0.,3.,4."]
    rest = (
        "*NODE\n90,5,0,0\n*BOUNDARY\nLEFT,1,3\n90,2,3\n"
        f"*EQUATION\n3\n{a},3,2,{b},3,-1,{c},2,.5\n2\n90,1,1,{TIP},2,-3\n"
        f"*ELEMENT,TYPE=SPRING2,ELSET=A\n20,{TIP},{b}\n*SPRING,ELSET=A\n3,2\n.7\n"
        "*ELEMENT,TYPE=SPRING1,ELSET=B\n21,90\n*SPRING,ELSET=B\n1\n.2\n"
        "*ELEMENT,TYPE=MASS,ELSET=C\n22,90\n*MASS,ELSET=C\n2\n"
    )
    rest += beam_decks.step("*CLOAD", f"{TIP},3,-3", "*DLOAD", ",CENTRIF,.25,1,2,3,0,.6,.8")
    text = meshes.deck(POINTS, BLOCKS, rest).replace("*ELASTIC", "*DENSITY\n8\n*ELASTIC")
    found = compliance(folder / "m.bdf", deck(cards, "SPC = 1\nLOAD = 2\nMPC = 6"))
    assert found == pytest.approx(compliance(folder / "m.inp", text), rel=1e-7)


def test_an_angular_acceleration_pushes_along_its_own_sense(folder):
    cards = [*HEAVY, "CORD2R,5,,0.,0.,0.,1.,0.,0.\n,0.,1.", "RFORCE,2,,5,0.,0.,0.,2.\n,3."]
    (force,) = read(folder, deck(cards)).steps["subcase1"].body_forces
    assert force.constant + force.gradient @ [7, 1, 0] == pytest.approx([0, 0, 12 * np.pi])


STIFFNESS = np.array([2.0, 3, 5, 7, 11, 13])
#: The bush's cards, the point of its springs, and their axes. GRID 90 is at (5, 0, 0).
BUSHES = {
    "vector": ("CBUSH,70,3,90,91,0.,0.,1.\n,.25", [5, 1, 0], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    "node": ("CBUSH,70,3,91,90,1", [5, 2, 0], [[0, 1, 0], [1, 0, 0], [0, 0, 1]]),
    "offset": ("CBUSH,70,3,90,,,,,0\n,,0,1.,2.,3.", [6, 2, 3], np.eye(3)),
}


@pytest.mark.mpi
@pytest.mark.parametrize("kind", BUSHES)
def test_a_bush_in_series_adds_the_work_of_the_load_at_its_point(folder, kind):
    bush, point, axes = BUSHES[kind]
    force, moment = np.array([1.0, -2, 3]), np.array([4.0, 5, -6])
    cards = [*mesh_cards(), *MATERIAL, f"GRID,90,,5.,0.,0.\nRBE2,80,90,123456,{END}"]
    cards += ["GRID,91,,5.,4.,0.", "SPC1,1,123456,91", ["FORCE", 2, 1, "", 1.0, *force]]
    cards += [f"RBE2,81,92,123456,{','.join(map(str, nodes_at(0)))}", "GRID,92"]
    cards += [["MOMENT", 2, 92, "", 1.0, *moment]]
    clamped = compliance(folder / "m.bdf", deck([*cards, "SPC1,1,123456,90"]))
    cards += [bush, ["PBUSH", 3, "K", *STIFFNESS, "", "B", 1.0]]
    loads = np.append(np.dot(axes, force), np.dot(axes, moment - np.cross(point, force)))
    expected = clamped + np.sum(loads**2 / STIFFNESS)
    assert compliance(folder / "m.bdf", deck(cards)) == pytest.approx(expected, rel=1e-7)


def test_a_bush_with_only_axial_stiffness_needs_no_rotations(folder):
    cards = [*BEAM, PUSH, "GRID,90,,4.,1.,3.", "SPC1,1,123,90"]
    expected = compliance(folder / "m.bdf", deck([*cards, f"CELAS2,70,.4,{TIP},3"]))
    bush = [f"CBUSH,70,,{TIP},90", "PBUSH,70,K,.4"]
    assert compliance(folder / "m.bdf", deck([*cards, *bush])) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("MPC,3,9,4,1.,10,1,1.", "MPC 3 names a rotation of GRID 9"),
        ("MPC,3,9,1,0.,10,1,1.", "first factor"),
        ("MPC,3,9,1,1.,10,1,1.,11,1,1.", "where no term belongs"),
        ("CELAS2,9,1.,9,0", "scalar points"),
        ("CELAS2,9,-1.,9,1", "negative stiffness"),
        ("CELAS1,9,4,9,1", "property 4, which is not defined"),
        ("PBUSH,4,K,1.\nCBUSH,9,4,9", "needs a CID"),
        ("PBUSH,4,K,1.,1.\nCBUSH,9,4,9,10", "needs a vector"),
        ("CBUSH,9,4,9,10\nPBUSH,4,M,1.", "has a mass"),
        ("RFORCE,2,,,1.,1.,,,,+\n+,,,7", "IDRF"),
        ("CONM2,8,9,,1.\n,1.\nRFORCE,2,,,1.,1.", "moments of inertia"),
        ("DAREA,2,9,1,5.", "DAREA 2 is not supported"),
    ],
)
def test_what_would_be_misread_is_refused(folder, cards, cause):
    control = "SPC = 1\nLOAD = 2" + "\nMPC = 3" * cards.startswith("MPC")
    with pytest.raises(InputError, match=rf"part.bdf, line \d+: .*{cause}"):
        read(folder, deck([*BEAM, PUSH, cards], control))


def test_a_case_control_of_just_an_mpc_is_obeyed(folder):
    with pytest.raises(InputError, match="MPC selects the set 4, which has no cards"):
        read(folder, deck([*BEAM, PUSH, "MPC,3,9,1,1.,10,1,1."], "MPC = 4"))


def test_a_darea_that_no_static_load_takes_in_is_no_pattern(folder):
    assert list(read(folder, deck([*BEAM, PUSH, "DAREA,7,9,1,5."], "")).steps) == ["loadset2"]
