"""MDF 4's flags, and the storage by columns of version 4.20."""

import struct

import numpy as np
import pytest
from binary_tables import COLUMNS, EXPECTED, FAST, SLOW, mdf, mdf_groups, read

from hpc_rco import InputError

asammdf = pytest.importorskip("asammdf")

#: Where a channel's block has cn_byte_offset and cn_flags, after its header and eight links.
BYTE_OFFSET, FLAGS = 92, 100


def overwrite(path, name, field, value):
    with asammdf.MDF(path) as file:
        group, index = file.channels_db[name][0]
        address = file.groups[group].channels[index].address
    with path.open("r+b") as stream:
        stream.seek(address + field)
        stream.write(struct.pack("<I", value))


def by_columns(path, times, columns):
    with asammdf.MDF(version="4.20") as file:
        signals = [asammdf.Signal(np.array(v), times, name=n) for n, v in columns.items()]
        file._mdf._append_column_oriented(signals)
        assert len(file.groups) == 1 + len(columns)
        file.save(path.with_suffix(".mf4"), overwrite=True).rename(path)


@pytest.mark.parametrize("bits", [None, np.zeros(3, bool)], ids=["no bits", "bits"])
def test_a_channel_flagged_all_invalid_is_refused_if_it_is_a_load(path, bits):
    mdf_groups(path, (SLOW, COLUMNS | {"Mz": SLOW}), invalidation_bits=bits)
    overwrite(path, "Mz", FLAGS, 1)
    assert read(path)[0].tolist() == EXPECTED
    with pytest.raises(InputError, match="every sample of Mz is marked invalid"):
        read(path, columns={"Fy": "Mz"})


def test_invalid_times_are_not_resampled_by(path):
    mdf_groups(path, (SLOW, {"Fx": SLOW}), (FAST, {"Fy": FAST}))
    overwrite(path, "time", FLAGS, 1)
    with pytest.raises(InputError, match="every sample of time is marked invalid"):
        read(path)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [(FLAGS, 2, "lack the bit that says where Fy is valid"), (BYTE_OFFSET, 25, "Fy lies beyond")],
)
def test_a_channel_that_points_outside_its_records_is_damaged(path, field, value, message):
    mdf(path, COLUMNS)
    overwrite(path, "Fy", field, value)
    with pytest.raises(InputError, match=message):
        read(path)


def test_groups_that_share_a_master_are_one_table(path):
    by_columns(path, SLOW, COLUMNS)
    assert [part.tolist() for part in read(path)] == [EXPECTED, [1, 2, 1], [1, 2, 3]]
    assert read(path, columns={"Fx": 1, "Fy": 2})[0].tolist() == np.c_[SLOW, COLUMNS["Fx"]].tolist()


def block(kind, links, data):
    length = 24 + 8 * len(links) + len(data)
    return struct.pack(f"<8sQQ{len(links)}Q", kind, length, len(links), *links) + data


def test_invalid_samples_in_columns_are_found_or_the_library_is_blamed(path):
    """asammdf 8.1 can neither write nor read them, so the blocks are added here."""
    by_columns(path, SLOW, COLUMNS)
    overwrite(path, "Fx", FLAGS, 2)
    with asammdf.MDF(path) as file:
        group = file.groups[1]
        values = group.data_blocks[0].address - 24
        link, count = group.data_group.address + 40, group.channel_group.address + 108
    data = bytearray(path.read_bytes())
    data += bytes(-len(data) % 8)
    marks, listing = len(data), len(data) + 32
    data += block(b"##DI", [], bytes([0, 1, 0])).ljust(32, b"\0")
    data += block(b"##LD", [0, values, marks], struct.pack("<IIQ", 1 << 31 | 1, 1, 3))
    struct.pack_into("<Q", data, link, listing)
    struct.pack_into("<I", data, count, 1)
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"row 2 of Fx|asammdf cannot read.*as MDF 4\.10"):
        read(path)
