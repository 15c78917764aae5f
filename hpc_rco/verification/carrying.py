"""The original problem on the new cells, as a mesh in memory. One process's work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError
from hpc_rco.fem.elements import Material
from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.body_forces import BodyForce
from hpc_rco.mesh.connections import Springs
from hpc_rco.mesh.unstructured.whole import Group, Step, WholeMesh
from hpc_rco.verification.transfer import Transfer

EXEMPT_CELLS, EXEMPT_NODES = "exempt", "exempt_nodes"


@dataclass
class Carried:
    """What every process needs, beside its share of the mesh, to solve the part."""

    tables: dict[str, Any]  # of a config with the same measures and limits, but no [mesh]
    loads: dict[str, Array] | None  # the amplitudes of the mesh's steps, and the weights
    scenario_names: list[str] | None
    scenario_rows: Array | None
    point_mass: float  # whose forces are among the steps'
    volume_fraction: float  # of the new mesh, in the old one


def _load_bearing(transfer: Transfer) -> Transfer:
    """Without the loose bodies: those that nothing supports, and those that nothing loads."""

    def within(nodes: list[Array]) -> Transfer:
        solid = transfer.solid
        if (kept := solid.bodies_at(np.concatenate([transfer.rigid_nodes, *nodes]))).all():
            return transfer
        if not kept.any():
            raise InputError(
                "the design has no material at any support. Keep some with design.solid"
            )
        return Transfer(transfer.setting, solid.where(kept), transfer.sizes, transfer.old_sizes)

    transfer = within([nodes for nodes, _ in transfer.supports.values()])
    if any(pattern.fields for pattern in transfer.setting.patterns):  # each carries its own weight
        return transfer
    return within([nodes for nodes, _ in transfer.loads] + transfer.probes())


def _warnings(whole: Transfer, transfer: Transfer) -> list[str]:
    warnings = []
    if loose := whole.solid.bodies.max() - transfer.solid.bodies.max():
        share = 1 - transfer.solid.volumes.sum() / whole.solid.volumes.sum()
        warnings.append(
            f"the design has loose bodies ({loose}, with {100 * share:.2g}% of its volume) that "
            "join no support to a load; they are left out"
        )
    for key, (nodes, _) in transfer.supports.items():
        if not len(nodes):
            warnings.append(f"the design has no material at {key}, so that support holds nothing")
    for number, nodes in enumerate(transfer.members, 1):
        if len(nodes) < 3:
            raise InputError(
                f"the design has no material at the deck's rigid body {number}. Keep some there "
                "with design.solid"
            )
    return list(dict.fromkeys(warnings + transfer.warnings))


def _tables(config: Config, groups: dict[str, Group]) -> dict[str, Any]:
    old = config.tables()
    problem = old["problem"]
    problem["stress_exempt"] = [{"set": EXEMPT_CELLS}] if EXEMPT_CELLS in groups else []
    problem.pop("volume_fraction", None)
    for number, each in enumerate(problem["displacements"], 1):
        each["where"] = {"set": f"displacement{number}"}
    return {
        **({"units": config.units} if config.units else {}),
        "problem": problem,
        "design": {"filter": "none"},
        "solver": old["solver"],
        "run": {"check_memory": config.run.check_memory},
    }


class Part:
    """A solid with the original's materials, supports and loads, less its loose bodies.

    The nodes of its `mesh` are those of its `transfer`.
    """

    def __init__(self, whole: Transfer) -> None:
        self.transfer = transfer = _load_bearing(whole)
        self.solid, self._original = transfer.solid, transfer.setting.original
        old = self._original.mesh
        #: The nearest of the original's local cells to each new one.
        self._sources = old.own_cells()[self._original.nearest_cells(self.solid.centroids)]
        self.material: Material = self._original.structure.material.of(self._sources)
        self.mesh = self._whole_mesh()
        self.warnings = _warnings(whole, transfer)

    def _groups(self) -> dict[str, Group]:
        probes = enumerate(self.transfer.probes(), 1)
        groups = {f"displacement{n}": Group(nodes=nodes) for n, nodes in probes}
        if len(cells := np.flatnonzero(self._original.is_exempt(self.solid.centroids))):
            groups[EXEMPT_CELLS] = Group(cells=cells)
        if len(nodes := np.flatnonzero(self._original.is_exempt(self.solid.points))):
            groups[EXEMPT_NODES] = Group(nodes=nodes)
        return groups

    def _springs(self) -> list[Springs]:
        """Each elastic support keeps its total stiffness, over what is left of its region."""
        springs, dim = [], self.solid.dim
        for index, support in enumerate(self._original.config.supports):
            place, _ = self.transfer.setting.supports[f"supports[{index}]"]
            for axis in np.flatnonzero((support.stiffness or [])[:dim]):
                nodes, shares = self.transfer.shares_in(place)
                directions = np.tile(np.eye(dim)[axis], (len(nodes), 1, 1))
                stiffness = shares * np.array(support.stiffness)[axis]
                springs += [Springs(nodes[:, None], directions, stiffness)] * bool(len(nodes))
        return springs

    def _steps(self) -> dict[str, Step]:
        steps, no_sides = {}, np.zeros((0, 2), int)
        for pattern, (nodes, forces) in zip(self.transfer.setting.patterns, self.transfer.loads):
            fields = [
                BodyForce(
                    each.constant,
                    each.gradient,
                    each.per_mass,
                    np.flatnonzero(np.isin(self._sources, each.cells)),
                )
                for each in pattern.fields
            ]
            steps[pattern.label] = Step(nodes, forces, no_sides, np.zeros(0), fields)
        return steps

    def _whole_mesh(self) -> WholeMesh:
        solid, transfer = self.solid, self.transfer
        bodies = self._original.mesh.rigid_bodies
        points = np.vstack([solid.points, *([body.centre] * 2 for body in bodies)])
        held = [
            np.column_stack([np.repeat(nodes, len(axes)), np.tile(axes, len(nodes))]).astype(int)
            for nodes, axes in transfer.supports.values()
        ]
        references = range(len(solid.points), len(points), 2)
        names = ["young", "poisson", "density"] + ["thickness", "plane_stress"] * (solid.dim == 2)
        return WholeMesh(
            points=points,
            labels=1 + np.arange(len(points)),
            blocks=[(solid.shape.name, solid.cells)],
            cell_labels=1 + np.arange(len(solid.cells)),
            groups=self._groups(),
            properties={name: np.array(getattr(self.material, name)) for name in names},
            supports=np.unique(np.vstack([np.zeros((0, 2), int), *held]), axis=0),
            steps=self._steps(),
            rigid_bodies=[(nodes, n, n + 1) for nodes, n in zip(transfer.members, references)],
            springs=self._springs(),
        )

    def carried(self) -> Carried:
        original, amplitudes = self._original, self.transfer.setting.amplitudes
        old, scenarios, loads = original.mesh, original.scenarios, None
        if amplitudes is not None or np.ptp(scenarios.probabilities):
            amplitudes = np.eye(len(self.mesh.steps)) if amplitudes is None else amplitudes
            loads = {"amplitudes": amplitudes, "weights": scenarios.probabilities}
        space = old.volumes() @ original.structure.material.of(old.own_cells()).thickness
        return Carried(
            tables=_tables(original.config, self.mesh.groups),
            loads=loads,
            scenario_names=scenarios.names,
            scenario_rows=scenarios.rows,
            point_mass=scenarios.point_mass,
            volume_fraction=float(self.solid.volumes @ self.material.thickness / space),
        )
