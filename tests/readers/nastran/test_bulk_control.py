"""Commands and parameters: what they select, what cannot act, and what is refused."""

import pytest
from beam_decks import line_of, model, warnings
from bulk_data import BEAM, PUSH, TIP, deck, read

from hpc_rco.errors import InputError

#: The load set n is a force of n along x.
CARDS = [*BEAM, *(f"FORCE,{n},{TIP},,{n}.,1." for n in (2, 3, 4)), "EIGRL,9,,,3"]


def forces(folder, control, solution="SOL 101"):
    mesh = read(folder, deck(CARDS, f"SPC = 1\n{control}").replace("SOL 101", solution))
    return [step.forces[:, 0].sum() for step in mesh.steps.values()]


def test_what_ordinary_files_carry_changes_nothing(folder, caplog):
    executive = """INIT MASTER(S)
        NASTRAN OP2NEW=0,SYSTEM(319)=1
        ASSIGN OUTPUT2='a.op2',
          UNIT=12
        ID bracket,Femap
        TIME 600
        GEOMCHECK NONE
        SOL 101"""
    control = """SEALL = ALL
        SUPER = ALL
        ECHO = NONE
        TITLE = One, two,
        SPC = 1
        PARAM,POST,-1
        K2GG = NONE
        SET 4 = 1 THRU 9,
          EXCEPT 3
        SUBCASE 1
          SUBTITLE = GRAVSET
          LOAD = 2
          DISPLACEMENTS(PLOT) = ALL
          SPCF = ALL
          STRESS(SORT1,
             CORNER) = ALL
        REPCASE 2
          LABEL = Again
        OUTPUT(PLOT)
          PLOTTER NAST
          FIND SCALE"""
    cards = ["PARAM,AUTOSPC,YES", "PARAM    PRTMAXIM YES", "PARAM      K6ROT100.0000"]
    cards += ["PARAM   PRTMAXIMYES", "PARAM*  GRDPNT          0", "param,lgdisp,-1"]
    cards += ["PARAM,INREL,0", "MDLPRM,HDF5,1,OFFDEF,LROFF"]
    mesh = read(folder, deck([*BEAM, PUSH, *cards], control).replace("SOL 101", executive))
    assert model(mesh) == model(read(folder, deck([*BEAM, PUSH])))
    assert (list(mesh.steps), warnings(caplog)) == (["subcase1"], [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("PARAM,GRAVSET,40", "PARAM GRAVSET"),
        ("PARAM    RFORSET      40", "PARAM RFORSET"),
        ("PARAM   LGDISP  1", "large displacements"),
        ("PARAM,CK1,2.", "PARAM CK1 is not supported"),
        ("PARAM,INREL,0\nPARAM,INREL,-2", "inertia relief"),
        ("PARAM,WTMASS,1.\nPARAM,WTMASS,2.", "WTMASS was given another value"),
    ],
)
@pytest.mark.parametrize("in_control", [False, True])
def test_a_parameter_is_refused_unless_it_cannot_act(folder, text, cause, in_control):
    cards, control = ([], f"LOAD = 2\n{text}") if in_control else ([text], "LOAD = 2")
    file = deck([*CARDS, *cards], control)
    with pytest.raises(InputError, match=f"line {line_of(file, 'PARAM')}: .*{cause}"):
        read(folder, file)


def test_each_name_of_a_model_parameter_is_checked(folder):
    with pytest.raises(InputError, match="MDLPRM NEWNAME is not supported"):
        read(folder, deck([*CARDS, "MDLPRM,HDF5,1,NEWNAME,2"]))


def test_wtmass_in_the_case_control_replaces_that_in_the_bulk_data(folder):
    cards = [*CARDS, "CONM2,9,1,,8.", "PARAM     WTMASS0.500000"]
    for control, mass in (("", 4), ("PARAM WTMASS .25", 2), ("SKIPON\nPARAM,WTMASS,3.", 4)):
        assert read(folder, deck(cards, control)).point_masses.masses.tolist() == [mass]


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        ("M2GG = TIP", "M2GG selects a matrix"),
        ("K2GG = NONE\nK2GG = TIP", "K2GG selects a matrix"),
        ("SUPER = 10", "SUPER selects a change of the model"),
        ("EXCLUDE = 3", "the command EXCLUDE is not supported"),
        ("LAOD = 3", "the command LAOD is not supported"),
        ("STATSUB(PRELOAD) = 1", "a preload"),
        ("APP HEAT", "APP HEAT is not supported"),
        ("ALTER 'SEKR'", "a change of the solution sequence"),
    ],
)
@pytest.mark.parametrize("rest", ["LOAD = 2", "SUBCASE 1\nLOAD = 2"])
def test_a_command_is_refused_unless_it_cannot_act(folder, control, cause, rest):
    with pytest.raises(InputError, match=rf"line {4 + control.count(chr(10))}: .*{cause}"):
        forces(folder, f"{control}\n{rest}", "SOL 105")


def test_skipped_commands_do_not_count(folder):
    control = "SUBCASE 1\nLOAD=2\nSKIPON\nSUBCASE 2\nLOAD=4\nM2GG=A\nSKIPOFF\nSUBCASE 3\nLOAD=3"
    assert forces(folder, control) == [2, 3]


@pytest.mark.parametrize(
    ("solution", "above", "last"),
    [
        ("SOL 105", "", "METHOD = 9"),
        ("SOL 105", "", "METHOD = 9\nLOAD = 4"),
        ("SOL 105", "", "METHOD = 9\nSTATSUB = 2"),
        ("SOL 105", "METHOD = 9", ""),
        ("SOL 105", "STATSUB = 2", "METHOD = 9"),
        ("SOL 105", "ANALYSIS = STATICS", "METHOD = 9"),
        ("", "", "METHOD(STRUCTURE) = 9\nSTATSUB(BUCKLING) = 2"),
        ("", "", "METHOD(STRUCTURE) = 9"),
    ],
)
def test_a_buckling_subcase_is_left_out_whatever_it_inherits(folder, caplog, solution, above, last):
    control = f"LOAD = 2\n{above}\nSUBCASE 1\nSUBCASE 2\nLOAD = 3\nSUBCASE 3\n{last}"
    assert forces(folder, control, solution) == [2, 3]
    assert warnings(caplog) == ["subcase3 is no static subcase, and is left out"]


def test_a_method_means_nothing_to_linear_statics(folder):
    assert forces(folder, "LOAD = 2\nSUBCASE 1\nSUBCASE 2\nMETHOD = 9") == [2, 2]


def test_a_short_subseq_is_for_the_subcases_just_before_it(folder):
    plain = "SUBCASE 1\nLOAD = 4\nSUBCASE 2\nLOAD = 2\nSUBCASE 3\nLOAD = 3\n"
    assert forces(folder, plain + "SUBCOM 5\nSUBSEQ = 1.5, -2.") == [4, 2, 3, 1.5 * 2 - 2 * 3]
    with pytest.raises(InputError, match="SUBSEQ has 4 factors, for the 3 static"):
        forces(folder, plain + "SUBCOM 5\nSUBSEQ = 1., 1., 1., 1.")
    with pytest.raises(InputError, match="over a subcase that is not static"):
        forces(folder, plain + "SUBCASE 4\nANALYSIS = MODES\nSUBCOM 5\nSUBSEQ = 1., 1.")
