"""Each difference is a deck, and two plain decks that say what each solver makes of it."""

from typing import NamedTuple

import pytest
from beam_decks import (
    HELD,
    OTHER,
    TIP,
    beam,
    calculix_compliances,
    line_of,
    model,
    needs_calculix,
    read,
    step,
    warnings,
)
from problems import write

from hpc_rco import InputError, evaluate
from hpc_rco.mesh.unstructured.digests import digests

PERTURBATION = "*STEP, PERTURBATION"
END = "*SURFACE, NAME=END\n4, S4\n"
BODY = "*NODE\n98, 5, 0, 0\n99, 0, 0, 0\n*RIGID BODY, NSET=RIGHT, REF NODE=98"


def loads(tip=0, other=0, end=0):
    """A step that both solvers read alike."""
    forces = [f"{TIP}, 2, {tip}", f"{OTHER}, 3, {other}"]
    return step("*CLOAD, OP=NEW", *forces, "*DLOAD, OP=NEW", f"4, P4, {end}")


class Difference(NamedTuple):
    rest: str
    culprit: str
    abaqus: str
    calculix: str
    is_refused: bool = False


DIFFERENCES = {
    "a perturbation hands on its loads": Difference(
        step("*CLOAD", f"{TIP}, 2, 1", header=PERTURBATION) + step("*CLOAD", f"{OTHER}, 3, 2"),
        PERTURBATION,
        loads(1) + loads(0, 2),
        loads(1) + loads(1, 2),
    ),
    "a perturbation ends earlier forces": Difference(
        step("*CLOAD", f"{TIP}, 2, 1e-7")
        + step("*CLOAD", f"{OTHER}, 3, 2", header=PERTURBATION)
        + step(),
        PERTURBATION,
        loads(1e-7) + loads(0, 2) + loads(1e-7),
        loads(1e-7) + loads(0, 2) + loads(0, 2),
    ),
    "a perturbation keeps earlier pressures": Difference(
        step("*DLOAD", "4, P4, 1e-6") + step("*CLOAD", f"{TIP}, 2, 1e-7", header=PERTURBATION),
        PERTURBATION,
        loads(end=1e-6) + loads(1e-7),
        loads(end=1e-6) + loads(1e-7, end=1e-6),
    ),
    "OP=NEW after the other kind of pressure": Difference(
        END + step("*DLOAD", "3, P2, 1") + step("*DSLOAD", "END, P, 2", "*DLOAD, OP=NEW"),
        "*DLOAD, OP",
        step("*DLOAD", "3, P2, 1") + loads(end=2),
        step("*DLOAD", "3, P2, 1") + step("*DLOAD", "4, P4, 2"),
    ),
    "OP=NEW across the kinds of pressure": Difference(
        END + step("*DSLOAD", "END, P, 2") + step("*DLOAD, OP=NEW", "*CLOAD", f"{TIP}, 2, 1"),
        "*DLOAD, OP",
        loads(end=2) + loads(1, end=2),
        loads(end=2) + loads(1),
        is_refused=True,
    ),
    "one face under both kinds of pressure": Difference(
        END + step("*DLOAD", "4, P4, 1") + step("*DSLOAD", "END, P, 2"),
        "*DSLOAD",
        loads(end=1) + loads(end=3),
        loads(end=1) + loads(end=2),
        is_refused=True,
    ),
    "OP=NEW on a later card": Difference(
        loads(1) + step("*CLOAD", f"{OTHER}, 3, 2", "*CLOAD, OP=NEW"),
        "*CLOAD, OP",
        loads(1) + loads(0, 2),
        loads(1) + loads(1, 2),
        is_refused=True,
    ),
    "a rotation is held": Difference(
        BODY + "\n*BOUNDARY\n98, 4, 6\n" + step("*CLOAD", "98, 2, 1"),
        "98, 4",
        BODY + ", ROT NODE=99\n*BOUNDARY\n99, 1, 3\n" + step("*CLOAD", "98, 2, 1"),
        BODY + "\n" + step("*CLOAD", "98, 2, 1"),
    ),
    "a moment": Difference(
        BODY + "\n" + step("*CLOAD", "98, 2, 1", "98, 6, 3"),
        "98, 6",
        BODY + ", ROT NODE=99\n" + step("*CLOAD", "98, 2, 1", "99, 3, 3"),
        BODY + "\n" + step("*CLOAD", "98, 2, 1"),
    ),
    "a repeated node": Difference(
        f"*NSET, NSET=A\n{TIP}\n*NSET, NSET=B\nA, A, {TIP}\n" + step("*CLOAD", "B, 2, 1"),
        "B, 2",
        loads(1),
        loads(3),
    ),
    "a repeated element": Difference(
        "*ELSET, ELSET=A\n4, 4\n" + step("*DLOAD", "A, P4, 1"), "A, P4", loads(end=1), loads(end=2)
    ),
    "a repeated face": Difference(
        END + END + step("*DSLOAD", "END, P, 1"), "END, P", loads(end=1), loads(end=2)
    ),
    "a set that a later *NODE adds to": Difference(
        f"*NSET, NSET=A\n{TIP}\n*NSET, NSET=B\nA\n*NODE, NSET=A\n{OTHER}, 2, 0, 1\n"
        + step("*CLOAD", "B, 3, 1"),
        "A",
        step("*CLOAD", f"{TIP}, 3, 1"),
        step("*CLOAD", f"{TIP}, 3, 1", f"{OTHER}, 3, 1"),
    ),
    "a range that passes over its end": Difference(
        "*NSET, NSET=A, GENERATE\n9, 109, 100\n" + step("*CLOAD", "A, 2, 1"),
        "9, 109",
        step("*CLOAD", "9, 2, 1"),
        step("*CLOAD", "9, 2, 1", "20, 2, 1"),
    ),
    "blanks between quotes": Difference(
        f'*NSET, NSET="A 1"\n{OTHER}\n*NSET, NSET="A1"\n{TIP}\n' + step("*CLOAD", '"A1", 3, 1'),
        '*NSET, NSET="A1"',
        step("*CLOAD", f"{TIP}, 3, 1"),
        step("*CLOAD", f"{TIP}, 3, 1", f"{OTHER}, 3, 1"),
    ),
    "quotes": Difference(
        f'*NSET, NSET="A"\n{OTHER}\n*NSET, NSET=A\n{TIP}\n' + step("*CLOAD", "A, 3, 1"),
        "*NSET, NSET=A",
        step("*CLOAD", f"{TIP}, 3, 1", f"{OTHER}, 3, 1"),
        step("*CLOAD", f"{TIP}, 3, 1"),
    ),
}
each_difference = pytest.mark.parametrize("case", DIFFERENCES.values(), ids=DIFFERENCES)


