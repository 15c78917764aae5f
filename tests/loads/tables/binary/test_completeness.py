"""Empty and cut files of every format are called what they are."""

import os
from functools import partial

import numpy as np
import openpyxl
import pytest
from binary_tables import (
    COLUMNS,
    EXPECTED,
    SLOW,
    matlab4,
    matlab5,
    matlab73,
    mdf,
    mdf_groups,
    parquet,
    read,
    tdms,
)

from hpc_rco import InputError
from hpc_rco.loads.tables.binary import completeness


def xlsx(path, columns):
    book = openpyxl.Workbook()
    for row in [list(columns), *zip(*columns.values())]:
        book.active.append(row)
    book.save(path)


def text(path, columns):
    np.savetxt(path, np.transpose(list(columns.values())), header=" ".join(columns))


def mdf_of(version, path, columns):
    mdf_groups(path, (SLOW, columns), version=version)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "mat", "mf4", "tdms"])
@pytest.mark.parametrize("content", [b"", b" \r\n\n", b"\xef\xbb\xbf", bytes(4096)], ids=len)
@pytest.mark.parametrize("columns", [None, {"Fx": 1, "Fy": 2}])
def test_an_empty_file_is_called_empty(tmp_path, suffix, content, columns):
    (path := tmp_path / f"log.{suffix}").write_bytes(content)
    with pytest.raises(InputError, match="is empty"):
        read(path, columns=columns)


@pytest.mark.parametrize("save", [xlsx, matlab5, parquet, lambda path, _: mdf_groups(path)])
def test_a_file_with_only_its_header_is_called_empty(path, save):
    save(path, {})
    with pytest.raises(InputError, match="is empty"):
        read(path)


@pytest.mark.parametrize(
    ("save", "suffix"),
    [
        (parquet, "parquet"),
        (matlab4, "mat"),
        (matlab5, "mat"),
        (matlab73, "mat"),
        (mdf, "mf4"),
        (partial(mdf_of, "4.20"), "mf4"),
        (partial(mdf_of, "3.30"), "mdf"),
        (tdms, "tdms"),
        (xlsx, "xlsx"),
    ],
)
def test_a_file_is_called_cut_wherever_it_ends(tmp_path, save, suffix):
    save(path := tmp_path / f"log.{suffix}", {name: COLUMNS[name] for name in ("Fx", "Fy")})
    assert read(path)[0].tolist() == EXPECTED
    uncalled = []
    for size in range(path.stat().st_size - 1, 3, -1):
        os.truncate(path, size)
        with pytest.raises(InputError) as refusal:
            read(path)
        if "is cut short" not in str(refusal.value):
            uncalled.append(size)
    # A .mat that ends after its header or after Fx is a whole file.
    assert len(uncalled) == {matlab4: 1, matlab5: 2}.get(save, 0)


@pytest.mark.parametrize("lost", [1, 40, 60, 120])
def test_the_whole_segments_of_a_cut_tdms_file_are_read_with_a_warning(path, lost, caplog):
    tdms(path, COLUMNS)
    whole = path.read_bytes()
    tdms(path, {"note": np.arange(4.0)})
    path.write_bytes(whole + path.read_bytes()[:-lost])
    assert read(path)[0].tolist() == EXPECTED
    assert "log.dat is cut short" in caplog.text


@pytest.mark.parametrize("save", [matlab4, matlab5, tdms, parquet, text])
def test_a_long_tail_of_zeros_is_refused_unread(tmp_path, save):
    save(path := tmp_path / "log.mat", COLUMNS)
    os.truncate(path, 3 << 30)
    with pytest.raises(InputError, match=r"zeros in place of|never closed"):
        read(path)


def test_the_rows_before_a_short_tail_of_zeros_are_read_with_a_warning(path, caplog):
    path.write_bytes(b"Fx,Fy\n" + b"1,2\n" * 99 + bytes(30))
    assert read(path)[0].tolist() == [[1, 2]] * 99
    assert "log.dat is cut short" in caplog.text


@pytest.mark.parametrize("content", ["Fx,F", "Fx,Fy\n1,2\n3", "Fx,Fy\n1,2\n3,4e-", "Fx Fy\n1 2\n3"])
def test_text_that_ends_within_a_bad_row_may_be_cut(path, content):
    path.write_text(content)
    with pytest.raises(InputError, match="may be cut short"):
        read(path)
    for ending in ("\n", "\n5,6" if "," in content else "\n5 6"):
        path.write_text(content + ending)
        with pytest.raises(InputError) as refusal:
            read(path)
        assert "cut short" not in str(refusal.value)


def test_an_mdf_file_has_a_limit_of_blocks(path, monkeypatch):
    mdf(path, COLUMNS)
    monkeypatch.setattr(completeness, "BLOCK_LIMIT", 10)
    with pytest.raises(InputError, match="more than 10 blocks"):
        read(path)
