"""Text as loggers and simulators write it, and the choice of columns."""

import logging

import openpyxl
import pytest

from hpc_rco import InputError
from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.loads.tables.table import read_table

EXPECTED = [[1.5, -20], [2.5, 40]]


@pytest.fixture
def read(tmp_path):
    def call(content, **settings):
        (tmp_path / "t.txt").write_text(content, "utf-8")
        return read_table(ScenariosConfig(table=str(tmp_path / "t.txt"), **settings), ["Fx", "Fy"])

    return call


def lvm(*segments):
    text = "LabVIEW Measurement\t\nSeparator\tTab\nWriter_Version\t2\n***End_of_Header***\t\n"
    return text + "".join(segments)


def segment(rows, names="Fx\tFy", units="N\tN", steps="0.5\t0.5", notes=""):
    return (
        f"\t\n{notes}Channels\t2\t\nSamples\t1\t1\nY_Unit_Label\t{units}\nX0\t0\t0\n"
        f"Delta_X\t{steps}\n***End_of_Header***\t\t\nX_Value\t{names}\tComment\n{rows}\n"
    )


FIRST = segment("\t1.5\t-20")
CATMAN = (
    "HBM_CATMAN_DATAFILE_40\n\n05.01.2026\n14:06\nCHANNELS: 3\nSEPARATOR: 9\nMAXLINES: 2\n\n"
    "Time 1\tFx\tFy\ns\tN\tN\n\t\t\ndt =5 ms\tdt =5 ms\tdt =5 ms\n0\t0,1\t0,2\n\n"
    "0\t1,5\t-20\t\n0,005\t2,5\t40\t\n"
)
TOA5 = '"TOA5","mast","CR1000","1234"\n"TIMESTAMP","Fx","Fy"\n"TS","kN","kN"\n"","Smp","Avg"\n'
VICON = (
    "Events\n100\nSubject,Context,Name,Time (s)\nA,Left,Strike,1.2\n\n"
    "Devices\n1000\n,,Plate 1 - Force,,Plate 2 - Force,\nFrame,Sub Frame,Fx,Fy,Fx,Fy\n,,N,N,N,N\n"
    "1,0,7,7,1.5,-20,\n1,1,7,7,2.5,40,\n\n"
    "Trajectories\n100\n,,A:Toe,,,\nFrame,Sub Frame,X,Y,Z,X\n,,mm,mm,mm,mm\n1,0,9,8,9,6\n"
)
#: Each has the loads in its columns 2 and 3.
LOGS = {
    "spaces": "   Time    Fx    Fy\n    (s)  (kN m)  (-)\n  0.0   1.5  -20\n  0.5   2.5   40\n",
    "names in the title": "Output of Fx and Fy\nTime Fx Fy\n0 1.5 -20\n1 2.5 40\n",
    "units beside names": "Time (s) Fx (N) Fy [N m]\n0 1,5 -20\n1 2,5 40\n",
    "titles with spaces": "abs time   Fx   Fy\n0 1.5 -20\n1 2.5 40\n",
    "date and time": "Stamp  Fx  Fy\n2026-01-05 12:00:00 1.5 -20\n2026-01-05 12:00:01 2.5 40\n",
    "commented header": "# forces\n# Time Fx Fy\n0 1.5D+00 -20\n#pause\n1 2.5 4.0D+01\n",
    "tabs over spaces": "nRows=2\nendheader\ntime\tFx\tFy\n0 1.5 -20\n1 2.5 40\n",
    "OpenFAST": "\nRun at 09:15\n\nTime\tFx  \tFy\n(s)\t(kN)\t(kN-m)\n0\t1.5\t-20\n1\t2.5\t40",
    "Kistler": "BioWare\nSamples (#):\t2\t2\nRate (Hz):\t100\t100\nabs time (s)\tFx\tFy\n\tN\tN\n"
    "0\t1.5\t-20\n1\t2.5\t40\n",
    "closing words": "t Fx Fy\n0 1.5 -20\n1 2.5 40\n\nThis file was closed on 5-Jan at 10:15.\n",
    "dashes": "t,Fx,Fy\n-,--,\u2013\n0,1.5,-20\n1,2.5,40\n",
    "rules": "t Fx Fy\n--- ---- ----\n0 1.5 -20\n=======\n1 2.5 40\n########\nEnd of log\n",
    "rule in each column": "t,Fx,Fy\n0,1.5,-20\n1,2.5,40\n####,####,####\n#end\n",
    "appended": "Started: 1\nt,Fx,Fy\ns,N,N\n0,1.5,-20\n\nStarted: 2\nt,Fx,Fy\ns,N,N\n0,2.5,40\n",
    "named cases": "case,Fx,Fy\n#1,1.5,-20\n#2,2.5,40\n",
    "LVM": lvm(FIRST, segment("\t2.5\t40\tok", notes="Notes\tagain\n")),
    "LVM with commas": lvm(FIRST, segment("\t2.5\t40")).replace("\t", ","),
    "LVM special block": lvm(FIRST, "***Start_Special***\n\t9\t9\n***End_Special***\n\t2.5\t40\n"),
    "catman": CATMAN,
    "TOA5": f'{TOA5}"2026-01-05 12:00:00",1.5,-20\n{TOA5}"2026-01-05 12:00:01",2.5,40\n',
}


