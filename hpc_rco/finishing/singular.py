"""Peaks of stress that grow without bound as the cells shrink. One process's work.

No mesh can show that such a peak is within a limit, and no move of the surface cures it.
"""

from hpc_rco.geometry.corners import inner_edges
from hpc_rco.geometry.surface import Surface, lengths
from hpc_rco.helpers.arrays import Array
from hpc_rco.verification.carrying import Part

_NEAR = 1.2  # in mesh sizes: a peak that near a feature is that feature's


def cause_of_peak(part: Part, point: Array, size: float, allowed: Surface) -> str:
    """What is at this point of the part that makes a stress singular, or nothing.

    `allowed` is the envelope without design.void.
    """
    transfer, points = part.transfer, part.mesh.points

    def is_near(others: Array) -> bool:
        return bool((lengths(others - point) <= _NEAR * size).any())

    for key, (nodes, axes) in transfer.supports.items():
        has_area = transfer.setting.supports[key][0].area > 0
        if axes and is_near(points[nodes]) and (len(axes) > 1 or not has_area):
            return f"the rim of {key}, which is rigid" if has_area else f"{key}, which has no area"
    for number, nodes in enumerate(transfer.members, 1):
        if is_near(points[nodes]):
            return f"the rim of the deck's rigid body {number}"
    for pattern, (nodes, _) in zip(transfer.setting.patterns, transfer.loads):
        if pattern.place and is_near(points[nodes]) and not pattern.place.area:
            return f"{pattern.name}, which has no area"
    corners = inner_edges(part.solid.skin).reshape(-1, len(point))
    if is_near(corners[allowed.touches(corners, 0.05 * size)] if len(corners) else corners):
        return "a sharp inner corner on the envelope or on design.void, where no fillet fits"
    return ""


def advice(point: Array, size: float) -> str:
    centre = ", ".join(f"{value:.6g}" for value in point)
    return (
        "Give the place a fillet or more area, or leave it out by adding to problem.stress_exempt "
        f"{{ sphere = {{ center = [{centre}], radius = {3 * size:.3g} }} }}"
    )
