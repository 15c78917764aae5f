"""What is marked on a part, in a picture and in the 3D view alike."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from matplotlib.colors import hsv_to_rgb

from hpc_rco.export.pictures.plotting import BLUE, RED
from hpc_rco.helpers.arrays import Array


@dataclass(frozen=True)
class Kind:
    name: str
    colour: str
    symbol: str = "o"  # Matplotlib's
    size: float = 3.5  # of a dot, in points
    faint: float = 0.15  # the opacity of a dot behind the surface
    reach: float = 1.0  # the length of its arrows, beside a load's, so that both show on one line


SUPPORTS, LOADS = Kind("supports", BLUE, "^"), Kind("loads", RED, size=2.5)


@dataclass
class Mark:
    """Places are in the part's coordinates."""

    kind: Kind
    dots: Array  # (n, dim) a sample of its nodes or cells
    name: str = ""
    anchor: Array | None = None  # where its name stands, and its arrow starts
    arrow: Array | None = None  # (3,) a direction, of length 1
    is_moment: bool = False  # then the arrow is its axis, and has two heads
    faces: list[int] = field(default_factory=list)  # CAD faces that it covers whole


def shared_dots(marks: list[Mark]) -> Iterator[tuple[Kind, Array, int, int]]:
    """Each kind's dots, in groups: the kind, the dots, which sector is its own, and of how many.

    A place that several kinds mark is cut into a sector for each, so that none hides another.
    """
    kinds = list(dict.fromkeys(mark.kind for mark in marks))
    if not kinds:
        return
    places, which = np.unique(np.vstack([m.dots for m in marks]), axis=0, return_inverse=True)
    owners = np.repeat([kinds.index(m.kind) for m in marks], [len(m.dots) for m in marks])
    has = np.zeros((len(kinds), len(places)), bool)
    has[owners, which.ravel()] = True
    sectors = np.stack([has.cumsum(axis=0) - 1, np.broadcast_to(has.sum(axis=0), has.shape)], 2)
    for kind, own, pairs in reversed(list(zip(kinds, has, sectors))):  # the first belongs on top
        for pair in np.unique(pairs[own], axis=0):
            yield kind, places[own & (pairs == pair).all(axis=1)], int(pair[0]), int(pair[1])


def face_colours(numbers: Array) -> Array:
    """Pale colours (n, 3). Steps of the golden ratio keep those of near numbers far apart."""
    hues = numbers * 0.6180339887 % 1
    return hsv_to_rgb(np.column_stack([hues, 0.25 + 0.1 * (numbers % 3), np.ones(len(hues))]))