@pytest.mark.parametrize("kind", LOGS)
def test_a_log_reads_the_same_by_name_by_position_and_by_both(read, kind):
    for columns in (None, {"Fx": 2, "Fy": 3}, {"fy": 3}):
        assert read(LOGS[kind], columns=columns)[0].tolist() == EXPECTED, columns


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-20\n2.5,40\n",
        "1.5, -20, a b\n2.5, 40, c d\n",
        "1,5;-20\n2,5;40\n",
        '"1.5","-20"\n"2.5","40"\n',
        "1,5\t-20\n2,5\t40\n",
        " 1,5  -20\n 2,5   40\n",
        "1.5 -20\t7\n2.5 40\t7\n",
        "Rate: 1000\n% a remark\n1.5 -20\n2.5 40\n",
        "Rig 4, run 2\n1000\nleft,right,up\n1.5,-20,0\n2.5,40,0\n",
    ],
)
def test_a_table_needs_no_header_if_every_load_has_a_position(read, content):
    assert read(content, columns={"Fx": 1, "Fy": 2})[0].tolist() == EXPECTED


def test_segments_may_order_their_channels_differently_and_keep_their_rows(read):
    content = lvm(FIRST, segment("\t40\t2.5", names="Fy\tFx"))
    amplitudes, _, rows = read(content)
    assert amplitudes.tolist() == EXPECTED
    assert [content.split("\n")[row - 1] for row in rows] == ["\t1.5\t-20", "\t40\t2.5"]
    with pytest.raises(InputError, match=r"column 3 \(Fx\)"):
        read(content.replace("2.5", "NaN"))


def test_a_repeated_name_is_chosen_by_its_plate_or_its_position(read):
    for columns in ({"Fx": "Plate 2 Fx", "Fy": "plate 2 - force fy"}, {"Fx": 5, "Fy": 6}):
        assert read(VICON, columns=columns)[0].tolist() == EXPECTED
    assert read(VICON, columns={"Fx": "Y", "Fy": 6}, sheet="Trajectories")[0].tolist() == [[8, 6]]
    with pytest.raises(InputError, match=r'both called Fx.*\{ Fx = "Plate 2 - Force Fx" \}'):
        read(VICON)


def test_a_scale_multiplies_its_load_and_leaves_the_weights(read, caplog):
    with caplog.at_level(logging.INFO):
        amplitudes, weights, _ = read("Fx [kN],Fy,weight\n1,2,3\n", scale={"FX": -1000})
    assert (amplitudes.tolist(), weights.tolist()) == ([[-1000, 2]], [3])
    assert "not converted" not in caplog.text


def test_weights_are_found_beside_positions_or_given_one(read):
    assert read("a,b,Weight\n1,2,3\n", columns={"Fx": 1, "Fy": 2})[1].tolist() == [3]
    assert read("1 2 3\n", columns={"Fx": 1, "Fy": 2, "weight": 3})[1].tolist() == [3]
    assert read("Fx,Fy,hours\n1,2,3\n", columns={"weight": "hours"})[1].tolist() == [3]
    assert read("Fx,weight\n1,2\n", columns={"Fy": "weight"})[1] is None


def test_one_column_with_commas_is_read_only_once_the_user_says_how(read):
    both = {"Fx": 1, "Fy": 1}
    with pytest.raises(InputError, match="one number or two columns"):
        read("1,5\n2,5\n", columns=both)
    assert read("1,5\n2,5\n", columns=both, decimal=",")[0][:, 0].tolist() == [1.5, 2.5]
    assert read("1,5\n2,5\n", columns=both, decimal=".")[0][:, 0].tolist() == [1, 2]


