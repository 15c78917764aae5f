"""Whatever a file holds, it is soon read or refused with a reason."""

import random

import pytest
from beam_decks import HELD, TIP, beam, read, step

from hpc_rco import InputError
from hpc_rco.readers.abaqus import instances, sets

RICH = beam(
    "*NODE\n98, 5, 0, 0\n*RIGID BODY, NSET=RIGHT, REF NODE=98\n*ELSET, ELSET=A, GENERATE\n1, 3, 2\n"
    '*NSET, NSET="B 1", ELSET=A\n*SURFACE, NAME=S\nA, S2\n'
    + HELD
    + step("*CLOAD", "98, 6, 1", '"B 1", 1, 1', header="*STEP, PERTURBATION")
    + step("*DSLOAD, OP=NEW", "S, P, 2", "*LOAD CASE", "*DLOAD", "A, P3, 1", "*END LOAD CASE")
)
ODD_FIELDS = [
    "",
    '"',
    "0",
    "-1",
    "1e308",
    "9" * 30,
    "²",
    "\0",
    "*",
    "=",
    "nan",
    "A",
    "P",
    "INPUT=x",
]


def test_a_deck_with_changed_or_lost_fields_is_read_or_refused(tmp_path):
    generator, refusals = random.Random(0), []
    for _ in range(200):
        lines = RICH.splitlines()
        row = generator.randrange(len(lines))
        fields = lines[row].split(",")
        fields[generator.randrange(len(fields))] = generator.choice(ODD_FIELDS)
        lines[row] = ",".join(fields)
        try:
            read(tmp_path, "\n".join(lines), generator.choice([None, "calculix"]))
        except InputError as error:
            refusals.append(str(error))
    assert 100 < len(refusals) < 200
    assert [message for message in refusals if ", line " not in message] == []


def test_a_deck_that_is_cut_within_a_step_is_refused(tmp_path):
    for end in range(RICH.rindex("*STEP") + 1, len(RICH) - 1, 3):
        with pytest.raises(InputError, match=r"line \d+"):
            read(tmp_path, RICH[:end])


def test_a_huge_range_costs_nothing(tmp_path):
    mesh = read(tmp_path, beam("*ELSET, ELSET=A, GENERATE\n2, 99999999999\n"))
    assert mesh.groups["A"].cells.tolist() == [1, 2, 3]


def test_sets_that_each_double_the_last_stay_small(tmp_path):
    chain = "".join(f"*NSET, NSET=S{n + 1}\nS{n}, S{n}\n" for n in range(1100))
    text = beam(f"*NSET, NSET=S0\n{TIP}\n" + chain + step("*CLOAD", "S1100, 2, 3"))
    assert read(tmp_path, text).steps["step1"].forces.tolist() == [[0, 3, 0]]


LOADED = step("*CLOAD", "S0, 2, 1")


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("*NSET, NSET=S0\nS1\n*NSET, NSET=S1\nS0\n" + LOADED, "contains itself"),
        ("".join(f"*NSET, NSET=S{n}\nS{n + 1}\n" for n in range(60)) + LOADED, "over 50 sets"),
        ("*NSET, NSET=A, GENERATE\n" + "1, 20\n" * 600, "limit of 10,000 members"),
        ("*PART, NAME=P\n*NODE\n*END PART\n" + "*INSTANCE, PART=P\n" * 11, "10 cards"),
        ("*INCLUDE, INPUT=" + "a" * 5000, "cannot be opened"),
        ("*INCLUDE, INPUT=loop", "cannot be opened|does not exist"),
        ("*INCLUDE, INPUT=.", "does not exist"),
        ("*INCLUDE, INPUT=other.inp", "include itself"),
        ("*NSET,\n" + "A=1,\n" * 3000, "may have 10,000 characters"),
        ("*NODE\n1, " + "1" * 200_000 + "x", "is not a number"),
        ("*NODE\n" + '"1",' * 50_000, "needs an id"),
        ("*NODE\n1, 1e200", "beyond the limit"),
        ("*ELEMENT, TYPE=C3D4\n4, 1, 2, 3, 5", "element 4, which is defined twice"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_cycles_and_excess_are_refused_by_line(tmp_path, monkeypatch, rest, message):
    monkeypatch.setattr(sets, "MOST_MEMBERS", 10_000)
    monkeypatch.setattr(instances, "MOST_COPIED_CARDS", 10)
    (tmp_path / "loop").symlink_to("loop")
    (tmp_path / "other.inp").write_text("*INCLUDE, INPUT=part.inp\n")
    with pytest.raises(InputError, match=rf"line \d+: .*({message})"):
        read(tmp_path, beam(rest))