def reading(folder, rest, dialect=None):
    mesh = read(folder, beam(HELD + rest), dialect)
    # A body's two new nodes lie at one point, which `model` could not tell apart.
    for _, _, turn in mesh.rigid_bodies:
        mesh.points[turn] += 100
    return model(mesh)


@each_difference
def test_a_stated_dialect_gets_its_own_reading(tmp_path, caplog, case):
    assert reading(tmp_path, case.abaqus) != reading(tmp_path, case.calculix)
    assert reading(tmp_path, case.rest, "abaqus") == reading(tmp_path, case.abaqus)
    assert reading(tmp_path, case.rest, "calculix") == reading(tmp_path, case.calculix)
    assert "mesh.dialect" not in caplog.text


@each_difference
def test_with_no_dialect_the_line_and_the_key_are_named(tmp_path, caplog, case):
    where = f"part.inp, line {line_of(beam(HELD + case.rest), case.culprit)}: "
    if case.is_refused:
        with pytest.raises(InputError, match=where + ".*mesh.dialect"):
            reading(tmp_path, case.rest)
        return
    assert reading(tmp_path, case.rest) == reading(tmp_path, case.abaqus)
    (warning,) = [each for each in warnings(caplog) if "mesh.dialect" in each]
    assert where in warning


@needs_calculix
@each_difference
def test_calculix_reads_each_deck_as_its_dialect_says(tmp_path, case):
    found = calculix_compliances(tmp_path, beam(HELD + case.rest))
    assert len(found) == case.rest.count("*STEP")
    assert found == pytest.approx(
        calculix_compliances(tmp_path, beam(HELD + case.calculix)), rel=1e-5, abs=0
    )


@pytest.mark.parametrize("dialect", ["abaqus", "calculix"])
def test_a_set_has_the_elements_of_later_cards_only_in_calculix(tmp_path, dialect):
    sets = "*ELSET, ELSET=EARLY\nEALL\n*ELEMENT, TYPE=C3D8, ELSET=EALL\n"
    head, _, tail = beam("").rpartition("\n4, ")
    mesh = read(tmp_path, f"{head}\n{sets}4, {tail}", dialect)
    assert len(mesh.groups["EARLY"].cells) == {"abaqus": 3, "calculix": 4}[dialect]