def test_positions_count_a_worksheets_columns(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    for row in (["a title"], *([None, *values] for values in EXPECTED)):
        book.active.append(row)
    book.create_sheet("notes").append(["no numbers"])
    book.save(path)
    settings = ScenariosConfig(table=str(path), columns={"Fx": 2, "Fy": 3})
    assert read_table(settings, ["Fx", "Fy"])[0].tolist() == EXPECTED


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"Fz": 1}}, "columns: 'Fz' is no load"),
        ({"scale": {"weight": 2}}, "scale: 'weight' is no load"),
        ({"scale": {"Fx": 2, "fx": 3}}, "Fx twice"),
        ({"scale": {"Fy": 1e308}}, "overflow"),
        ({"columns": {"Fx": 6}}, "past the last column.*which has 5"),
        ({"columns": {"Fx": 6, "Fy": 1}}, "past the last column.*which has 5"),
        ({"columns": {"Fx": "Mx"}}, r"no column for the load Fx \('Mx'.*are: t, Fx, Fy, G, G"),
        ({"columns": {"Fx": "G"}}, "columns 4 and 5 are both called G"),
        ({"columns": {"Fx": 3}}, "also that of Fy"),
        ({"columns": {"Fx": " "}}, "is empty"),
    ],
)
def test_a_choice_of_columns_that_cannot_be_meant_is_refused(read, settings, message):
    with pytest.raises(InputError, match=message):
        read("t,Fx,Fy,G,G\n0,1,2,3,4\n", **settings)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t Fx Fy Fz\n0 1 2 3\n1   2 3\n", "row 3 has 3 cells"),
        ("t\tFx\tFy\tFz\n0\t\t2\t3\n1\t\t2\t3\n", "row 2, column 2.*empty"),
        ("t,Fx,Fy\n0,1,5,2,5\n", "more cells"),
        ("t,Fx,Fy\n0,NaN,2\n1,1,2\n", "row 2, column 2"),
        ("t,Fx,Fy\nstart,clipped,2\n1,1,2\n", "row 2, column 2"),
        ("t Fx Fy\n0 1 2\n#### #### 2\n", "row 3, column 2"),
        ("t,Fx,Fy\nNaT,NaN,NaN\n1,1,2\n", "row 2, column 2"),
        ("t,Fx,Fy\nparked,-,-\nbraking,1,2\n", "row 2, column 2"),
        ("t,Fx,Fy\n0,1,2\n-,-,-\n2,1,2\n", "row 3, column 2"),
        ("t,Fx,Fy\n0,1,2\n###,###,###\n2,1,2\n", "row 3, column 2"),
        ("t,Fx,Fy\n0,1,2\nOVL,OVL,OVL\nt,Fx,Fy\n2,1,2\n", "row 3, column 2"),
        ("t,Fx,Fy\n0,1,2\n#N/A,#N/A,#N/A\n", "row 3, column 2"),
        ("t Fx Fy\n0 1 2\n#1 1 2\n", "row 3 starts with #"),
        ("t,Fx,Fy\n0,1,2\n1,1,2\n-----\nTotal,2,4\n", "row 5 looks like a total"),
        ("t,Fx,Fy\nGain,2,2\n0,1,2\n1,3,4\n", "row 2 looks like a total or a setting"),
        ("t,Fx,Fy\ns,N,N\n0,1,2\nt,Fx,Fy\ns,kN,N\n0,1,2\n", "row 5: the units change"),
        (lvm(FIRST, segment("\t1\t2", units="kN\tN")), "the units change"),
        (lvm(FIRST, segment("\t1\t2", names="Fx\tT")), "starts a segment"),
        (lvm(segment("\t1\t2", steps="0.5\t0.25")), "different time bases"),
        (CATMAN.replace("5 ms\n", "10 ms\n"), "different time bases"),
    ],
)
def test_a_doubtful_log_is_refused_by_name_and_by_position(read, content, message):
    for columns in (None, {"Fx": 2, "Fy": 3}):
        with pytest.raises(InputError, match=message):
            read(content, columns=columns)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("NaN,NaN\n1,2\n", "row 1, column 1"),
        ("1,OVERLOAD\n1,2\n", "row 1, column 2"),
        ("1,2\nOVL,OVL\n3,4\n5,6\n", "row 2, column 1"),
        ("1,2,3\n4,5\n", "row 2 has 2 cells"),
        ("only words\n", "no rows of numbers"),
    ],
)
def test_no_damaged_row_passes_for_a_header(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, columns={"Fx": 1, "Fy": 2})
