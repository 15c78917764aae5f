"""RBE2, RBE3, CONM2, GRAV and oblique supports, against statics."""

import numpy as np
import pytest
from bulk_data import BEAM, BLOCKS, HELD, MATERIAL, POINTS, deck, mesh_cards, nodes_at, read
from problems import write

import hpc_rco

END = ",".join(map(str, nodes_at(4)))
ROLLERS = [["SPC1", 1, axis + 1, *np.flatnonzero(POINTS[:, axis] == 0) + 1] for axis in range(3)]


def compliance(folder, cards, control="SPC = 1\nLOAD = 2", **tables):
    config = {"mesh": {"file": write(folder / "m.bdf", deck(cards, control))}, **tables}
    return hpc_rco.evaluate(config).compliances[0]


@pytest.mark.mpi
def test_an_rbe3_spreads_a_remote_force_as_the_config_does(folder):
    spider = [f"GRID,90,,6.,2.,0.\nRBE3,80,,90,123456,1.,123,{END}", "FORCE,2,90,,1.,1.,2.,3."]
    load = {"where": {"x": 4}, "force": [1, 2, 3], "at": [6, 2, 0]}
    expected = compliance(folder, BEAM, "SPC = 1", loads=[load])
    assert compliance(folder, [*BEAM, *spider]) == pytest.approx(expected, rel=1e-7)


def test_an_rbe3_shares_a_force_by_its_weights(folder):
    light, heavy = nodes_at(4)[0], nodes_at(4)[-1]
    x, y, z = (POINTS[light - 1] + 3 * POINTS[heavy - 1]) / 4
    spider = [f"GRID,90,,{x},{y},{z}\nRBE3,80,,90,123,1.,123,{light},3.\n,123,{heavy}"]
    shares = [f"FORCE,2,{light},,1.,0.,1.", f"FORCE,2,{heavy},,3.,0.,1."]
    found = compliance(folder, [*BEAM, *spider, "FORCE,2,90,,4.,0.,1."])
    assert found == pytest.approx(compliance(folder, [*BEAM, *shares]), rel=1e-7)


@pytest.mark.mpi
def test_an_rbe3_with_one_slanted_rotation_takes_a_moment_about_just_that(folder):
    cards = [*BEAM, "CORD2R,5,,0.,0.,0.,2.,3.,6.\n,1.", "GRID,90,,5.,0.,0.,5"]
    full, slanted = (f"RBE3,80,,90,{digits},1.,123,{END}" for digits in (123456, 1236))
    moment = "MOMENT,2,90,5,3.,0.,0.,1."
    expected = compliance(folder, [*cards, full, moment])
    assert compliance(folder, [*cards, slanted, moment]) == pytest.approx(expected, rel=1e-7)
    with pytest.raises(hpc_rco.InputError, match="no coupling, equation or spring carries it"):
        compliance(folder, [*cards, slanted, "MOMENT,2,90,5,3.,1."])


def test_an_rbe2_in_one_component_lets_a_bar_contract(folder):
    spider = [f"GRID,90,,4.,.5,.5\nRBE2,80,90,1,{END}", "SPC1,1,234,90", "FORCE,2,90,,10.,1."]
    found = compliance(folder, [*mesh_cards(), *MATERIAL, *ROLLERS, *spider])
    assert found == pytest.approx(10**2 * 4 / 200)


def test_supports_in_an_oblique_system_hold_a_turned_bar_alike(folder):
    turned = [[*card[:2], 5, *card[3:], 5] if card[0] == "GRID" else card for card in mesh_cards()]
    system = "CORD2R,5,,1.,2.,3.,2.,4.,7.\n,5.,1.,1."
    forces = [f"FORCE,2,{node},5,2.5,1." for node in nodes_at(4)]
    found = compliance(folder, [*turned, system, *MATERIAL, *ROLLERS, *forces])
    assert found == pytest.approx(10**2 * 4 / 200)


