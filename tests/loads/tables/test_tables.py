import logging

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import cantilever, write

from hpc_rco import InputError, evaluate
from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.loads.tables import sheets
from hpc_rco.loads.tables.table import read_table

EXPECTED = [[1.5, -2000], [0.25, 1234.5]]
CLEAN = "time,Fx,Fü\n0,1.5,-2e3\n1,0.25,1234.5\n"


def read(path, content=None, **settings):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(ScenariosConfig(table=str(path), **settings), ["Fx", "Fü"])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("-", "\u2212"),
        "sep=;\r\nZeit;FÜ;f x;\r\n0;-2.000;1,5;\r\n1;1.234,5;0,25;\r\n;;;\r\n",
        'Rig 4, run 2\n\nt,Fx,Fü,note\ns,N,kN,\n0,1.5,-2000,"a, b\nc"\n\n1,.25,"1,234.5"\n',
        "t,Fx,Fü,,\ns,-,-,,\n0,1.5,-2000,,see the log\n1,0.25,1234.5,,\n",
        "case,Fx,Fü,Weight [kg]\nmax,1.5,-2000,-1\nmean,0.25,1234.5,80\n",
        't;Fx;Fü;bolt\n0;1,5;-2000;M8,"a\n1;0,25;1234,5;\n'.replace("t;Fx", 'a,"b\nt;Fx', 1),
        "# Fx [N], Fü (N)\n# a comment\n+1.5, -2000.\n2.5E-1, 1 234.5",
    ],
)
def test_a_file_from_a_spreadsheet_reads_like_a_clean_one(tmp_path, content):
    assert read(tmp_path / "t.csv", content)[0].tolist() == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Fx,Fü\n1,2\n3,\n", r"row 3, column 2 \(Fü\): the cell is empty"),
        ("t,Fx,Fü\n0,1,2\n1,3\n", r"row 3, column 3 \(Fü\): the cell is empty"),
        ("Fx,Fü\nNaN,nan\n1,2\n", "row 2, column 1 .*'NaN' is not a finite number"),
        ("t,Fx,Fü\n0,ovl,ovl\n1,1,2\n", "row 2, column 2"),
        ("Fx,Fü\n1,1e999\n", "row 2, column 2"),
        ("Fx,Fü\n1,1_0\n", "row 2, column 2"),
        ("Fx;Fü\n1.234;2\n", "row 2, column 1 .*ambiguous"),
        ("Fx\tFü\n1,234\t2\n", "row 2, column 1 .*ambiguous"),
        ('Fx,Fü\n1.5,"1,234"\n', "row 2, column 2 .*ambiguous"),
        ("Fx;Fü\n1,5;2\n3;2.5\n", "row 3, column 2 .*ambiguous"),
        ("Fx,Fü\n1,5,2,5\n", "row 2, column 3: the row has more cells"),
        ('Fx,Fü,note\n1,2,"open\n3,4,x\n', "quotation mark is left open"),
        ("t,Fx,Fü\n0,1,2\nTotal,1,2\n", "row 3 looks like a total"),
        ("case,Fx,Fü\na,1,2\nA Total,1,2\nb,3,4\n", "row 3 looks like a total"),
        ("case,Fx,Fü\nMax,3,4\na,1,4\nb,3,2\n", "row 2 looks like a total.*'Max'"),
        ("t,Fx,Fü\nGain,2,2\n0,1,2\n1,3,4\n", "row 2 looks like a total or a setting"),
        ("case,Fx,Fü\n# 1,1,2\n# 2,3,4\n", "row 2 starts with #"),
        ("Fx,Fü\nOVERLOAD,OVERLOAD\n1,2\n", "row 2, column 1"),
        ("Fx,Fy\n1,2\n", "no column for the load Fü; its columns are: Fx, Fy"),
        ("Fx,Fü,fx\n1,2,3\n", "columns 1 and 3 are both called Fx"),
        ("Fx,Fü,Weight\n1,2,-1\n", "row 2, column 3.*negative"),
        ("Fx,Fü\n", "no rows"),
    ],
)
def test_a_doubtful_cell_is_an_error_with_its_row_and_column(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv", content)


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_the_user_can_settle_an_ambiguous_number(tmp_path, decimal, value):
    assert read(tmp_path / "t.csv", "Fx;Fü\n1.234;2\n", decimal=decimal)[0].tolist() == [[value, 2]]


@pytest.mark.parametrize(("saved", "named"), [("utf-8-sig", "utf-8"), ("utf-16-be", "utf-16")])
def test_a_file_gives_its_own_byte_order_and_mark(tmp_path, saved, named):
    content = '"Fx",Fü\n1,2\n'.encode(saved)
    assert read(tmp_path / "t.csv", content, encoding=named)[0].tolist() == [[1, 2]]


def test_a_workbook_keeps_its_numbers_and_loses_no_row_of_formulas(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    for row in (["Fx", "Fü"], [-0.1, "2,5"]):
        book.active.append(row)
    book.save(path)
    assert read(path)[0].tolist() == read(path, decimal=",")[0].tolist() == [[-0.1, 2.5]]
    book.active.append(["=A2*2", "=B2*2"])
    book.save(path)
    with pytest.raises(InputError, match="row 3, column 1"):
        read(path)


def test_a_workbook_is_searched_for_the_sheet_with_the_loads(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append(["notes"])
    sheet = book.create_sheet("run 1")
    for row in (
        ["title"],
        [],
        [None, "Fx", "Fü"],
        [None, "N", "N"],
        *([None, *values] for values in EXPECTED),
    ):
        sheet.append(row)
    book.save(path)
    amplitudes, _, rows = read(path)
    assert (amplitudes.tolist(), rows.tolist()) == (EXPECTED, [5, 6])
    book.copy_worksheet(sheet)["C6"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match=r"choose one with scenarios\.sheet"):
        read(path)
    with pytest.raises(InputError, match="row 6, column 3"):
        read(path, sheet="run 1 Copy")
    monkeypatch.setattr(sheets, "SIZE_LIMIT", path.stat().st_size)
    with pytest.raises(InputError, match="unpacks to"):
        read(path)


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["{!r}", "{:.3f}", "{:.2e}", "{:.0f}"]),
)
def test_any_numbers_are_read_exactly_or_called_ambiguous(tmp_path_factory, rows, marks, style):
    cells = [[style.format(value) for value in row] for row in rows]
    text = "\n".join(
        marks[0].join(row)
        for row in [["Fx", "Fü"], *([c.replace(".", marks[1]) for c in row] for row in cells)]
    )
    path = tmp_path_factory.mktemp("table") / "t.csv"
    try:
        amplitudes = read(path, text)[0]
    except InputError as error:
        assert "ambiguous" in str(error)
        amplitudes = read(path, decimal=marks[1])[0]
    assert amplitudes.tolist() == [[float(cell) for cell in row] for row in cells]


@pytest.mark.mpi
def test_a_table_drives_the_loads_by_name_and_a_weight_of_2_repeats_a_row(folder, comm, caplog):
    table = write(folder / "t.csv", "time,PULL,tip,top,weight\n0,3,1,2,2\n1,-1,0.5,0,1\n")
    with caplog.at_level(logging.INFO):
        weighted = evaluate(
            cantilever(scenarios={"count": None, "table": table}, problem={"cvar_level": 0.2})
        ).summary
    repeated = evaluate(
        cantilever(problem={"cvar_level": 0.2}),
        loads={"amplitudes": np.array([[1, 2, 3], [1, 2, 3], [0.5, 0, -1]])},
    ).summary
    assert [weighted[k] for k in ("mean", "cvar", "max")] == pytest.approx(
        [repeated[k] for k in ("mean", "cvar", "max")]
    )
    assert comm.rank or "ignoring the columns time" in caplog.text
