"""CENTRIF, GRAV and *ORIENTATION as CalculiX reads them, beside plain decks of that meaning."""

import pytest
from beam_decks import HELD, TIP, beam, calculix_compliances, needs_calculix, read, step
from problems import write

from hpc_rco import InputError, evaluate

SETS = "*ELSET, ELSET=A\n3, 4\n*ELSET, ELSET=Z\n3, 4\n*ELSET, ELSET=INNER\n1, 2\n"
UPRIGHT, TURNED = "1., 0., 0., 0., 1., 0.", "0., 1., 0., -1., 0., 0."


def heavy(rest):
    return beam(HELD + SETS + rest).replace("*SOLID SECTION", "*DENSITY\n1.\n*SOLID SECTION")


def spin(name, size, axis="0., 0., 0., 0., 0., 1."):
    return f"{name}, CENTRIF, {size}, {axis}"


def gravity(size, direction):
    return f"EALL, GRAV, {size}, 0., {direction}"


def loads(*lines):
    return step("*DLOAD", *lines)


def spring(*orientations):
    axes = "".join(f"*ORIENTATION, NAME=O\n{each}\n" for each in orientations)
    element = f"*ELEMENT, TYPE=SPRING1, ELSET=S\n9, {TIP}\n*SPRING, ELSET=S, ORIENTATION=O\n1\n.1\n"
    return axes + element + step("*CLOAD", f"{TIP}, 2, 1.")


def compliances(folder, rest, dialect="calculix"):
    file = write(folder / "m.inp", heavy(rest))
    return evaluate({"mesh": {"file": file, "dialect": dialect}}).compliances


MEANINGS = {
    "the last name takes an element": (
        loads(spin("Z", 4), spin("EALL", 1)),
        loads(spin("Z", 4), spin("INNER", 1)),
    ),
    "a later step's earlier name gives way": (
        loads(spin("EALL", 1)) + loads(spin("A", 4)),
        loads(spin("EALL", 1)) * 2,
    ),
    "a zero takes an element too": (loads(spin("EALL", 1), spin("Z", 0)), loads(spin("INNER", 1))),
    "an axis written to other digits": (
        loads(spin("A", 1, "0,0,0,0,.5,.866025")) + loads(spin("A", 2, "0,0,0,0,.5,.8660254")),
        loads(spin("A", 1, "0,0,0,0,.5,.866025")) + loads(spin("A", 2, "0,0,0,0,.5,.866025")),
    ),
    "gravity written to other digits": (
        loads(gravity(1, ".5, .866025")) + loads(gravity(2, ".5, .8660254")),
        loads(gravity(1, ".5, .866025")) + loads(gravity(2, ".5, .866025")),
    ),
    "gravity in a direction that just differs": (
        loads(gravity(1, "0., 1.")) + loads(gravity(2, "3e-5, 1.")),
        loads(gravity(1, "0., 1.")) + loads(gravity(3, "0., 1.")),
    ),
    "no origin": (spring(TURNED + ", 0., 0., 1."), spring(TURNED)),
    "no turn about a blank axis": (spring(TURNED + "\n, 30."), spring(TURNED)),
}
each_meaning = pytest.mark.parametrize(("rest", "plain"), MEANINGS.values(), ids=MEANINGS)


@each_meaning
def test_a_deck_means_what_its_plain_form_says(folder, rest, plain):
    assert compliances(folder, rest) == pytest.approx(compliances(folder, plain), rel=1e-5)


@needs_calculix
@each_meaning
def test_calculix_agrees(tmp_path, rest, plain):
    found, expected = (calculix_compliances(tmp_path, heavy(each)) for each in (rest, plain))
    assert len(found) == rest.count("*STEP")
    assert found == pytest.approx(expected, rel=1e-5)


def test_abaqus_adds_rotations_and_subtracts_the_origin(folder):
    both, summed = loads(spin("A", 1), spin("Z", 2)), loads(spin("A", 3))
    assert compliances(folder, both, "abaqus") == pytest.approx(compliances(folder, summed))
    moved = spring("1., 3., 3., 0., 2., 3., 1., 2., 3.")
    expected = compliances(folder, spring(TURNED))
    assert compliances(folder, moved, "abaqus") == pytest.approx(expected)


@pytest.mark.parametrize(
    "rest", [loads(spin("A", 1), spin("Z", 2)), spring(TURNED + ", 0., 0., 1.")]
)
def test_with_no_dialect_the_difference_is_warned_of(tmp_path, caplog, rest):
    read(tmp_path, heavy(rest))
    assert "mesh.dialect" in caplog.text


def test_a_rotation_that_calculix_drops_acts_with_a_warning(folder, caplog):
    rest = loads(spin("Z", 1)) + step("*DLOAD, OP=NEW", spin("A", 2))
    first, second = compliances(folder, rest)
    assert second == pytest.approx(4 * first)
    assert "CalculiX 2.20 can drop it" in caplog.text


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        (loads(spin("A", 1)) + loads(spin("A", 1, "0,0,0,0,1,0")), "about a second axis"),
        (loads(spin("A", 1)) + loads(spin("A", 2, "0,0,1,0,0,1")), "name the same point"),
        (spring(UPRIGHT, TURNED), "defines O again"),
    ],
)
def test_what_calculix_reads_against_its_sense_is_refused(tmp_path, rest, cause):
    with pytest.raises(InputError, match=rf"line \d+: .*{cause}"):
        read(tmp_path, heavy(rest), "calculix")


def test_a_second_density_is_refused_where_a_load_needs_it(tmp_path):
    text = heavy(loads(gravity(1, "0., 1."))).replace("*DENSITY", "*DENSITY\n2.\n*DENSITY")
    with pytest.raises(InputError, match="a second density"):
        read(tmp_path, text)