def test_gravity_is_the_weight_of_the_cells_and_of_a_mass_at_its_offset(folder):
    spider = f"GRID,90,,5.,0.,0.\nRBE2,80,90,123456,{END}"
    cards = [*mesh_cards(), MATERIAL[0], "MAT1,7,200.,,.25,8.", HELD, spider]
    gravity = ["CONM2,81,90,,4.,1.,2.,0.", "GRAV,3,,2.,0.,0.,-.5", "LOAD,2,3.,1.,3"]
    # Each cell weighs 24, of which each of its corners takes 3.
    weights = [["FORCE", 2, node, "", 3.0, 0.0, 0.0, -1.0] for node in BLOCKS[0][1].ravel() + 1]
    weights += ["FORCE,2,90,,12.,0.,0.,-1.", "MOMENT,2,90,,12.,-2.,1.,0."]
    expected = compliance(folder, [*cards, *weights])
    assert compliance(folder, [*cards, *gravity]) == pytest.approx(expected, rel=1e-7)


def test_a_lone_rigid_rbe2_is_a_rigid_body(folder):
    mesh = read(folder, deck([*BEAM, f"GRID,90,,5.,0.,0.\nRBE2,80,90,123456,{END}"], "SPC=1"))
    ((members, translation, _),) = mesh.rigid_bodies
    assert (mesh.couplings, [*members + 1], mesh.labels[translation]) == ([], nodes_at(4), 90)


def test_masses_stand_at_their_centres_and_are_scaled_by_wtmass(folder):
    cards = [*mesh_cards(), MATERIAL[0], "MAT1,7,200.,,.25,8.", "PARAM,WTMASS,.5"]
    cards += [f"GRID,90,,5.,0.,0.\nRBE2,80,90,123,{END}", "CONM2,81,1,,2."]
    cards += ["CONM2,82,90,,4.,1.,2.,3.", "CONM2,83,90,-1,6.,1.,2.,3."]
    mesh = read(folder, deck(cards, ""))
    assert mesh.points[mesh.point_masses.nodes].tolist() == [[0, 0, 0], [6, 2, 3], [1, 2, 3]]
    assert ([*mesh.point_masses.masses], {*mesh.properties["density"]}) == ([1, 2, 3], {4})


def test_gravity_on_a_material_with_no_density_is_warned_of(folder, caplog):
    cards = [
        *mesh_cards(),
        *MATERIAL,
        HELD,
        "GRAV,2,,2.,0.,0.,-1.",
        f"FORCE,2,{nodes_at(4)[0]},,1.,1.",
    ]
    compliance(folder, cards)
    assert "all of the cells have no density" in caplog.text


SPIDER = f"GRID,90,,5.,0.,0.\nRBE2,80,90,123456,{END}"


@pytest.mark.parametrize(
    ("card", "changed"),
    [
        ("CONM2,81,17,,4.", "CONM2,81,17,,5."),
        ("RBE2,81,17,123,18", "RBE2,81,17,123,19"),
        (f"RBE3,81,,90,123,1.,123,{END}", f"RBE3,81,,90,123,2.,123,{END}"),
    ],
)
def test_an_element_may_be_repeated_but_not_changed(folder, card, changed):
    cards = [*BEAM, "GRID,90,,5.,0.,0.", card]
    once, twice = (read(folder, deck(cards + more, "SPC = 1")) for more in ([], [card]))
    assert twice.point_masses.masses.tolist() == once.point_masses.masses.tolist()
    assert len(twice.couplings) == len(once.couplings)
    with pytest.raises(hpc_rco.InputError, match="81 has the id of another definition"):
        read(folder, deck([*cards, changed], "SPC = 1"))


