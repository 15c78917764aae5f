"""A deck's supports, and the loads of each step or load case."""

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.abaqus import history
from hpc_rco.mesh.readers.abaqus.cards import Card
from hpc_rco.mesh.readers.abaqus.conditions import ConditionReader
from hpc_rco.mesh.readers.abaqus.dialect import Dialect
from hpc_rco.mesh.readers.abaqus.history import Changes, Conditions
from hpc_rco.mesh.readers.abaqus.instances import Cards
from hpc_rco.mesh.whole import Step

#: These steer the solver, and leave a linear step's end as it is.
_STEP_PARAMETERS = "NAME PERTURBATION INC INCF AMPLITUDE UNSYMM SOLVER EXTRAPOLATION CONVERTSDI"


def _check_step(card: Card) -> None:
    allowed = _STEP_PARAMETERS.split()
    if card.option("NLGEOM") == "NO":
        allowed.append("NLGEOM")
    card.allow(*allowed)


def _read_changes(cards: Cards, reader: ConditionReader) -> tuple[Changes, list[Changes]]:
    """What stands before the first step, and what each step says."""
    model, steps = Changes(None), list[Changes]()
    current = model
    step: Changes | None = None
    for card, scope in cards:
        if card.keyword == "STEP":
            _check_step(card)
            if step:
                raise card.error("comes before the *END STEP of the step above")
            current = step = Changes(card)
            steps.append(step)
        elif card.keyword == "STATIC" and "RIKS" in card.parameters:
            raise card.error("with RIKS scales the loads, which is not supported")
        elif card.keyword == "LOADCASE":
            if not step:
                raise card.error("stands outside any step")
            current = Changes(card)
            step.cases.append(current)
        elif card.keyword == "ENDLOADCASE":
            current = step or model
        elif card.keyword == "ENDSTEP":
            current, step = model, None
        elif card.keyword in history.KEYWORDS:
            if steps and not step:
                raise card.error("stands outside any step, after the first")
            current.cards.append(card)
            values = current.values[card.keyword]
            for place, value in reader.entries(card, scope):
                values[place] = values.get(place, 0.0) + value  # within a step, loads add up
    if step and step.card:
        raise step.card.error("has no *END STEP; is the file cut short?")
    return model, steps


def _pattern(conditions: Conditions, dim: int) -> Step:
    nodes, axes = np.array(list(conditions["CLOAD"]), int).reshape(-1, 2).T
    forces = np.eye(dim)[axes] * np.array(list(conditions["CLOAD"].values()))[:, None]
    pressures = [*conditions["DLOAD"].items(), *conditions["DSLOAD"].items()]
    sides = np.array([side for side, _ in pressures], int).reshape(-1, 2)
    return Step(nodes, forces, sides, np.array([value for _, value in pressures]))


def read_steps(
    cards: Cards, reader: ConditionReader, dialect: Dialect, dim: int
) -> tuple[Array, dict[str, Step]]:
    """The supports (node, axis), and the patterns by name."""
    model, steps = _read_changes(cards, reader)
    states: list[tuple[Changes, Conditions]] = []
    for step, state in zip(steps, history.states(model, steps, dialect)):
        cases = [(case, history.in_load_case(case, state)) for case in step.cases]
        states += cases or [(step, state)]
    states = states or [(model, model.values)]
    supports, patterns = reader.heeded(states[0][1]["BOUNDARY"]), dict[str, Step]()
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
        patterns[name] = _pattern(conditions, dim)
    loaded = any(len(each.nodes) or len(each.sides) for each in patterns.values())
    return np.array(supports, int).reshape(-1, 2), patterns if loaded else {}
