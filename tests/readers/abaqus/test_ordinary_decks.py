"""Forms that the solvers accept, and cards that cannot act."""

import shutil

import meshes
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

from hpc_rco import InputError

LOAD = step("*CLOAD", f"{TIP}, 2, 150")
PLAIN = beam(HELD + LOAD)
TIP_LINE = f"\n{TIP}, 4.0, 1.0, 1.0\n"
WARM = "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 20\n"
HEAT = "*TEMPERATURE\nNALL, 90\n*END STEP"
SOFT = "*MATERIAL, NAME=SOFT\n*ELASTIC\n7, 0.1\n"


def changed(old, new, text=PLAIN):
    assert old in text
    return text.replace(old, new)


def expanding(coefficient, text):
    return changed("*SOLID", f"*EXPANSION\n{coefficient}\n*SOLID", text)


SAME = {
    "an exponent with no letter": changed("150", "1.5+2"),
    "a negative one": changed("150", "15000-2"),
    "a normal": changed(TIP_LINE, f"\n{TIP}, 4., 1., 1., 0., .6, .8\n"),
    "a normal in whole numbers": changed(TIP_LINE, f"\n{TIP}, 4, 1, 1, 0, 0, 1\n"),
    "a node with no coordinates": changed("\n1, 0.0, 0.0, 0.0\n", "\n1\n"),
    "a moved node": changed(TIP_LINE, f"\n{TIP}, 7, 7, 7\n*NODE, NSET=NALL{TIP_LINE}"),
    "a replaced section": changed(
        "*MATERIAL", SOFT + "*SOLID SECTION, ELSET=EALL, MATERIAL=SOFT\n*MATERIAL"
    ),
    "blanks in names": beam(
        f"*NSET, NSET=A 1\n{TIP}\n*NSET, NSET=A1\n1\n*BOUNDARY\nLE FT, 1, 3\n"
        + step("*CLOAD", f"{TIP}, 2, 75", "A1, 2, 75", "1, 2, -75")
    ),
    "a set with a node's id as its name": beam(f"*NSET, NSET={TIP}\n{OTHER}\n" + HELD + LOAD),
    "an undefined member": beam(f"*NSET, NSET=A\n{TIP}, 77\n" + HELD + step("*CLOAD", "A, 2, 150")),
    "an empty surface": beam("*SURFACE, NAME=NONE\n" + HELD + LOAD),
    "an initial temperature": expanding("1e-5", beam(WARM + HELD + LOAD)),
    "an initial velocity": beam("*INITIAL CONDITIONS, TYPE=VELOCITY\nNALL, 1, 9\n" + HELD + LOAD),
    "heat with no expansion": changed("*END STEP", HEAT, beam(WARM + HELD + LOAD)),
    "heat with an expansion of 0": expanding(
        "0.", changed("*END STEP", HEAT, beam(WARM + HELD + LOAD))
    ),
    "a held temperature": beam("*BOUNDARY\nRIGHT, 11, 11, 50.\n" + HELD + LOAD),
    "an unused material": beam(SOFT + "*PLASTIC\n1, 0\n*EXPANSION\n1\n" + HELD + LOAD),
    "an unused interaction": beam(
        "*SURFACE INTERACTION, NAME=A\n*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR\n1e6, 1\n"
        "*FRICTION\n0.2, 1e4\n" + HELD + LOAD
    ),
    "an amplitude on a support": beam(
        "*AMPLITUDE, NAME=A\n0, 0, 1, 2\n*BOUNDARY, AMPLITUDE=A\nLEFT, 1, 3\n" + LOAD
    ),
    "a constant amplitude": beam(
        "*AMPLITUDE, NAME=A\n0., 3.\n" + HELD + step("*CLOAD, AMPLITUDE=a", f"{TIP}, 2, 50")
    ),
    "a short parameter": changed("*STEP", "*STEP, AMP=RAMP"),
    "a constant table": changed("200., 0.25", "200., 0.25, 0.\n200., 0.25, 500."),
    "no elements of another type": changed("*MATERIAL", "*ELEMENT, TYPE=S4\n*MATERIAL"),
}
each_form = pytest.mark.parametrize("text", SAME.values(), ids=SAME)


@each_form
def test_the_form_changes_nothing(tmp_path, caplog, text):
    assert model(read(tmp_path, text)) == model(read(tmp_path, PLAIN))
    assert len(warnings(caplog)) == (text is SAME["an undefined member"])


@needs_calculix
def test_nor_does_it_in_calculix(tmp_path):
    expected = pytest.approx(calculix_compliances(tmp_path, PLAIN), rel=1e-6)
    for name, text in SAME.items():
        assert calculix_compliances(tmp_path, text) == expected, name


RAMP = "*AMPLITUDE, NAME=A\n0., 0., 1., 1.\n3., 5.\n"
RAMPED = step("1., 2.", "*CLOAD, AMPLITUDE=A", f"{TIP}, 2, 50", "*DLOAD, AMPLITUDE=A", "4, P2, 2")