def test_repeated_loads_add_up_and_a_changed_set_is_no_set(folder, caplog):
    cards = [*BEAM, *["GRAV,2,,2.,1.", "FORCE,2,17,,3.,1."] * 2, "SET3,4,GRID,1", "SET3,4,GRID,2"]
    mesh = read(folder, deck(cards))
    (step,) = mesh.steps.values()
    assert (step.forces[:, 0].sum(), step.body_forces[0].constant[0]) == (6, 4)
    assert "GRAV 2 is repeated" in caplog.text
    assert "SET3 4 has the id of another definition" in caplog.text
    assert "set4" not in mesh.groups


@pytest.mark.parametrize(
    "selected", ["SET3,7,RBEex,81", "SET3,7,RBEin,70,THRU,80", "MPCADD,7,8\nSET3,8,RBEEX,81"]
)
def test_a_selected_set3_leaves_rigid_elements_out(folder, selected):
    cards = [*BEAM, SPIDER, "RBE2,81,1,123,2,9,13", selected]
    for control, kept in (("MPC = 7", 1), ("", 2)):
        mesh = read(folder, deck(cards, f"SPC = 1\n{control}"))
        assert (len(mesh.rigid_bodies), len(mesh.couplings)) == (1, kept - 1)


@pytest.mark.mpi
def test_a_solids_node_turns_with_the_rbe2_that_it_follows(folder):
    cards = [*BEAM, SPIDER]
    expected = compliance(folder, [*cards, "MOMENT,2,90,,1.,1.,2.,3."])
    assert compliance(folder, [*cards, "MOMENT,2,17,,1.,1.,2.,3."]) == pytest.approx(expected)
    unturned = ["GRID,90,,5.,0.,0.,,0", f"RBE2,80,90,123456,{END}", "GRDSET,,,,,,,456"]
    found = compliance(folder, [*BEAM, *unturned, "MOMENT,2,17,,1.,1.,2.,3."])
    assert found == pytest.approx(expected)
    # The weight of 12 at the offset (1, 2, 0) has the moment (-24, 12, 0).
    wrench = ["FORCE,2,17,,12.,0.,0.,-1.", "MOMENT,2,90,,12.,-2.,1.,0."]
    mass = ["CONM2,81,17,,4.,1.,2.,0.", "GRAV,2,,3.,0.,0.,-1."]
    expected = compliance(folder, [*cards, *wrench])
    assert compliance(folder, [*cards, *mass]) == pytest.approx(expected)


def in_system(cards, is_turned):
    """With every GRID given and moving in system 5, which may be oblique."""
    axes = "1.,2.,3.,2.,4.,7.\n,5.,1.,1." if is_turned else "0.,0.,0.,0.,0.,1.\n,1."
    placed = [[*c[:2], 5, *c[3:], 5] if c[0] == "GRID" else c for c in cards]
    return [*placed, f"CORD2R,5,,{axes}"]


#: The edge of the beam's end along y, about which the RBE2 can spin.
HINGE = [["GRID", 90, "", 4.0, 0.5, 0.0], "RBE2,80,90,123,17,18"]


@pytest.mark.mpi
@pytest.mark.parametrize(
    "cards",
    [
        [*HINGE, "FORCE,2,90,5,1.,1.,2.,3.", "MOMENT,2,90,5,1.,1.,0.,2."],
        [["GRID", 90, "", 5.0, 0.0, 0.0], "CELAS2,80,3.,90,3,17,3", "FORCE,2,90,5,1.,0.,0.,1."],
    ],
    ids=["a spin", "two slides"],
)
def test_a_direction_with_no_stiffness_is_held_however_the_model_is_turned(folder, cards):
    plain, turned = (compliance(folder, in_system([*BEAM, *cards], each)) for each in (False, True))
    assert turned == pytest.approx(plain, rel=1e-7)


@pytest.mark.mpi
def test_a_load_along_a_slanted_direction_with_no_stiffness_is_refused(folder):
    with pytest.raises(hpc_rco.InputError, match="no coupling, equation or spring carries it"):
        compliance(folder, in_system([*BEAM, *HINGE, "MOMENT,2,90,5,1.,1.,1.,0."], True))
