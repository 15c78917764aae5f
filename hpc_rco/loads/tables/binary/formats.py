"""The binary formats of tables, and which of them a file has."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from hpc_rco.errors import InputError
from hpc_rco.loads.tables.binary import completeness
from hpc_rco.loads.tables.binary.channels import Channel
from hpc_rco.loads.tables.binary.matlab import open_matlab
from hpc_rco.loads.tables.binary.mdf import open_mdf
from hpc_rco.loads.tables.binary.parquet import open_parquet
from hpc_rco.loads.tables.binary.tdms import open_tdms


@dataclass(frozen=True)
class Format:
    name: str
    mark: bytes  # a pattern for how a file begins, with a byte that no text has
    first_words: tuple[bytes, ...]  # which still show in a file that ends within the mark
    mark_size: int
    suffixes: tuple[str, ...]
    check: completeness.Check
    open: Callable[[Path], AbstractContextManager[list[Channel]]]
    #: It is written in chunks, so that one that is cut short may hold whole samples.
    is_streamed: bool = False


_PARQUET = Format(
    name="Parquet",
    mark=rb"PAR1[\x15\x00]",
    first_words=(b"PAR1",),
    mark_size=5,
    suffixes=(".parquet",),
    check=completeness.check_parquet,
    open=open_parquet,
)
_MATLAB = Format(
    name="MATLAB",
    mark=rb"[^\0]{4}.{120}(\0[\x01\x02]IM|[\x01\x02]\0MI)",
    first_words=(b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"),
    mark_size=128,
    suffixes=(".mat",),
    check=completeness.check_matlab,
    open=open_matlab,
)
_MDF = Format(
    name="MDF",
    mark=rb"(MDF     |UnFinMF )\d\.\d.{0,53}\0",
    first_words=(b"MDF     ", b"UnFinMF "),
    mark_size=64,
    suffixes=(".mf4", ".mdf"),
    check=completeness.check_mdf,
    open=open_mdf,
)
_TDMS = Format(
    name="TDMS",
    mark=rb"TDSm.\0",
    first_words=(b"TDSm",),
    mark_size=6,
    suffixes=(".tdms",),
    check=completeness.check_tdms,
    open=open_tdms,
    is_streamed=True,
)


def binary_format(path: Path) -> Format | None:
    """By the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(128)
    suffix, header = path.suffix.lower(), start[:20]
    # Version 4 has no mark, and begins with five small integers.
    if suffix == ".mat" and 0 in header[:4] and header.count(0) > len(header) // 2:
        return _MATLAB
    for kind in (_PARQUET, _MATLAB, _MDF, _TDMS):
        if re.match(kind.mark, start, re.DOTALL):
            return kind
        is_begun = any(word.startswith(start[: len(word)]) for word in kind.first_words)
        if is_begun and len(start) < kind.mark_size and (len(start) > 3 or suffix in kind.suffixes):
            raise InputError(f"{path} is cut short: it ends within its {kind.name} header")
    return None
