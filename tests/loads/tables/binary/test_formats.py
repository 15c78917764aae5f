"""What all binary tables share: names, groups and time bases."""

import logging
import struct
import sys

import numpy as np
import pytest
from binary_tables import (
    COLUMNS,
    EXPECTED,
    FAST,
    SLOW,
    matlab5,
    matlab73,
    mdf,
    mdf_groups,
    parquet,
    read,
    tdms,
    tdms_channels,
)

from hpc_rco import InputError
from hpc_rco.loads.tables.binary import reading

every_format = pytest.mark.parametrize("save", [parquet, matlab5, matlab73, mdf, tdms])
both_matlabs = pytest.mark.parametrize("save", [matlab5, matlab73])


@every_format
def test_names_positions_scales_weights_and_rows_work_in_every_format(path, save):
    save(path, COLUMNS)
    assert [part.tolist() for part in read(path)] == [EXPECTED, [1, 2, 1], [1, 2, 3]]
    second = 3 if save is mdf else 2  # its times come first
    swapped = read(path, columns={"Fx": second, "Fy": "FX"}, scale={"Fy": 2})[0]
    assert swapped.tolist() == [[-20, 3], [40, 5], [0, -2]]


@every_format
def test_what_cannot_be_read_is_refused_with_its_cause(path, save, monkeypatch):
    save(path, COLUMNS | {"Mz": [1, np.nan, 1]})
    for settings, message in [
        ({"columns": {"Fx": "Mz"}}, "row 2 of Mz"),
        ({"columns": {"Fx": "Fq"}}, "no column for the load Fx.*Fy"),
        ({"columns": {"Fx": 9}}, "past the last column"),
        ({"sheet": "other"}, "no group 'other'"),
        ({"decimal": ","}, "is for text"),
    ]:
        with pytest.raises(InputError, match=message):
            read(path, **settings)
    with monkeypatch.context() as patch:
        patch.setattr(reading, "SIZE_LIMIT", 71)
        with pytest.raises(InputError, match="take 72 bytes"):
            read(path)
    path.write_bytes(path.read_bytes()[:140])
    with pytest.raises(InputError, match=r"log\.dat"):
        read(path)


@pytest.mark.parametrize(
    ("start", "module", "extra"),
    [
        (b"PAR1\x15\0\0\0PAR1", "pyarrow", "parquet"),
        (b"MDF     4.10".ljust(168, b"\0"), "asammdf", "mdf"),
        (b"TDSm\x0e".ljust(28, b"\0"), "nptdms", "tdms"),
    ],
)
def test_a_missing_extra_is_named_with_its_command(path, monkeypatch, start, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    path.write_bytes(start)
    with pytest.raises(InputError, match=rf"(?i)hpc_rco\[{extra}\].*-m pip install '?{module}"):
        read(path)


def test_text_that_begins_like_a_binary_format_stays_text(path):
    path.write_text("PAR1,Fx,Fy\n0,1,2\n")
    assert read(path)[0].tolist() == [[1, 2]]


def two_rates_mdf(path, slow):
    mdf_groups(path, (slow, {"Fx": 3 * slow}), (FAST, {"Fy": FAST**2}))


def two_rates_tdms(path, slow, date="2026-01-05T12:00:00"):
    start = np.datetime64(date, "us")
    late = {"wf_increment": 0.6, "wf_start_time": start + np.timedelta64(int(1e6 * slow[0]), "us")}
    early = {"wf_increment": 0.25, "wf_start_time": start}
    tdms_channels(path, ("run", "Fx", 3 * slow, late), ("run", "Fy", FAST**2, early))


def two_rates_relative(path, slow):
    two_rates_tdms(path, slow, "1904-01-01")  # LabVIEW's time 0


def two_rates_relative_and_dated(path, slow):
    since = np.datetime64("1904-01-01") + np.round(1e6 * slow).astype("m8[us]")
    dated = {"wf_increment": 0.25, "wf_start_time": np.datetime64("2026-01-05T12:00:00", "us")}
    late = ("a", "Time", since, {}), ("a", "Fx", 3 * slow, {})
    tdms_channels(path, *late, ("b", "Fy", FAST**2, dated))


def two_rates_columns(path, slow):
    mdf_groups(path, (slow, {"Fx": 3 * slow}), (FAST, {"Fy": FAST**2}), version="4.20")


def two_rates_mdf3(path, slow):
    mdf_groups(path, (slow, {"Fx": 3 * slow}), (FAST, {"Fy": FAST**2}), version="3.30")


def two_rates_dates(path, slow):
    def dates(seconds):
        return np.datetime64("2026-01-05T12:00") + np.round(1e6 * seconds).astype("m8[us]")

    columns = {"FxTime": dates(slow), "Fx": 3 * slow, "FyTime": dates(FAST), "Fy": FAST**2}
    tdms(path, columns)


def two_rates_structs(path, slow):
    matlab73(path, {"a": {"time": slow, "Fx": 3 * slow}, "b": {"t": FAST, "Fy": FAST**2}})


def two_rates_vectors(path, slow):
    matlab5(path, {"Fx_time": slow, "Fx": 3 * slow, "t_Fy": FAST, "Fy": FAST**2})


@pytest.mark.parametrize(
    "save",
    [
        two_rates_mdf,
        two_rates_tdms,
        two_rates_dates,
        two_rates_structs,
        two_rates_vectors,
        two_rates_relative,
        two_rates_relative_and_dated,
        two_rates_columns,
        two_rates_mdf3,
    ],
)
def test_different_time_bases_are_resampled_over_their_common_span(path, save, caplog):
    save(path, SLOW)
    with caplog.at_level(logging.INFO):
        amplitudes, _, rows = read(path)
    moments = np.array([0.5, 0.75, 1, 1.25, 1.5])
    assert amplitudes == pytest.approx(np.column_stack([3 * moments, moments**2]), abs=1e-5)
    assert rows.tolist() == [3, 4, 5, 6, 7]
    assert "Resampling Fx linearly at the times of Fy" in caplog.text
    save(path, SLOW + 10)
    with pytest.raises(InputError, match="no common span"):
        read(path)


def test_a_repeated_stamp_of_the_fastest_load_gives_two_scenarios(path, caplog):
    times = np.array([0.5, 0.75, 0.75, 1, 1.5])
    mdf_groups(path, (SLOW, {"Fx": 3 * SLOW}), (times, {"Fy": np.arange(5.0)}))
    assert read(path)[0] == pytest.approx(np.column_stack([3 * times, np.arange(5)]))
    assert "Fy repeats a time stamp in 1 of its rows, first in row 3" in caplog.text


def test_channels_of_one_length_are_still_not_paired_by_row(path):
    matlab5(path, {"t_Fx": FAST, "Fx": FAST, "t_Fy": FAST + 1, "Fy": FAST + 1})
    assert read(path)[0].tolist() == [[t, t] for t in (1, 1.25, 1.5, 1.75, 2)]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"Fx": FAST, "Fy": SLOW}, "Fx has 9, Fy has 3"),
        ({"a": {"Fx": FAST}, "b": {"Fy": FAST}}, "Fx has no times"),
        ({"t1": FAST, "Fx": FAST, "t2": 2 * FAST, "Fy": FAST}, "may be any of t1, t2"),
        ({"t_Fx": [0, 1, 1], "Fx": SLOW, "t_Fy": FAST, "Fy": FAST}, "do not increase"),
        ({"t_Fx": SLOW, "Fx": SLOW, "t_Fy": FAST % 2, "Fy": FAST}, "row 9 is at 0, after 1.75"),
        ({"t_Fx": SLOW, "Fx": SLOW, "t_Fy": FAST // 1, "Fy": FAST}, "row 2 is at 0, after 0"),
        ({"Fx": 1j * FAST, "Fy": FAST}, "real number"),
        ({"note": "text"}, "parquetwrite"),
    ],
)
def test_channels_that_cannot_be_aligned_or_are_no_numbers_are_refused(path, variables, message):
    matlab5(path, variables)
    with pytest.raises(InputError, match=message):
        read(path)