def test_a_perturbation_hands_on_its_supports_only_in_calculix(tmp_path):
    steps = step("*BOUNDARY", f"{OTHER}, 1", header=PERTURBATION) + loads(1)
    assert len(read(tmp_path, beam(HELD + steps), "calculix").supports) == 13
    with pytest.raises(InputError, match="supports that change"):
        read(tmp_path, beam(HELD + steps), "abaqus")


@pytest.mark.parametrize(
    "rest",
    [
        step("*CLOAD", f"{TIP}, 2, 1", header=PERTURBATION) * 2 + loads(0, 1),
        END + step("*DSLOAD", "END, P, 1") + step("*DSLOAD", "END, P, 2", "*DLOAD, OP=NEW"),
        END + step("*DSLOAD", "END, P, 1", "*DLOAD", "4, P4, 2", "3, P2, 1"),
        "*NSET, NSET=A\n1, 1, LEFT\n*BOUNDARY\nA, 1, 6\n" + END + END + loads(1),
        BODY + ", ROT NODE=99\n*BOUNDARY\n98, 3, 6\n9, 1\n99, 1, 3\n" + loads(0, 1),
        f"*NSET, NSET=A\n{TIP}\n*NSET, NSET=B\nA\n*NSET, NSET=A\n1\n" + step("*CLOAD", "B, 2, 1"),
        f'*NSET, NSET="A 1"\n{TIP}\n*NSET, NSET=A1\n1\n' + step("*CLOAD", '"A 1", 2, 1'),
        "*NSET, NSET=A, GENERATE\n10, 20, 5\n" + step("*CLOAD", "A, 2, 1"),
    ],
)
def test_where_the_readings_agree_all_is_quiet_and_a_run_can_resume(tmp_path, caplog, rest):
    text = beam(HELD + rest)
    first, *others = (digests(read(tmp_path, text, each)) for each in (None, "abaqus", "calculix"))
    assert others == [first, first]
    assert not warnings(caplog)


@pytest.mark.parametrize(
    ("signs", "dialect"),
    [
        ("** written by    --> FreeCAD 1.0\n", "calculix"),
        ("** Generated by Mecway 21\n", "calculix"),
        ("*Heading\nHash: aB3, Date: 01/02/2025, Unit system: MM_TON_S_C\n", "calculix"),
        ("*EL PRINT, ELSET=EALL, TOTALS=ONLY\n", "calculix"),
        ("*NODE FILE, OUTPUT=3D\n", "calculix"),
        ("*Static, Solver=PaStiX\n", "calculix"),
        ("*Preprint, echo=NO\n", "abaqus"),
        ("*Output, field, variable=PRESELECT\n", "abaqus"),
        ("*BOUNDARY\nLEFT, PINNED\n", "abaqus"),
        ("*NODE FILE\n", None),
        ("*Preprint, echo=NO\n*NODE FILE\n", None),
        ("*Preprint, echo=NO\n*Static, Solver=Spooles\n", None),
    ],
)
def test_the_dialect_is_found_where_the_deck_shows_it(tmp_path, caplog, signs, dialect):
    case = DIFFERENCES["a repeated face"]
    expected = case.calculix if dialect == "calculix" else case.abaqus
    assert reading(tmp_path, signs + case.rest) == reading(tmp_path, expected)
    assert bool(warnings(caplog)) == (dialect is None)
    assert reading(tmp_path, signs + case.rest, "abaqus") == reading(tmp_path, case.abaqus)


def test_a_moment_that_calculix_drops_is_never_dropped_in_silence(tmp_path, caplog):
    read(tmp_path, beam(HELD + BODY + ", ROT NODE=99\n" + step("*CLOAD", "98, 6, 3")))
    assert "does nothing, as in CalculiX" in warnings(caplog)[0]


@pytest.mark.mpi
def test_the_key_reaches_the_reader(folder):
    """With Poisson's ratio 0, a pressure p on the end gives (p A)**2 L / (E A)."""
    file = write(folder / "part.inp", beam(HELD + DIFFERENCES["a repeated face"].rest))
    for dialect, pressure in (("abaqus", 1), ("calculix", 2)):
        config = {"mesh": {"file": file, "dialect": dialect}, "material": {"poisson": 0}}
        assert evaluate(config).compliances == pytest.approx([pressure**2 * 4 / 200])
