"""Which cells of a whole mesh share which faces."""

import numpy as np

from hpc_rco.arrays import Array


def group_rows(rows: Array) -> Array:
    """A label per row, counted from 0, that equal rows share. Far quicker than np.unique's axis."""
    order = np.lexsort(rows.T)
    ordered, labels = rows[order], np.zeros(len(rows), np.int64)
    labels[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return labels
