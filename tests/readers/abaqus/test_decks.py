import re

import meshes
import numpy as np
import pytest
from beam_decks import (
    HELD,
    OTHER,
    POINTS,
    TIP,
    beam,
    calculix_compliances,
    line_of,
    needs_calculix,
    step,
)
from hypothesis import given
from hypothesis import strategies as st
from problems import write

from hpc_rco import InputError, evaluate
from hpc_rco.readers import meshes as readers
from hpc_rco.readers.meshes import read_mesh


def compliances(folder, text, **tables):
    return evaluate({"mesh": {"file": write(folder / "part.inp", text)}, **tables}).compliances


def on_grid(*scenarios):
    """A scenario is the force in y at the tip, in z at the other node, and the end pressure."""
    loads = [
        {"where": {"x": 4, "y": 1, "z": 1}, "force": [0, 1, 0]},
        {"where": {"x": 2, "y": 0, "z": 1}, "force": [0, 0, 1]},
        {"where": {"x": 4}, "pressure": 1},
    ]
    config = {
        "mesh": {"cells": [4, 1, 1]},
        "material": {"young": 200, "poisson": 0.25},
        "supports": [{"where": {"x": 0}}],
        "loads": loads,
    }
    return pytest.approx(evaluate(config, loads={"amplitudes": scenarios}).compliances, rel=1e-9)


@pytest.mark.mpi
def test_loads_carry_over_add_up_and_reset_as_op_says(folder):
    steps = [
        step("*CLOAD", f"{TIP}, 2, 1", f"{TIP}, 2, 2", "*DLOAD", "4, P4, 5"),
        step("*CLOAD", f"{OTHER}, 3, -7"),
        step("*CLOAD", f"{TIP}, 2, 1", "*DLOAD, OP=NEW"),
        step("*CLOAD", f"{TIP}, 2, 9", header="*STEP, PERTURBATION"),
        step("*CLOAD, OP=NEW", f"{OTHER}, 3, 2", "*DSLOAD", "END, P, 4"),
    ]
    text = beam("*SURFACE, NAME=END\n4, S4\n" + HELD + "".join(steps))
    assert compliances(folder, text) == on_grid(
        [3, 0, 5], [3, -7, 5], [1, -7, 0], [9, 0, 0], [0, 2, 4]
    )


def test_steps_and_load_cases_are_named_patterns_for_a_table(folder):
    cases = [
        "*LOAD CASE, NAME=Lift",
        "*CLOAD",
        f"{OTHER}, 3, 1",
        "*END LOAD CASE",
        "*LOAD CASE",
        "*DLOAD",
        "4, P4, 1",
        "*END LOAD CASE",
    ]
    text = beam(
        HELD
        + step("*CLOAD", f"{TIP}, 2, 1")
        + step(*cases, header="*STEP, NAME=Cases, PERTURBATION")
    )
    table = write(folder / "t.csv", "lift,step3,step1\n2,30,1\n")
    assert compliances(folder, text, scenarios={"table": table}) == on_grid([1, 2, 30])


@pytest.mark.mpi
def test_unequal_loads_on_shuffled_ids_stay_in_place_and_a_late_element_set_is_whole(folder):
    ids = (7 * np.random.default_rng(1).permutation(len(POINTS)) + 3).tolist()
    loads = step("*CLOAD", f"{ids[TIP - 1]}, 2, -3.", f"{ids[OTHER - 1]}, 3, 11e0")
    text = beam(
        "*ELSET, ELSET=ODD, GENERATE\n1, 99, 2\n*ELSET, ELSET=Keep\nodd, 4,\n" + HELD + loads,
        node_id=ids.__getitem__,
    )
    assert compliances(folder, "*NODE\n1, 9., 9., 9.\n" + text) == on_grid([-3, 11, 0])
    kept = evaluate(
        {
            "mesh": {"file": str(folder / "part.inp")},
            "design": {"solid": [{"set": "keep"}], "filter": "none"},
        },
        0,
    )
    assert kept.density.tolist() == [1, 0, 1, 1]


def test_a_set_takes_the_members_that_a_named_set_has_by_then_and_each_just_once(folder, caplog):
    sets = f"*SYSTEM\n*NSET, NSET=A\n{TIP}\n*NSET, NSET=B\nA, {TIP}\n*NSET, NSET=A\n{OTHER}, B\n"
    text = beam(sets + HELD + step("*CLOAD", "B, 2, 3"))
    assert compliances(folder, text) == on_grid([3, 0, 0])
    assert "B lists a member twice" in caplog.text


def test_a_node_set_with_the_name_of_a_surface_leaves_the_surface_whole(folder):
    text = beam(f"*NSET, NSET=END\n{TIP}\n*SURFACE, NAME=END\n4, S4\n" + HELD)
    loads = [
        {"where": {"set": "END"}, "force": [-1, 0, 0]},
        {"where": {"set": "END_nodes"}, "force": [0, 1, 0]},
    ]
    assert compliances(folder, text, loads=loads) == on_grid([0, 0, 1], [1, 0, 0])


