"""What acts on the original part: its supports, rigid bodies and loads, and where they are."""

from dataclasses import dataclass, field

import numpy as np

from hpc_rco.config.regions import AXES, Region
from hpc_rco.config.schema import LoadConfig
from hpc_rco.errors import InputError
from hpc_rco.fem.forces import Forces
from hpc_rco.helpers.arrays import Array
from hpc_rco.loads.accelerations import AttachedMass
from hpc_rco.loads.patterns import on_free_dofs
from hpc_rco.loads.svd import decompose
from hpc_rco.mesh.body_forces import BodyForce
from hpc_rco.mesh.regions import has_true_surface, select_nodes
from hpc_rco.verification import places
from hpc_rco.verification.connections import followers, refuse_stiff_connections
from hpc_rco.verification.original import Original
from hpc_rco.verification.places import Place

_MOST_PATTERNS = 64  # beyond which the load matrix's basis is carried over in their place


@dataclass
class Pattern:
    name: str  # in messages
    label: str  # the user's name for it
    slots: Array  # its loaded nodes
    forces: Array  # (slots, dim)
    place: Place | None = None  # over whose surface it is even, if it is
    pressure: float = 0  # there, times the thickness in 2D
    fields: list[BodyForce] = field(default_factory=list)  # on the part's own material


@dataclass
class Mass:
    """A point mass that some nodes carry, as they carry a unit force on it along each axis."""

    mass: float
    centre: Array
    unit_forces: list[Pattern]


