"""Array types and allocation."""

import math
import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

#: An index that takes every entry.
ALL = slice(None)

_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Zeros that start on a cache line, so that no aligned vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    # `np.zeros` may not ask for huge pages. Sweeps on small ones wait for the TLB.
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    raw.fill(0)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def sparse_zeros(size: int) -> Array:
    """Zeros that take memory only for the small pages that are written. NumPy's are huge."""
    pages = mmap.mmap(-1, 8 * max(size, 1), mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):  # where there are no huge pages
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages, count=size)


def as_rows(block: Array) -> Array:
    """A view of `block` with every axis after the first merged. Unlike -1, this takes size 0."""
    return block.reshape(len(block), math.prod(block.shape[1:]))


def chunks(count: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover range(count)."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def share(count: int, parts: int, part: int) -> slice:
    """The `part`-th of `parts` near-equal slices of range(count)."""
    return slice(count * part // parts, count * (part + 1) // parts)


def ranges(starts: Array, ends: Array) -> tuple[Array, Array]:
    """For every number in every range(start, end): which range it is in, and the number."""
    counts = ends - starts
    which = np.repeat(np.arange(len(starts)), counts)
    return which, np.arange(len(which)) + (ends - np.cumsum(counts))[which]


def rows_of_entries(starts: Array) -> Array:
    """The row of each entry of a sparse matrix, whose rows begin at these `starts`."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def equal_pairs(labels: Array) -> tuple[Array, Array]:
    """The index of each label that comes again, and that of its next occurrence."""
    order = np.argsort(labels, kind="stable")
    is_shared = labels[order[1:]] == labels[order[:-1]]
    return order[:-1][is_shared], order[1:][is_shared]


def in_space(points: Array) -> Array:
    """Points (..., 2) or (..., 3) as (..., 3), where 2D is the plane z = 0."""
    return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - points.shape[-1]))], axis=-1)


def group_rows(rows: Array) -> Array:
    """A label per row, counted from 0, that equal rows share. Far quicker than np.unique's axis."""
    order = np.lexsort(rows.T)
    ordered, labels = rows[order], np.zeros(len(rows), np.int64)
    labels[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return labels