PLAIN = beam(HELD + step("*CLOAD", f"{TIP}, 2, -3", "*NODE PRINT, NSET=NALL", "U"))


@given(
    st.randoms(use_true_random=False),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8-sig", "cp1252", "utf-16"]),
)
def test_the_way_that_a_deck_is_written_changes_nothing(tmp_path_factory, random, ending, encoding):
    lines = []
    for line in PLAIN.replace("-3", random.choice(["-3.", "-3e0", "-.3D+1"])).splitlines():
        line = random.choice([str.lower, str.upper, str.title])(line).replace(
            ", ", random.choice([",", " ,\t"])
        )
        if line.count(",") == 8 or line.upper().startswith("*SOLID"):
            line = line.replace(",", ",\n** später\n", random.randint(0, 2))
        lines += [line + random.choice(["", ",", "  "]), *random.choice([[], [""], ["** *CLOAD"]])]
    folder = tmp_path_factory.mktemp("deck")
    (folder / "a.inp").write_text(PLAIN)
    (folder / "b.INP").write_bytes("\n".join(lines).replace("\n", ending).encode(encoding))
    plain, odd = read_mesh(folder / "a.inp"), read_mesh(folder / "b.INP")
    for read in (
        lambda m: m.points,
        lambda m: m.blocks[0][1],
        lambda m: m.supports,
        lambda m: m.steps["step1"].forces,
        lambda m: m.properties["young"],
    ):
        assert np.array_equal(read(plain), read(odd))


def test_includes_are_read_in_place_within_limits(folder, monkeypatch):
    nodes, rest = PLAIN.removeprefix("*NODE, NSET=NALL\n").split("*ELEMENT", 1)
    (folder / "mesh").mkdir()
    write(folder / "mesh/nodes.txt", nodes)
    text = f'*NODE, NSET=NALL\n*INCLUDE, INPUT="mesh\\nodes.txt"\n*ELEMENT{rest}'
    assert compliances(folder, text) == on_grid([-3, 0, 0])
    with pytest.raises(InputError, match=r"line 1: \*INCLUDE makes part.inp include itself"):
        compliances(folder, "*INCLUDE, INPUT=part.inp\n")
    for depth in range(20):
        write(folder / f"{depth}.inp", f"*INCLUDE, INPUT={depth + 1}.inp\n")
    with pytest.raises(InputError, match="16 includes deep"):
        read_mesh(folder / "0.inp")
    monkeypatch.setattr(readers, "SIZE_LIMIT", 10)
    with pytest.raises(InputError, match="the limit for such a file is 10"):
        read_mesh(folder / "0.inp")


@pytest.mark.mpi
def test_instances_are_moved_and_turned_and_keep_their_own_ids(folder):
    """The second copy is turned from x to y, so its load in -x is the first one's in y."""
    part, material = beam("").split("*MATERIAL")
    text = f"""*Part, name=Bar\n{part}*Solid Section, elset=EALL, material=Steel\n,\n*End Part
*Assembly, name=A\n*Instance, name=One, part=Bar\n*End Instance
*Instance, name=Two, part=Bar\n10., 0., 0.\n10., 0., 0., 10., 0., 1., 90.\n*End Instance
*Nset, nset=tip, instance=Two\n{TIP},\n*End Assembly\n*MATERIAL{material.split("*SOLID")[0]}
*Boundary\nOne.LEFT, ENCASTRE\nTwo.LEFT, PINNED
"""
    text += step("*Cload", f"One.{TIP}, 2, 2.", f"One.{OTHER}, 3, 1.")
    text += step("*Cload, op=NEW", "tip, 1, -2.", f"Two.{OTHER}, 3, 1.")
    assert compliances(folder, text) == on_grid([2, 1, 0], [2, 1, 0])


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "gamg", "multigrid"])
@pytest.mark.parametrize(
    ("kind", "counts"), [("hexahedron20", [4, 1, 1]), ("wedge15", [4, 1, 1]), ("quad8", [4, 1])]
)
def test_a_rigid_end_bends_a_beam_as_theory_says(folder, kind, counts, method):
    """With Poisson's ratio 0, pure bending is exact: C = M**2 L / (E I), and F**2 L / (E A)."""
    body = f"*NODE\n999, 9, 0.5, {0.5 * (len(counts) - 2)}\n*RIGID BODY, NSET=RIGHT, REF NODE=999\n"
    steps = step("*CLOAD", "999, 6, 2") + step("*CLOAD, OP=NEW", "999, 1, 3")
    text = meshes.deck(*meshes.box(kind, counts), body + HELD + steps)
    found = compliances(folder, text, material={"poisson": 0}, solver={"method": method})
    assert found == pytest.approx([4 * 4 * 12 / 200, 9 * 4 / 200], rel=1e-8)


