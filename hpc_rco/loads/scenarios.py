"""The scenarios that a config describes, from whichever source it names."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpc_rco.config.loads import Distribution
from hpc_rco.config.schema import Config
from hpc_rco.errors import InputError, suggest
from hpc_rco.fem.forces import Forces
from hpc_rco.fem.structure import Structure
from hpc_rco.helpers.arrays import Array, share
from hpc_rco.loads import random
from hpc_rco.loads.accelerations import Accelerations
from hpc_rco.loads.body import BodyLoads
from hpc_rco.loads.patterns import build_pattern, step_pattern
from hpc_rco.parallel.broadcast import broadcast
from hpc_rco.parallel.collective import Comm, largest, together
from hpc_rco.parallel.rows import SplitRows

log = logging.getLogger(__name__)

Amplitude = float | Distribution


@dataclass
class Scenarios:
    """Scenario i is amplitudes[i] @ patterns, or pattern i if there are no amplitudes.

    A pattern's part that changes with the design is in `body`, and is not among the `patterns`.
    Each rank holds a share of the amplitudes, so the methods are collective.
    """

    patterns: Forces
    amplitudes: SplitRows | None
    probabilities: Array
    names: list[str] | None = None  # of the scenarios, where each is a named pattern
    rows: Array | None = None  # of the table that they came from, on rank 0
    body: BodyLoads | None = None  # one for each pattern
    point_mass: float = 0.0  # the sum of all point masses
    pattern_names: list[str] | None = None  # unless they are given as nodal forces

    def __len__(self) -> int:
        return len(self.probabilities)

    def _mixed(self, values: Array, which: slice | Array) -> Array:
        return values[which] if self.amplitudes is None else self.amplitudes.take(which) @ values

    def forces(self, which: slice | Array) -> Forces:
        """The part of these scenarios that is the same for every design."""
        return Forces(self.patterns.dofs, self._mixed(self.patterns.values, which))

    def body_loads(self, which: slice | Array) -> BodyLoads | None:
        """The other part."""
        return self.body and self.body.with_amplitudes(self._mixed(self.body.amplitudes, which))

    def subset(self, which: Array) -> "Scenarios":
        probabilities = np.full(len(which), 1 / len(which))
        return Scenarios(self.forces(which), None, probabilities, body=self.body_loads(which))

    def patterns_on(self, density: Array, which: slice | Array) -> Forces:
        """Whole patterns, on the design with this density in each owned cell. Collective."""
        nodal = self.patterns[which]
        return self.body[which].added_to(nodal, density) if self.body else nodal


def _named_patterns(
    structure: Structure, config: Config, accelerations: Accelerations
) -> tuple[Forces, BodyLoads | None, dict[str, Amplitude]]:
    """The deck's steps, then the config's loads, with each one's amplitude by name."""
    steps = structure.mesh.deck_steps
    parts = [
        accelerations.add_step(row, step, step_pattern(structure, step))
        for row, step in enumerate(steps.values())
    ]
    amplitudes: dict[str, Amplitude] = dict.fromkeys(steps, 1.0)
    for index, load in enumerate(config.loads):
        name = load.name or f"load{index + 1}"
        if load.acts_on_mass:
            parts.append(accelerations.add_load(len(amplitudes), load, f"loads[{index}]"))
        elif load.where is not None:
            parts.append(build_pattern(structure, load, index, config.scenarios.seed))
        else:
            step = next((step for step in steps if step.casefold() == name.casefold()), None)
            if step is None:
                hint = f", and the deck has no such step; {suggest(name, steps)}" if steps else ""
                raise InputError(f"loads[{index}] ('{name}') has no where{hint}")
            amplitudes[step] = load.amplitude
            continue
        count = len(parts[-1])
        for each in [f"{name}{n + 1}" for n in range(count)] if count > 1 else [name]:
            if each in amplitudes:
                raise InputError(f"loads[{index}].name: two loads are called '{each}'")
            amplitudes[each] = load.amplitude
    if not parts:
        raise InputError("there are no loads; add [[loads]], or a scenarios.file")
    patterns = Forces.stack(parts)
    body = accelerations.body_loads(len(patterns))
    acting = largest(structure.mesh.comm, patterns.values.any(axis=1))
    if body:
        acting = np.logical_or(acting, body.amplitudes.any(axis=1))
    if acting.any() and (idle := [name for name, acts in zip(amplitudes, acting) if not acts]):
        log.warning("%s: zero, or only on fixed nodes, so it does no work", ", ".join(idle))
    return patterns, body, amplitudes


def _sample(amplitude: Amplitude, seed: int, column: int, scenarios: Array) -> Array:
    if not isinstance(amplitude, Distribution):
        return np.full(len(scenarios), amplitude)
    if amplitude.uniform is not None:
        low, high = amplitude.uniform
        return low + (high - low) * random.uniform((seed, 0, column), scenarios)
    mean, deviation = amplitude.normal or (0, 0)
    return mean + deviation * random.normal((seed, 0, column), scenarios)


def _sampled(comm: Comm, laws: list[Amplitude], seed: int, count: int) -> SplitRows:
    span = share(count, comm.size, comm.rank)
    mine = np.arange(span.start, span.stop)
    columns = [_sample(law, seed, column, mine) for column, law in enumerate(laws)]
    return SplitRows(comm, count, np.column_stack(columns))


def _probabilities(weights: Array | None, count: int, source: str) -> Array:
    if weights is None:
        return np.full(count, 1 / count)
    if (weights < 0).any():
        raise InputError(f"{source}: the weight of scenario {weights.argmin() + 1} is negative")
    if not weights.any():
        raise InputError(f"{source}: the weights are all zero")
    return weights / weights.sum()