def test_an_amplitude_counts_at_the_end_of_its_step_and_stays(tmp_path):
    later = step("1., 3.", "*CLOAD", f"{OTHER}, 1, 7")
    text = beam(RAMP + HELD + RAMPED + later)
    scaled = beam(HELD + step("*CLOAD", f"{TIP}, 2, 150", "*DLOAD", "4, P2, 6") + later)
    assert model(read(tmp_path, text)) == model(read(tmp_path, scaled))
    if shutil.which("ccx"):
        expected = calculix_compliances(tmp_path, scaled)
        assert calculix_compliances(tmp_path, text) == pytest.approx(expected, rel=1e-6)


def test_a_name_may_start_with_that_of_the_assembly(tmp_path):
    part, material = PLAIN.split("*MATERIAL")
    material, section = material.split("*BOUNDARY")[0].split("*SOLID")
    text = f"*PART, NAME=P\n{part}*SOLID{section}*END PART\n*ASSEMBLY, NAME=All\n"
    text += f"*INSTANCE, NAME=I, PART=P\n*END INSTANCE\n*END ASSEMBLY\n*MATERIAL{material}"
    text += step("*BOUNDARY", "ALL.I.LEFT, 1, 3", "*CLOAD", f"all.I.{TIP}, 2, 150")
    assert model(read(tmp_path, text)) == model(read(tmp_path, PLAIN))


def test_a_set_loads_a_distributing_coupling_with_a_word_on_calculix(tmp_path, caplog):
    rest = "*NODE, NSET=REF\n90, 5, 0, 0\n*SURFACE, NAME=S\n4, S4\n" + HELD
    rest += "*COUPLING, REF NODE=90, SURFACE=S, CONSTRAINT NAME=C\n*DISTRIBUTING\n1, 6\n"
    by_id = model(read(tmp_path, beam(rest + step("*CLOAD", "90, 5, 3")), "calculix"))
    assert not warnings(caplog)
    assert model(read(tmp_path, beam(rest + step("*CLOAD", "REF, 5, 3")), "calculix")) == by_id
    assert "CalculiX 2.20 drops such a load" in caplog.text


def test_a_config_can_name_a_merged_set_by_either_spelling(tmp_path):
    groups = read(tmp_path, SAME["blanks in names"]).groups
    assert groups["A 1"].nodes.tolist() == groups["A1"].nodes.tolist() == [0, TIP - 1]


@pytest.mark.parametrize(
    ("text", "culprit", "message"),
    [
        (expanding("1e-5", changed("*END STEP", HEAT)), "*TEMPERATURE", "is not supported"),
        (expanding("1e-5", SAME["a held temperature"]), "RIGHT, 11", "from 1 to 6"),
        (beam("*INITIAL CONDITIONS, TYPE=STRESS\n1, 1, 5\n"), "*INITIAL", "is not supported"),
        (changed("*SOLID", "*PLASTIC\n1, 0\n*SOLID"), "*PLASTIC", "is not supported"),
        (changed("200., 0.25", "200., 0.25, 0.\n100., 0.25, 500."), "*ELASTIC", "by temperature"),
        (beam(RAMP + RAMPED.replace("*STEP", "*STEP, PERTURBATION")), "*CLOAD", "which varies"),
        (beam(RAMP.replace("=A", "=A, TIME=TOTAL TIME") + RAMPED), "*CLOAD", "which varies"),
        (beam(RAMP.replace("=A", "=A, SHIFTX=1") + RAMPED), "*AMPLITUDE", "parameter SHIFTX"),
        (beam(RAMP + "*amplitude, name=A\n0, 2\n" + RAMPED), "*amplitude", "defines A again"),
        (beam(RAMP + RAMPED.replace("*END", "*DLOAD\n4, P2, 1\n*END")), "*DLOAD", "another AMP"),
        (changed("*STATIC", "*STATIC, RIKS"), "*STATIC", "scales the loads"),
        (changed(TIP_LINE, f"\n{TIP}, 4,0, 1,5, 1,0\n"), f"{TIP}, 4,0", "decimal points"),
        (changed("LEFT, 1, 3", "LEFT, 1, 3, 0,5"), "LEFT, 1", "prescribes a displacement"),
        (beam("*SURFACE, NAME=A\n" + step("*DSLOAD", "A, P, 1")), "A, P", "no surface"),
        (beam("*SURFACE, NAME=A\n4, SPOS\n" + step("*DSLOAD", "A, P, 1")), "4, SPOS", "no face"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_the_like_that_can_act_is_refused(tmp_path, text, culprit, message):
    with pytest.raises(InputError, match=f"line {line_of(text, culprit)}: .*{message}"):
        read(tmp_path, text)


def test_what_may_be_a_decimal_comma_gets_a_warning(tmp_path, caplog):
    text = meshes.deck(*meshes.box("quad", [1, 1]), "1,5\n")
    read(tmp_path, changed("200., 0.25", "200, 0,25", text))
    assert ["decimal comma" in each for each in warnings(caplog)] == [True, True]
