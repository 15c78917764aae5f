"""The conditions of a `where` that need nothing but coordinates and names."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from hpc_rco.config.regions import AXES, Region
from hpc_rco.errors import InputError, suggest
from hpc_rco.helpers.arrays import Array

if TYPE_CHECKING:
    from hpc_rco.geometry.surface import Surface


def describe(region: Region) -> str:
    conditions = region.model_dump(exclude_none=True).items()
    return "{ " + ", ".join(f"{key} = {value!r}" for key, value in conditions) + " }"


def describe_span(bounds: Array) -> str:
    """With six digits, and more for a part that is far from the origin."""
    farness = np.abs(bounds).max() / (np.ptp(bounds, axis=0).max() or 1)
    digits = 6 + int(np.log10(max(farness, 1)))
    spans = [f"[{low:.{digits}g}, {high:.{digits}g}]" for low, high in bounds.T]
    return ", ".join(f"{axis} = {span}" for axis, span in zip(AXES, spans))


def vector(values: list[float], dim: int, key: str) -> Array:
    """`values` as a point or direction of the mesh. In 2D, a third entry of 0 is let through."""
    if len(values) < dim or any(values[dim:]):
        raise InputError(f"{key} = {values} needs {dim} components, as the mesh is {dim}D")
    return np.array(values[:dim], float)


def matching_sets(name: str, known: Collection[str]) -> list[str]:
    """The sets that a name may mean."""
    if name in known:
        return [name]
    alike = [other for other in known if other.casefold() == name.casefold()]
    # A part's set is called instance.name in a deck, and needs no prefix if it is the only one.
    return alike or [other for other in known if other.casefold().endswith(f".{name.casefold()}")]


def find_set(name: str, known: Collection[str], key: str) -> str:
    if len(found := matching_sets(name, known)) != 1:
        raise InputError(f"{key}: the mesh has no set '{name}'; {suggest(name, known)}")
    return found[0]


def refuse_faces(key: str) -> NoReturn:
    raise InputError(
        f"{key}.faces are the CAD faces of a STEP file, and mesh.file is none; choose the place "
        "by x, y, z, sphere, cylinder, body or set"
    )


@dataclass
class Conditions:
    """A region's x, y, z, sphere, cylinder and body. `key` names it in errors."""

    region: Region
    key: str
    slack: Array  # (dim,) how far outside a point may be, along each axis
    body: "Surface | None" = None

    def __post_init__(self) -> None:
        if self.region.z is not None and len(self.slack) == 2:
            raise InputError(f"{self.key} has a condition on z, but the mesh is 2D")
        for name in self.region.given("sphere", "cylinder"):
            self._centre(name)

    @property
    def point(self) -> Array | None:
        """The one point that it names, if it has a value for every axis."""
        values = [getattr(self.region, axis) for axis in AXES[: len(self.slack)]]
        return np.array(values) if all(isinstance(value, float) for value in values) else None

    def without_point(self) -> "Conditions":
        return replace(self, region=self.region.model_copy(update=dict.fromkeys(AXES)))

    def _centre(self, name: str) -> Array:
        centre = getattr(self.region, name).center
        return vector(centre, len(self.slack), f"{self.key}.{name}.center")

    def _along(self, name: str) -> Array:
        """The direction in which a sphere or cylinder has no end, or 0."""
        axis = getattr(getattr(self.region, name), "axis", None)
        if axis is None:
            return np.zeros(len(self.slack))
        along = np.eye(3)[AXES.index(axis)] if isinstance(axis, str) else np.array([*axis, 0])[:3]
        return along[: len(self.slack)] / np.linalg.norm(along)

    def box(self) -> Array:
        """The bounds (2, dim) that x, y and z set."""
        spans = [getattr(self.region, axis) for axis in AXES[: len(self.slack)]]
        spans = [[-np.inf, np.inf] if span is None else span for span in spans]
        return np.column_stack([np.broadcast_to(span, 2) for span in spans])

    def hull(self) -> Array:
        """Bounds (2, dim) around what the sphere, the cylinder and the body allow."""
        low, high = np.full(len(self.slack), -np.inf), np.full(len(self.slack), np.inf)
        for name in self.region.given("sphere", "cylinder"):
            reach = np.where(self._along(name) == 0, getattr(self.region, name).radius, np.inf)
            low = np.maximum(low, self._centre(name) - reach)
            high = np.minimum(high, self._centre(name) + reach)
        if self.body is not None:
            low = np.maximum(low, self.body.bounds[0, : len(low)])
            high = np.minimum(high, self.body.bounds[1, : len(low)])
        return np.array([low, high])

    def meet(self, points: Array) -> Array:
        """Which points (n, dim) meet them all. In 2D, a body counts where it cuts z = 0."""
        low, high = self.box()
        inside = ((points >= low - self.slack) & (points <= high + self.slack)).all(axis=1)
        for name in self.region.given("sphere", "cylinder"):
            offsets, along = points[inside] - self._centre(name), self._along(name)
            distances = np.linalg.norm(offsets - np.outer(offsets @ along, along), axis=1)
            inside[inside] = distances <= getattr(self.region, name).radius + self.slack.max()
        if self.body is not None:
            in_space = np.pad(points[inside], ((0, 0), (0, 3 - len(self.slack))))
            inside[inside] = self.body.contains(in_space, max(self.slack.max(), self.body.rounding))
        return inside
