"""Apache Parquet, through pyarrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.tables.binary.channels import Channel, library


@contextmanager
def open_parquet(path: Path) -> Iterator[list[Channel]]:
    needed = {"extra": "parquet", "requirement": "pyarrow>=15,<26"}
    arrow, parquet = (library(path, name, **needed) for name in ("pyarrow", "pyarrow.parquet"))

    def read(index: int) -> Array:
        field = fields[index]
        kinds = (arrow.types.is_floating, arrow.types.is_integer, arrow.types.is_decimal)
        if not any(is_kind(field.type) for is_kind in (*kinds, arrow.types.is_boolean)):
            raise InputError(f"{path}: the column {field.name} holds {field.type}, not numbers")
        # Columns are asked for by name, and several may have the same one.
        table = file.read(columns=[field.name], use_threads=False)
        namesakes = [n for n, name in enumerate(table.column_names) if name == field.name]
        earlier = sum(other.name == field.name for other in fields[:index])
        return table.column(namesakes[earlier]).cast(arrow.float64(), safe=False).to_numpy()

    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream, page_checksum_verification=True)
        fields, length = list(file.schema_arrow), file.metadata.num_rows
        yield [
            Channel(field.name, "", length, partial(read, index), table="")
            for index, field in enumerate(fields)
        ]