def test_sections_give_each_element_its_material_thickness_and_plane(folder):
    """Two bars in series. Plane strain with free sides has the modulus E / (1 - nu**2)."""
    text = meshes.deck(*meshes.box("quad", [2, 1])).split("*MATERIAL")[0].replace("CPS4", "CPE4R")
    for n, (young, thickness) in enumerate([(10, 2), (40, 0.5)], 1):
        text += f"*ELSET, ELSET=E{n}\n{n}\n*MATERIAL, NAME=M{n}\n*ELASTIC\n{young}, 0.3\n"
        text += f"*SOLID SECTION, ELSET=E{n}, MATERIAL=M{n}\n{thickness}\n"
    text += "*BOUNDARY\nLEFT, 1\n1, 2\n" + step("*DLOAD", "2, P2, -6")
    assert compliances(folder, text) == pytest.approx([9 * 2 / 20 * (1 - 0.09)])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("rest", "culprit", "message"),
    [
        ("*CONTACT PAIR, INTERACTION=A\n", "*CONTACT", "*CONTACT PAIR is not supported"),
        ("*PLASTIC\n1, 0\n", "*PLASTIC", "*PLASTIC is not supported"),
        ("*MPC\nBEAM, 1, 2\n", "*MPC", "*MPC is not supported"),
        ("*ELEMENT, TYPE=S4\n9, 1, 2, 3, 4\n", "*ELEMENT, TYPE=S4", "of type S4 is not supported"),
        ("*ELEMENT, TYPE=C3D4\n9, 1, 2, 3\n", "9, 1, 2, 3", "needs an id and 4 nodes"),
        (step("*BOUNDARY", "RIGHT, 1, 1, 0.1"), "RIGHT, 1", "prescribes a displacement"),
        (
            step("*CLOAD", "5, 1, 1") + step("*BOUNDARY, OP=MOD", "RIGHT, 1"),
            "*BOUNDARY, OP",
            "supports that change",
        ),
        (step(header="*STEP, NLGEOM"), "*STEP", "NLGEOM"),
        (step("*CLOAD, AMPLITUDE=A", "5, 1, 1"), "*CLOAD", "AMPLITUDE"),
        (step("*CLOAD", "RIHGT, 1, 1"), "RIHGT", "did you mean 'RIGHT'"),
        (step("*CLOAD", "777, 1, 1"), "777", "node 777 is not defined"),
        (step("*CLOAD", "RIGHT, 4, 1"), "RIGHT, 4", "no degree of freedom 4"),
        (step("*CLOAD", "RIGHT, 1, 1,5"), "RIGHT, 1", "needs three fields"),
        (
            step("*CLOAD", "5, 1, 1") + step("*CLOAD", "5, 2, 1", "*CLOAD, OP=NEW", "5, 3, 1"),
            "*CLOAD, OP",
            "only on the step's first such card",
        ),
        (
            "*SURFACE, NAME=S\n4, S4\n" + step("*DLOAD", "4, P4, 1") + step("*DSLOAD", "S, P, 2"),
            "*DSLOAD",
            "replaces it in CalculiX and adds to it in Abaqus",
        ),
        (
            "*NODE, NSET=RIGHT\n99, 5, 0, 0\n*RIGID BODY, NSET=RIGHT\n*BOUNDARY\n99, 2\n",
            "99, 2",
            "in a rigid body and in no element",
        ),
        ("*STEP\n*STATIC\n*CLOAD\n5, 1, 1\n", "*STEP", "no *END STEP"),
    ],
)
def test_what_would_change_the_answer_is_refused_by_keyword_and_line(
    folder, rest, culprit, message
):
    text = beam(HELD + rest)
    line = line_of(text, culprit)
    with pytest.raises(InputError, match=f"part.inp, line {line}: .*{re.escape(message)}"):
        compliances(folder, text)


@needs_calculix
@pytest.mark.parametrize("kind", ["tetra", "tetra10", "hexahedron", "hexahedron20"])
def test_a_deck_with_pressures_and_a_rigid_body_matches_calculix(folder, kind):
    points, blocks = meshes.box(kind, [3, 2, 2], warp=0.1)
    faces = [
        face
        for axis in (1, 2)
        for side in (0, 2)
        for face in meshes.faces_at(points, blocks, axis, side)
    ]
    pressures = [
        f"{element}, P{face}, {np.sin(n):.3f}" for n, (element, face, _, _) in enumerate(faces)
    ]
    body = "*NODE\n9001, 4., 0., 3.\n9002, 0., 0., 0.\n"
    body += "*RIGID BODY, NSET=RIGHT, REF NODE=9001, ROT NODE=9002\n"
    steps = step("*DLOAD", *pressures) + step("*CLOAD", "9001, 2, 0.1", "9002, 1, -0.3")
    text = meshes.deck(points, blocks, body + HELD + steps)
    assert compliances(folder, text) == pytest.approx(calculix_compliances(folder, text), rel=1e-5)
