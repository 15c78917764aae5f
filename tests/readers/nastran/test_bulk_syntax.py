"""Every way to write bulk data gives the same model, and damage gives an error."""

import numpy as np
import pytest
from beam_decks import line_of, model, warnings
from bulk_data import BEAM, HELD, MATERIAL, PUSH, bulk, deck, mesh_cards, read
from hypothesis import given
from hypothesis import strategies as st

from hpc_rco.errors import InputError

CARDS = [*BEAM, PUSH]
PLAIN = deck(CARDS)


@pytest.mark.parametrize("form", ["small", "large", "free", "free large", "tabs"])
@pytest.mark.parametrize("marker", ["", "+", "+{}"])
def test_each_width_of_field_and_kind_of_marker_gives_one_model(folder, form, marker):
    text = deck(CARDS, form=form, marker=marker)
    assert model(read(folder, text)) == model(read(folder, PLAIN))


def sorted_bulk():
    lines = bulk(CARDS, form="small", marker="+{}").splitlines()
    continuations = [line for line in lines if line.startswith("+")]
    return deck([line for line in lines if line not in continuations] + continuations[::-1])


SPELLINGS = {
    "lower case": PLAIN.lower(),
    "line ends": PLAIN.replace("\n", "  \r\n"),
    "comments": PLAIN.replace("\n", " $ a, b\n\n$ GRID\n# c\n// d\n"),
    "one long line": PLAIN.replace(",+\n+,", ","),
    "a comma continues": PLAIN.replace(",+\n+,", ",\n"),
    "markers that differ": PLAIN.replace(",+\n+,", ",+A\n+B,"),
    "continuations apart": sorted_bulk(),
    "short exponents": PLAIN.replace("200.0", "2.+2").replace("0.25", "25.D-2"),
    "past column 80": "".join(
        f"{line:80}12, 3\n" for line in bulk(CARDS, form="small").splitlines()
    ),
    "bulk data alone": bulk(CARDS),
    "no BEGIN BULK": PLAIN.replace("BEGIN BULK\n", ""),
    "no executive control": PLAIN.replace("SOL 101\nCEND\n", ""),
    "text after the end": PLAIN + "CQUAD4,?\n",
    "cards twice": deck([*BEAM, *CARDS]),
    "cards in any order": deck([PUSH, HELD, *MATERIAL, *mesh_cards()[20:], *mesh_cards()[:20]]),
    "idle cards": deck([*CARDS, "PARAM,POST,-1", "EIGRL,1", "MAT9,3", "PLOAD2,9", "CONM2,9,1,,1."]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_spelling_does_not_change_the_model(folder, spelling):
    assert model(read(folder, SPELLINGS[spelling])) == model(read(folder, PLAIN))


@pytest.mark.parametrize("name", ["m.nas", "m.FEM", "m.dat"])
def test_each_suffix_is_read(folder, name):
    assert model(read(folder, PLAIN, name=name)) == model(read(folder, PLAIN))


def test_includes_nest_and_errors_name_their_file(folder):
    (folder / "sub dir").mkdir()
    (folder / "sub dir/a.inc").write_text("include b.inc $ the mesh\n")
    (folder / "sub dir/b.inc").write_text(bulk(BEAM))
    text = deck(["INCLUDE 'sub dir\\\n    a.inc'", PUSH])
    assert model(read(folder, text)) == model(read(folder, PLAIN))
    for content, cause in [
        ("\nGRID,x\n", r"b.inc, line 2: GRID needs a whole number .* field 2, and has 'X'"),
        ("INCLUDE 'a.inc'\n", "include itself"),
        ("INCLUDE 'c.inc'\n", "'c.inc', which does not exist"),
        ("INCLUDE 'c.inc\n", "no closing quote"),
    ]:
        (folder / "sub dir/b.inc").write_text(content)
        with pytest.raises(InputError, match=cause):
            read(folder, text)


def test_an_enddata_in_an_include_warns_of_what_it_cuts_off(folder, caplog):
    (folder / "mesh.bdf").write_text(f"BEGIN BULK\n{bulk(CARDS)}ENDDATA\n")
    read(folder, deck(["INCLUDE 'mesh.bdf'"]))
    assert not warnings(caplog)
    read(folder, text := deck(["INCLUDE 'mesh.bdf'", PUSH]))
    assert f"line {line_of(text, 'FORCE')}: this and all that follows" in warnings(caplog)[0]


def test_ids_are_the_files(folder):
    corners = enumerate(["0.,0.,0.", "1.,0.,0.", "0.,1.,0.", "0.,0.,1."], 11)
    cards = [f"GRID,{label},,{corner}" for label, corner in corners][::-1]
    mesh = read(folder, bulk([*cards, "CTETRA,9,1,11,12,13,14"]))
    assert ([*mesh.labels], [*mesh.cell_labels]) == ([14, 13, 12, 11], [9])
    assert np.array_equal(mesh.blocks[0][1], [[3, 2, 1, 0]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("ENDDATA\n", ""), "no ENDDATA; is it cut short"),
        ("SOL 101\nCEND\nBEGIN BULK\n$ nothing\n", "no GRID cards"),
        (deck(mesh_cards()[:20]), "no CTETRA, CPENTA or CHEXA"),
        (PLAIN.replace("ENDDATA", "BEGIN SUPER=1"), "BEGIN SUPER=1 is not supported"),
    ],
    ids=range(4),
)
def test_a_file_without_a_whole_mesh_is_refused(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        read(folder, text)


RICH = deck(
    [
        *CARDS,
        "CORD2C,5,,0.,0.,0.,0.,0.,1.,+\n+,1.,0.,0.\nGRID,99,5,5.,0.,0.\nRBE2,8,99,123456,17,THRU,20",
        "MOMENT,2,99,5,1.,1.\nPLOAD4,2,1,1.,2.,,,1,3\nLOAD,3,1.,2.,2\nSPCADD,4,1\nSET3,1,GRID,1,2",
    ],
    "SPC=4\nSUBCASE 1\nLOAD=3\nSUBCOM 2\nSUBSEQ 2.",
)


@given(st.integers(0, RICH.count(",") - 1), st.sampled_from(["", ",,", ",-", ",0,", ",9", "\n"]))
def test_damage_gives_a_model_or_an_error_that_says_what_is_wrong(tmp_path_factory, place, text):
    parts = RICH.split(",")
    damaged = ",".join(parts[: place + 1]) + text + ",".join(parts[place + 1 :])
    try:
        assert np.isfinite(read(tmp_path_factory.getbasetemp(), damaged).points).all()
    except InputError as error:
        assert error.__cause__ is None
