"""A deck's supports, and the loads of each step or load case."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.connections import Equations
from hpc_rco.mesh.unstructured.whole import Step
from hpc_rco.readers.abaqus import history, replacements
from hpc_rco.readers.abaqus.amplitudes import Amplitudes, step_length
from hpc_rco.readers.abaqus.body_loads import BodyLoad
from hpc_rco.readers.abaqus.cards import Card
from hpc_rco.readers.abaqus.conditions import ConditionReader, Entries, Place
from hpc_rco.readers.abaqus.history import Changes, Conditions
from hpc_rco.readers.abaqus.instances import Cards
from hpc_rco.readers.abaqus.rotations import Rotations
from hpc_rco.readers.abaqus.tractions import Traction, traction_forces

#: These steer the solver, and leave a linear step's end as it is.
_STEP_PARAMETERS = "NAME PERTURBATION INC INCF AMPLITUDE AMP UNSYMM SOLVER EXTRAPOLATION CONVERTSDI"


def _check_step(card: Card) -> None:
    allowed = _STEP_PARAMETERS.split()
    if card.option("NLGEOM") == "NO":
        allowed.append("NLGEOM")
    card.allow(*allowed)


def _add_card(changes: Changes, card: Card, entries: Entries, factor: float) -> None:
    """Within a step, loads on one place add up."""
    changes.cards.append(card)
    values, factors = changes.values[card.keyword], changes.factors[card.keyword]
    for place, value in entries:
        if factors.setdefault(place, factor) != factor:  # CalculiX gives them all the last one
            raise card.error("loads a place that the step also loads under another AMPLITUDE")
        values[place] = values.get(place, 0.0) + factor * value


def _read_changes(cards: Cards, reader: ConditionReader) -> tuple[Changes, list[Changes]]:
    """What stands before the first step, and what each step says."""
    model, steps = Changes(None), list[Changes]()
    current = model
    step: Changes | None = None
    amplitudes, end = Amplitudes(cards), None
    for card, scope in cards:
        if card.keyword == "STEP":
            _check_step(card)
            if step:
                raise card.error("comes before the *END STEP of the step above")
            current = step = Changes(card)
            steps.append(step)
        elif card.keyword == "STATIC" and "RIKS" in card.parameters:
            raise card.error("with RIKS scales the loads, which is not supported")
        elif card.keyword == "STATIC" and step and not step.is_perturbation:
            end = step_length(card)
        elif card.keyword == "LOADCASE":
            if not step:
                raise card.error("stands outside any step")
            current = Changes(card)
            step.cases.append(current)
        elif card.keyword == "ENDLOADCASE":
            current = step or model
        elif card.keyword == "ENDSTEP":
            current, step, end = model, None, None
        elif card.keyword in history.KEYWORDS:
            if steps and not step:
                raise card.error("stands outside any step, after the first")
            factor = 1.0 if card.keyword == "BOUNDARY" else amplitudes.factor(card, end)
            _add_card(current, card, reader.entries(card, scope), factor)
    if step and step.card:
        raise step.card.error("has no *END STEP; is the file cut short?")
    return model, steps


def _pattern(
    conditions: Conditions, reader: ConditionReader, thickness: Array, rotations: Rotations
) -> Step:
    nodes, axes = np.array(list(conditions["CLOAD"]), int).reshape(-1, 2).T
    sizes = np.array(list(conditions["CLOAD"].values()))
    forces = reader.dofs.directions(nodes, axes) * sizes[:, None]
    pressures, tractions, body_forces = [], dict[Traction, float](), []
    spared = rotations.spared(
        {p: v for p, v in conditions["DLOAD"].items() if isinstance(p, BodyLoad)}
    )
    for place, size in [*conditions["DLOAD"].items(), *conditions["DSLOAD"].items()]:
        if isinstance(place, Traction):
            tractions[place] = tractions.get(place, 0.0) + size
        elif not isinstance(place, BodyLoad):
            pressures.append((place, size))
        elif size:
            body_forces.append(reader.body_loads.force(place, size, spared.get(place)))
    if tractions:
        pulls = traction_forces(reader.mesh, tractions, thickness)
        pulled = np.flatnonzero(pulls.any(axis=1))
        nodes, forces = np.append(nodes, pulled), np.vstack([forces, pulls[pulled]])
    sides = np.array([side for side, _ in pressures], int).reshape(-1, 2)
    values = np.array([value for _, value in pressures])
    return Step(nodes, forces, sides, values, body_forces, bool(tractions) and reader.mesh.dim == 2)


def _in_global_axes(places: list[Place], reader: ConditionReader) -> tuple[Array, list[Equations]]:
    """Supports (node, axis), and an equation for each one that is slanted."""
    nodes, axes = np.array(places, int).reshape(-1, 2).T
    directions = reader.dofs.directions(nodes, axes)
    is_held_fast = np.bincount(nodes)[nodes] == reader.mesh.dim
    is_slanted = (np.count_nonzero(directions, axis=1) > 1) & ~is_held_fast
    axes = np.where(is_held_fast, axes, np.abs(directions).argmax(axis=1))
    supports = np.column_stack([nodes, axes])[~is_slanted]
    if not is_slanted.any():
        return supports, []
    slanted = nodes[is_slanted, None], directions[is_slanted, None]
    return supports, [Equations.of_vectors(*slanted, "a support in local axes")]


def read_steps(
    cards: Cards, reader: ConditionReader, thickness: Array
) -> tuple[Array, list[Equations], dict[str, Step]]:
    """The supports (node, axis), those that are slanted, and the patterns by name.

    `thickness` is each cell's, and 1 in 3D.
    """
    model, steps = _read_changes(cards, reader)
    replacements.check_body_loads(steps, reader)
    replacements.settle_spread_loads(model, steps, reader)
    states: list[tuple[Changes, Conditions]] = []
    for step, state in zip(steps, history.states(model, steps, reader.dialect)):
        cases = [(case, history.in_load_case(case, state)) for case in step.cases]
        states += cases or [(step, state)]
    states = states or [(model, model.values)]
    supports, patterns = reader.heeded(states[0][1]["BOUNDARY"]), dict[str, Step]()
    rotations = Rotations(reader)
    for number, (changes, conditions) in enumerate(states, 1):
        card = changes.card
        name = str((card and card.parameters.get("NAME")) or f"step{number}")
        if card and set(reader.heeded(conditions["BOUNDARY"])) != set(supports):
            raise (changes.first("BOUNDARY") or card).error(
                f"gives {name} other supports than the first step has; supports that change "
                "between steps are not supported"
            )
        if card and name in patterns:
            raise card.error(f"repeats the name {name}")
        patterns[name] = _pattern(conditions, reader, thickness, rotations)
    loaded = any(len(s.nodes) or len(s.sides) or s.body_forces for s in patterns.values())
    return *_in_global_axes(supports, reader), patterns if loaded else {}