def _given_amplitudes(arrays: Mapping[str, Array], names: list[str]) -> tuple[Array, Array | None]:
    amplitudes, weights = arrays["amplitudes"], arrays.get("weights")
    if amplitudes.ndim != 2 or amplitudes.shape[1] != len(names) or not len(amplitudes):
        raise InputError(
            f"loads: amplitudes has shape {amplitudes.shape}, and needs a row per scenario and a "
            f"column for each of {', '.join(names)}"
        )
    if weights is not None and weights.shape != amplitudes.shape[:1]:
        raise InputError(
            f"loads: weights has shape {weights.shape}, for {len(amplitudes)} scenarios"
        )
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise InputError("loads: amplitudes and weights must be finite numbers")
    return amplitudes, weights


def _from_patterns(
    comm: Comm,
    config: Config,
    patterns: Forces,
    body: BodyLoads | None,
    laws: dict[str, Amplitude],
    arrays: Mapping[str, Array],
) -> Scenarios:
    settings, names = config.scenarios, list(laws)
    if arrays:
        given, weights = _given_amplitudes(arrays, names)
        probabilities = _probabilities(weights, len(given), "loads")
        return Scenarios(patterns, SplitRows.of(comm, given), probabilities, body=body)
    if settings.table is not None:
        from hpc_rco.loads.tables.table import read_table

        with together(comm):
            table, weights, rows = read_table(settings, names) if comm.rank == 0 else (None,) * 3
        amplitudes = SplitRows.from_root(comm, table)
        probabilities = _probabilities(broadcast(comm, weights), len(amplitudes), settings.table)
        return Scenarios(patterns, amplitudes, probabilities, rows=rows, body=body)
    count = settings.count
    sampled = [name for name, law in laws.items() if isinstance(law, Distribution)]
    if count is not None:
        if count > 1 and not sampled:
            log.warning("no load has a random amplitude, so all %d scenarios are the same", count)
        amplitudes = _sampled(comm, list(laws.values()), settings.seed, count)
        return Scenarios(patterns, amplitudes, _probabilities(None, count, ""), body=body)
    if sampled:
        raise InputError(f"the load '{sampled[0]}' has a random amplitude; set scenarios.count")
    factors = np.array(list(laws.values()))[:, None]
    scaled = Forces(patterns.dofs, patterns.values * factors)
    body = body and body.with_amplitudes(body.amplitudes * factors)
    return Scenarios(scaled, None, _probabilities(None, len(names), ""), names, body=body)


def _remark_on_spins(comm: Comm, config: Config, scenarios: Scenarios, names: list[str]) -> None:
    """A column of speeds is easily taken for a rotation's amplitudes."""
    for index, load in enumerate(config.loads):
        if load.rotation is None:
            continue
        name = load.name or f"load{index + 1}"
        factors = np.asarray(load.amplitude)
        if scenarios.amplitudes is not None:
            factors = scenarios.amplitudes.mine[:, names.index(name)]
        meaning = f"the amplitude of '{name}' is the square of the speed over rotation.speed"
        if largest(comm, (factors < 0).any()):
            log.warning("%s, so a negative one pulls inward, as no rotation does", meaning)
        elif largest(comm, not np.isin(factors, (0, 1)).all()):
            log.info("note: %s", meaning)


def _from_nodal_forces(
    structure: Structure, file: str | None, arrays: Mapping[str, Array]
) -> Scenarios:
    from hpc_rco.loads.scenario_file import open_arrays, read_scenarios

    if arrays or file is None:
        file = "loads"
        patterns, amplitudes, weights = read_scenarios(structure, arrays, file)
    else:
        with open_arrays(structure.mesh.comm, Path(file)) as stored:
            patterns, amplitudes, weights = read_scenarios(structure, stored, file)
    count = len(patterns if amplitudes is None else amplitudes)
    return Scenarios(patterns, amplitudes, _probabilities(weights, count, file))


def build_scenarios(
    structure: Structure, config: Config, given: Mapping[str, ArrayLike] | None
) -> Scenarios:
    """Arrays `given` from Python replace the config's source. Collective."""
    comm = structure.mesh.comm
    if not isinstance(given, Mapping | None):
        raise InputError('loads must map names to arrays, as {"amplitudes": array} does')
    try:
        arrays = {name: np.asarray(values, float) for name, values in (given or {}).items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"loads must map names to arrays of numbers: {error}") from error
    if arrays and (keys := config.scenarios.given("columns", "scale")):
        log.warning("the arrays in loads replace the table, so scenarios.%s is not used", keys[0])
    accelerations = Accelerations(structure, config.masses)
    if set(arrays) - {"weights"} == {"amplitudes"} or not (arrays or config.scenarios.file):
        patterns, body, laws = _named_patterns(structure, config, accelerations)
        scenarios = _from_patterns(comm, config, patterns, body, laws, arrays)
        scenarios.pattern_names = list(laws)
        _remark_on_spins(comm, config, scenarios, list(laws))
    else:
        if config.loads or structure.mesh.deck_steps:
            log.warning("the scenarios are given as nodal forces, so the named loads are not used")
        scenarios = _from_nodal_forces(structure, config.scenarios.file, arrays)
    accelerations.warn_of_idle_masses()
    scenarios.point_mass = accelerations.point_mass
    values = scenarios.patterns.values
    if scenarios.body:
        values = np.hstack([values, scenarios.body.amplitudes])
    if scenarios.amplitudes is not None:
        values = scenarios.amplitudes.qr()[1] @ values
    if not largest(comm, values.any()):
        raise InputError("the loads are all zero, or act only on fixed degrees of freedom")
    return scenarios
