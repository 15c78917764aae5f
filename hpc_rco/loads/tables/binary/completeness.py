"""Whether a binary file is as long as its own headers say.

The libraries skip what is missing, call it something else, or read a tail of zeros for hours. Each
check returns the fault as the end of a sentence about the file, or None.
"""

import struct
from collections.abc import Callable
from typing import BinaryIO

from hpc_rco.loads.tables.binary.channels import CHANNEL_LIMIT

#: How the fault of a file that lacks its end begins.
CUT = "is cut short"
#: The most blocks of an MDF file. A channel has one, and more for its name, unit and conversion.
BLOCK_LIMIT = 10 * CHANNEL_LIMIT

#: The bytes of a number in a .mat of version 4, by the tens digit of its type.
_ITEM_SIZES = (8, 4, 4, 2, 2, 1)
#: The links of those blocks of MDF 3 that lead to channels. A data group's last is to bare records.
_LINKS_OF_MDF3 = {b"HD": 3, b"DG": 4, b"CG": 3, b"CN": 5}

Check = Callable[[BinaryIO, int], str | None]


def _at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def _cut(size: int, needed: int) -> str:
    return f"{CUT}: it has {size:,} bytes, and needs at least {needed:,}"


def _check_sequence(
    file: BinaryIO, size: int, position: int, header: int, length_of: Callable[[bytes], int | None]
) -> str | None:
    """For parts that follow each other. `length_of` a header is that of the rest of its part."""
    while position < size:
        head = _at(file, position, header)
        if len(head) < header:
            return _cut(size, position + header)
        if not any(head):
            return f"is damaged: it has zeros in place of data at byte {position:,} of {size:,}"
        if (length := length_of(head)) is None:
            return f"is damaged: there is no valid header at byte {position:,}"
        position += header + length
    return _cut(size, position) if position > size else None


def _matlab4_length(head: bytes) -> int | None:
    for order in "<>":
        kind, rows, columns, is_complex, name = struct.unpack(f"{order}5i", head)
        precision, is_sparse = kind // 10 % 100, kind % 10 == 2
        if 0 <= kind < 5000 and precision < 6 and min(rows, columns, name - 1) >= 0:
            parts = 2 if is_complex and not is_sparse else 1
            return name + parts * rows * columns * _ITEM_SIZES[precision]
    return None


def _check_hdf5(file: BinaryIO, size: int) -> str | None:
    """The superblock follows MATLAB's 512 bytes, and has the address of the file's end."""
    block = _at(file, 512, 56)
    if len(block) < 56:
        return _cut(size, 512 + 56)
    if not block.startswith(b"\x89HDF") or block[13 if block[8] < 2 else 9] != 8:
        return None
    (end,) = struct.unpack_from("<Q", block, {0: 40, 1: 44}.get(block[8], 28))
    return _cut(size, end) if end > size else None


def check_matlab(file: BinaryIO, size: int) -> str | None:
    start = _at(file, 0, 128)
    if 0 in start[:4]:
        return _check_sequence(file, size, 0, 20, _matlab4_length)
    if start[124:] in (b"\0\x02IM", b"\x02\0MI"):
        return _check_hdf5(file, size)
    if size == 128:
        return "is empty: it has a header and no variables"

    def length_of(head: bytes) -> int | None:
        kind, length = struct.unpack("<II" if start.endswith(b"IM") else ">II", head)
        return length if kind in (14, 15) else None  # a matrix, or a compressed one

    return _check_sequence(file, size, 128, 8, length_of)


def check_tdms(file: BinaryIO, size: int) -> str | None:
    lengths = [0]

    def length_of(head: bytes) -> int | None:
        lengths[0] = int.from_bytes(head[12:20], "big" if head[4] & 0x40 else "little")
        return lengths[0] if head.startswith(b"TDSm") else None

    fault = _check_sequence(file, size, 0, 28, length_of)
    is_open = lengths[0] == 2**64 - 1  # until the writer has finished the segment
    return f"{CUT}: its last segment was never closed" if is_open else fault


def check_parquet(file: BinaryIO, size: int) -> str | None:
    if size < 12 or _at(file, size - 4, 4) not in (b"PAR1", b"PARE"):
        return f"{CUT}, or was never closed: it lacks the footer that lists its columns"
    return None


def _mdf3_block(file: BinaryIO, size: int, address: int) -> tuple[int, tuple[int, ...]]:
    """Where a block ends, and its links."""
    head = _at(file, address, 24).ljust(24, b"\0")
    count = _LINKS_OF_MDF3.get(head[:2], 0)
    length, *links = struct.unpack_from(f"<H{count}I", head, 2)
    records = links.pop() if head.startswith(b"DG") else 0
    return max(address + max(length, 4), records), tuple(links)


def _mdf4_block(file: BinaryIO, size: int, address: int) -> tuple[int, tuple[int, ...]]:
    """Where a block ends, and its links."""
    head = _at(file, address, 24)
    if len(head) < 24 or not head.startswith(b"##"):
        return address + 24, ()
    length, count = struct.unpack_from("<QQ", head, 8)
    if address + length > size or 24 + 8 * count > length or count > BLOCK_LIMIT:
        return address + length, ()
    return address + length, struct.unpack(f"<{count}Q", file.read(8 * count))


def check_mdf(file: BinaryIO, size: int) -> str | None:
    start = _at(file, 0, 64).ljust(64, b"\0")
    is_old = start[8:9] < b"4"
    if start.startswith(b"UnFinMF") or (is_old and any(start[24:26])):
        return None  # its lengths are not written yet, which asammdf mends; or it is big-endian
    block, pending, seen = _mdf3_block if is_old else _mdf4_block, [64], {0, 64}
    while pending:
        address = pending.pop()
        end, links = block(file, size, address) if address < size else (address + 1, ())
        if end > size:
            return _cut(size, end)
        pending += set(links) - seen
        seen.update(links)
        if len(seen) > BLOCK_LIMIT:
            return f"has more than {BLOCK_LIMIT:,} blocks, which is the limit"
    return None
