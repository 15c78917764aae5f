"""Amplitudes from a table of any format: a column per load, and a row per scenario."""

import numpy as np

from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.errors import InputError
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.text import check_file
from hpc_rco.loads.tables.binary.formats import binary_format
from hpc_rco.loads.tables.binary.reading import read_binary
from hpc_rco.loads.tables.columns import Selection
from hpc_rco.loads.tables.ends import check_not_empty
from hpc_rco.loads.tables.text import read_text


def read_table(settings: ScenariosConfig, names: list[str]) -> tuple[Array, Array | None, Array]:
    """The amplitudes (scenarios, names), the weights if there are any, and each one's row."""
    selection = Selection(settings, names)
    check_file(selection.path)
    check_not_empty(selection.path)
    if kind := binary_format(selection.path):
        table, rows, wanted = read_binary(kind, settings, selection)
    else:
        table, rows, wanted = read_text(settings, selection)
    amplitudes = np.ascontiguousarray(table[:, : len(names)])
    for name, factor in selection.scale.items():
        column = amplitudes[:, names.index(name)]
        with np.errstate(over="ignore", invalid="ignore"):
            column *= factor
        if not np.isfinite(column).all():
            raise InputError(f"scenarios.scale.{name} = {factor:g} makes the load overflow")
    weights = table[:, -1].copy() if len(wanted) > len(names) else None
    if weights is not None and weights.min() < 0:
        raise InputError(
            f"{selection.path}, row {rows[weights.argmin()]}, column {wanted[-1] + 1} (weight): a "
            "weight cannot be negative"
        )
    return amplitudes, weights, rows