@both_matlabs
def test_a_matrix_gives_its_columns_and_a_long_one_its_rows(path, save, caplog):
    save(path, {"data": np.array(EXPECTED), "rate": 100.0})
    assert read(path, columns={"Fx": 1, "Fy": "data(2)"})[0].tolist() == EXPECTED
    save(path, {"data": np.tile(EXPECTED, (40, 1)).T, "t": np.arange(120.0)})
    with pytest.raises(InputError, match=r"choose one with scenarios\.sheet"):
        read(path, columns={"Fx": 1, "Fy": 2})
    assert read(path, columns={"Fx": 1, "Fy": 2}, sheet="data")[0].tolist() == EXPECTED * 40
    assert caplog.text.count("its rows are read as channels") == 1


@both_matlabs
def test_a_name_in_two_groups_needs_its_group(path, save):
    save(path, {"a": {"Fx": FAST, "Fy": FAST}, "b": COLUMNS})
    with pytest.raises(InputError, match="both called Fx"):
        read(path)
    assert read(path, sheet="b")[0].tolist() == EXPECTED
    assert read(path, columns={"Fx": "b.Fx", "Fy": "b/Fy"})[0].tolist() == EXPECTED


def test_an_object_beside_the_vectors_does_not_hide_them(path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    number = array(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    opaque = array(17, *(element(1, word) for word in (b"note", b"MCOS", b"string")), number)
    matlab5(path, COLUMNS)
    path.write_bytes(path.read_bytes() + opaque)
    assert read(path)[0].tolist() == EXPECTED


def test_mdf_values_are_physical_and_invalid_ones_are_errors(path):
    raw = {"Fx": np.array([1, 2, 3], "i2"), "Fy": [0, 0, 1], "Weight": [9, 9, 9]}
    mdf_groups(path, (SLOW, raw), conversion={"a": 0.5, "b": 10}, unit="kg")
    amplitudes, weights, _ = read(path)
    assert (amplitudes[:, 0].tolist(), weights) == ([10.5, 11, 11.5], None)
    mdf_groups(path, (SLOW, raw), invalidation_bits=np.array([False, True, False]))
    with pytest.raises(InputError, match="row 2 of Fx"):
        read(path)


def test_tdms_values_are_scaled_or_refused(path):
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scale |= {"NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    tdms_channels(path, ("run", "Fx", [1, 2], scale), ("run", "Fy", [0, 0], {}))
    assert read(path)[0][:, 0].tolist() == [3, 5]
    scale["NI_Scale[0]_Scale_Type"] = "Unheard of"
    tdms_channels(path, ("run", "Fx", [1, 2], scale), ("run", "Fy", [0, 0], {}))
    with pytest.raises(InputError, match="Fx cannot be scaled"):
        read(path)


def test_parquet_nulls_and_text_are_errors_and_namesakes_have_positions(path):
    parquet(path, {"Fx": [1, None], "Fy": [1, 2], "case": ["1", "2"]})
    with pytest.raises(InputError, match="row 2 of Fx"):
        read(path)
    with pytest.raises(InputError, match="case holds string"):
        read(path, columns={"Fx": "case"})
    arrow = pytest.importorskip("pyarrow")
    parquet(path, arrow.table([[1], [2], [3]], names=["F", "Fy", "F"]))
    assert read(path, columns={"Fx": 3})[0].tolist() == [[3, 2]]