class Setting:
    """Scenario i is amplitudes[i] @ patterns, or pattern i if there are no amplitudes."""

    def __init__(self, original: Original) -> None:
        self.original, mesh, config = original, original.mesh, original.config
        refuse_stiff_connections(mesh)
        self._followers = followers(mesh)
        self.supports: dict[str, tuple[Place, list[int]]] = {}
        for index, support in enumerate(config.supports):
            axes = [axis for axis in range(mesh.dim) if AXES[axis] in support.fixed_axes]
            key = f"supports[{index}]"
            self.supports[key] = places.of_region(mesh, support.where, f"{key}.where"), axes
        for number, (place, axes) in enumerate(self._deck_supports(), 1):
            self.supports[f"the deck's support {number}"] = place, axes
        self.rigid_bodies = [
            places.of_nodes(mesh, np.isin(np.arange(mesh.slots), body.nodes))
            for body in mesh.rigid_bodies
        ]
        self.probes = [
            self._probe(each.where, f"problem.displacements[{index}].where")
            for index, each in enumerate(config.problem.displacements)
        ]
        self._find_patterns()

    def _has_follower(self, region: Region, key: str) -> bool:
        mesh = self.original.mesh
        return bool(len(self._followers) and select_nodes(mesh, region, key)[self._followers].any())

    def _probe(self, region: Region, key: str) -> Place:
        if self._has_follower(region, key):
            raise InputError(
                f"verify cannot carry {key} over to a new mesh, since it has a node that is in no "
                "element and is no rigid body's reference node; choose the coupled surface with "
                "--set"
            )
        return places.of_region(self.original.mesh, region, key)

    def _deck_supports(self) -> list[tuple[Place, list[int]]]:
        mesh = self.original.mesh
        if has_true_surface(mesh):
            return [(places.of_subset(subset), axes) for axes, subset in mesh.envelope.supports]
        fixed = np.zeros((mesh.dim, mesh.slots), bool)
        fixed.reshape(-1)[mesh.deck_supports] = True
        fixed[:, self._followers] = False
        return [
            (places.of_nodes(mesh, nodes), np.flatnonzero((fixed == nodes).all(axis=1)).tolist())
            for nodes in np.unique(fixed, axis=0)
            if nodes.any()
        ]

    def _patterns(self, forces: Forces, names: list[str], labels: list[str]) -> list[Pattern]:
        """They share one array of slots."""
        mesh = self.original.mesh
        axes, slots = np.divmod(forces.dofs, mesh.slots)
        acting = forces.values.any(axis=0) & ~np.isin(slots, self._followers)
        slots, rows = np.unique(slots[acting], return_inverse=True)
        nodal = np.zeros((len(forces), len(slots), mesh.dim))
        nodal[:, rows, axes[acting]] = forces.values[:, acting]
        return [Pattern(*each) for each in zip(names, labels, [slots] * len(nodal), nodal)]

    def _find_patterns(self) -> None:
        mesh, config, scenarios = self.original.mesh, self.original.config, self.original.scenarios
        forces, body = scenarios.patterns, scenarios.body
        amplitudes, labels = scenarios.amplitudes, scenarios.pattern_names
        sources: list[tuple[str, int | None]] = [(f"step '{n}'", None) for n in mesh.deck_steps]
        for index, load in enumerate(config.loads):
            if load.random is not None:
                sources += [(f"loads[{index}]", None)] * load.random.count
            elif load.acts_on_mass:
                sources.append((f"loads[{index}]", None))
            elif load.where is not None:
                sources.append((f"loads[{index}]", index))
        if len(forces) > _MOST_PATTERNS:
            cut = config.scenarios.cutoff, config.scenarios.max_rank
            svd = decompose(mesh.comm, forces, amplitudes, *cut, body.amplitudes if body else None)
            forces, amplitudes, labels = svd.basis, svd.coefficients, None
            body = body.with_amplitudes(svd.body) if body and svd.body is not None else None
        self.amplitudes = None if amplitudes is None else amplitudes.whole()
        if labels is None:
            sources = [("the scenarios", None)] * len(forces)
            labels = [f"pattern{number + 1}" for number in range(len(forces))]
        self.patterns = self._patterns(forces, [name for name, _ in sources], labels)
        for index, (pattern, (_, source)) in enumerate(zip(self.patterns, sources, strict=True)):
            pattern.fields = body.fields(index) if body else []
            if source is not None:
                self._locate(pattern, config.loads[source])

    def masses_on_nodes(self) -> tuple[Array, Array]:
        """The points and sizes of the deck's masses that sit on the material."""
        mesh, masses = self.original.mesh, self.original.mesh.point_masses
        on_material = ~np.isin(masses.nodes, mesh.links.carriers)
        return mesh.points()[masses.nodes[on_material]], masses.masses[on_material]

    def attached_masses(self) -> list[Mass]:
        """The config's, and those on the deck's reference nodes."""
        mesh, loose, found = self.original.mesh, self.original.loose, []
        axes, blank = np.eye(mesh.dim), [""] * mesh.dim
        for index, config in enumerate(self.original.config.masses):
            attached = AttachedMass(mesh, config, key := f"masses[{index}]")
            forces = Forces.stack([attached.under(loose, axis) for axis in axes])
            found.append(
                Mass(config.mass, attached.centre, self._patterns(forces, [key] * mesh.dim, blank))
            )
            for pattern in found[-1].unit_forces:
                self._locate(pattern, LoadConfig(where=config.where, force=axes[0].tolist()))
        for slot, mass in zip(mesh.point_masses.nodes, mesh.point_masses.masses):
            if slot in mesh.links.carriers:
                forces = on_free_dofs(loose, np.array([slot]), axes[:, None])
                patterns = self._patterns(forces, ["a mass of the deck"] * mesh.dim, blank)
                found.append(Mass(mass, mesh.points()[slot], patterns))
        return found

    def _locate(self, pattern: Pattern, load: LoadConfig) -> None:
        assert load.where is not None
        if self._has_follower(load.where, f"{pattern.name}.where"):
            return
        thicknesses = np.unique(self.original.structure.material.thickness)
        if load.pressure is not None:
            if len(thicknesses) > 1:
                return
            pattern.pressure = load.pressure * thicknesses[0]
            if self.amplitudes is None and isinstance(load.amplitude, float):
                pattern.pressure *= load.amplitude
        pattern.place = places.of_region(self.original.mesh, load.where, f"{pattern.name}.where")

    def all_places(self) -> list[Place]:
        loaded = [each.place for each in self.patterns if each.place and each.place.area]
        held = [place for place, _ in self.supports.values()]
        return held + loaded + self.rigid_bodies + self.probes
