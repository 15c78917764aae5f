"""A deck's supports, and the loads of each step or load case."""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hpc_rco.helpers.arrays import Array
from hpc_rco.mesh.readers.abaqus.cards import Card, Line
from hpc_rco.mesh.readers.abaqus.geometry import Scope
from hpc_rco.mesh.whole import Step

log = logging.getLogger(__name__)

KEYWORDS = ("STEP", "ENDSTEP", "LOADCASE", "ENDLOADCASE", "BOUNDARY", "CLOAD", "DLOAD", "DSLOAD")
_NAMED_SUPPORTS = {
    "ENCASTRE": "123456", "PINNED": "123", "XSYMM": "156", "YSYMM": "246", "ZSYMM": "345",
    "XASYMM": "234", "YASYMM": "135", "ZASYMM": "126",
}  # fmt: skip

#: For each keyword, the value on each (node, axis) or (cell, face).
Conditions = dict[str, dict[tuple[int, int], float]]


def _nothing() -> Conditions:
    return {keyword: defaultdict(float) for keyword in ("BOUNDARY", "CLOAD", "DLOAD", "DSLOAD")}


@dataclass
class _Changes:
    """What one step or load case says."""

    card: Card | None
    values: Conditions = field(default_factory=_nothing)
    resets: dict[str, Card] = field(default_factory=dict)  # the keywords that had OP=NEW
    firsts: dict[str, Card] = field(default_factory=dict)  # the first card of each keyword

    def applied_to(self, earlier: Conditions) -> Conditions:
        """A value replaces one from an earlier step. OP=NEW removes all of those."""
        for keyword, card in self.resets.items():
            first = self.firsts[keyword].parameters.get("OP", "").upper()
            if first != "NEW" and set(earlier[keyword]) - set(self.values[keyword]):
                raise card.error(
                    "has OP=NEW, which CalculiX heeds only on the step's first such card; put it "
                    "there"
                )
        for reset, other in (("DLOAD", "DSLOAD"), ("DSLOAD", "DLOAD")):
            kept = set() if other in self.resets else set(earlier[other]) - set(self.values[other])
            if reset not in self.resets and any(
                earlier[other][k] for k in kept & set(self.values[reset])
            ):
                raise self.firsts[reset].error(
                    f"on a face that has an earlier *{other} replaces it in CalculiX and adds to "
                    f"it in Abaqus; add *{other}, OP=NEW, or use one keyword for both"
                )
            if reset in self.resets and kept:
                raise self.resets[reset].error(
                    f"with OP=NEW removes an earlier *{other} in CalculiX and keeps it in Abaqus; "
                    f"add *{other}, OP=NEW to say which"
                )
        return {
            k: {**({} if k in self.resets else earlier[k]), **new} for k, new in self.values.items()
        }


class Steps:
    """`dofs` and `sides` resolve the first field of a data line: see `deck.py`."""

    def __init__(
        self,
        dofs: Callable[[str, int, Scope, Line, bool], list[tuple[int, int]]],
        sides: Callable[[str, str | None, Scope, Line], Array],
    ) -> None:
        self._dofs, self._sides = dofs, sides
        self._model = _Changes(None)
        self._carried: Conditions | None = None
        self._step: _Changes | None = None
        self._cases: list[_Changes] = []
        self._current = self._model
        self._patterns: list[tuple[_Changes, Conditions]] = []

    def take(self, card: Card, scope: Scope) -> None:
        if card.keyword == "STEP":
            linear = card.parameters.get("NLGEOM", "").upper() == "NO"
            card.allow(
                "NAME",
                "PERTURBATION",
                "INC",
                "INCF",
                "AMPLITUDE",
                "UNSYMM",
                "SOLVER",
                *["NLGEOM"] * linear,
            )
            if self._step:
                raise card.error("comes before the *END STEP of the step above")
            self._current = self._step = _Changes(card)
        elif card.keyword == "LOADCASE":
            self._cases.append(_Changes(card))
            self._current = self._cases[-1]
        elif card.keyword == "ENDLOADCASE":
            self._current = self._step or self._model
        elif card.keyword == "ENDSTEP":
            self._close()
        elif self._patterns and not self._step:
            raise card.error("stands outside any step, after the first")
        else:
            self._condition(card, scope)

    def _condition(self, card: Card, scope: Scope) -> None:
        plain = card.parameters.get("TYPE", "").upper() == "DISPLACEMENT"
        card.allow("OP", *["TYPE"] * plain)
        if (operation := card.parameters.get("OP", "MOD").upper()) not in ("NEW", "MOD"):
            raise card.error("takes OP=NEW or OP=MOD")
        if operation == "NEW":
            self._current.resets[card.keyword] = card
        self._current.firsts.setdefault(card.keyword, card)
        values = self._current.values[card.keyword]
        for line in card.data:
            for key, value in self._entries(card.keyword, line, scope) if line.fields() else []:
                values[key] += value  # within a step, loads add up

    def _entries(
        self, keyword: str, line: Line, scope: Scope
    ) -> list[tuple[tuple[int, int], float]]:
        fields = line.fields() + ["", "", ""]
        target, kind, rest = fields[0], fields[1], fields[2:]
        if keyword == "BOUNDARY":
            if line.number(rest[1]):
                raise line.error(
                    "*BOUNDARY prescribes a displacement other than 0, which is not supported"
                )
            named = _NAMED_SUPPORTS.get(kind.upper())
            dofs = (
                list(map(int, named))
                if named
                else range(line.integer(kind), line.integer(rest[0] or kind) + 1)
            )
            if not dofs or not 1 <= dofs[0] <= dofs[-1] <= 6:
                raise line.error("*BOUNDARY needs a first and a last degree of freedom from 1 to 6")
            return [
                (key, 0.0) for dof in dofs for key in self._dofs(target, dof, scope, line, False)
            ]
        is_pressure = kind.upper() == "P" or (
            keyword == "DLOAD" and kind[:1] in "Pp" and kind[1:].isdigit()
        )
        if keyword != "CLOAD" and not is_pressure:
            what = " (gravity)" * kind.upper().startswith("GRAV")
            raise line.error(
                f"*{keyword} of type {kind}{what} is not supported; only uniform pressures are"
            )
        if not rest[0] or any(rest[1:]):
            raise line.error(
                f"*{keyword} needs three fields: where, which direction or face, and a size"
            )
        value = line.number(rest[0])
        if keyword == "CLOAD":
            return [
                (key, value)
                for key in self._dofs(target, line.integer(kind), scope, line, bool(value))
            ]
        return [
            ((cell, face), value)
            for cell, face in self._sides(target, kind[1:] or None, scope, line).tolist()
        ]

    def _close(self) -> None:
        step, cases = self._step, self._cases
        self._step, self._cases, self._current = None, [], self._model
        if step is None or step.card is None:
            return
        before = self._carried or self._model.values
        # A perturbation step neither takes over loads nor hands any on.
        alone = "PERTURBATION" in step.card.parameters
        if alone and any(before[keyword] for keyword in ("CLOAD", "DLOAD", "DSLOAD")):
            log.warning(
                "%s", step.card.error("is solved without the stiffening from earlier loads")
            )
        after = step.applied_to({**_nothing(), "BOUNDARY": before["BOUNDARY"]} if alone else before)
        self._carried = before if alone else after
        for case in cases:
            own = case.applied_to({**_nothing(), "BOUNDARY": after["BOUNDARY"]})
            for keyword in ("CLOAD", "DLOAD", "DSLOAD"):  # the step's own loads act in every case
                for key, value in after[keyword].items():
                    own[keyword][key] = own[keyword].get(key, 0.0) + value
            self._patterns.append((case, own))
        if not cases:
            self._patterns.append((step, after))

    def finish(self, dim: int) -> tuple[Array, dict[str, Step]]:
        """The supports (node, axis), and the patterns by name."""
        if self._step and self._step.card:
            raise self._step.card.error("has no *END STEP; is the file cut short?")
        patterns, steps = self._patterns or [(self._model, self._model.values)], dict[str, Step]()
        supports = patterns[0][1]["BOUNDARY"]
        for number, (changes, conditions) in enumerate(patterns, 1):
            card = changes.card
            name = (card and card.parameters.get("NAME")) or f"step{number}"
            if card and conditions["BOUNDARY"].keys() != supports.keys():
                raise changes.firsts.get("BOUNDARY", card).error(
                    f"gives {name} other supports than the first step has; supports that change "
                    "between steps are not supported"
                )
            if card and name in steps:
                raise card.error(f"repeats the name {name}")
            nodes, axes = np.array(list(conditions["CLOAD"]), int).reshape(-1, 2).T
            forces = np.eye(dim)[axes] * np.array(list(conditions["CLOAD"].values()))[:, None]
            pressures = [*conditions["DLOAD"].items(), *conditions["DSLOAD"].items()]
            sides = np.array([side for side, _ in pressures], int).reshape(-1, 2)
            steps[name] = Step(nodes, forces, sides, np.array([value for _, value in pressures]))
        loaded = any(len(step.nodes) or len(step.sides) for step in steps.values())
        return np.array(list(supports), int).reshape(-1, 2), steps if loaded else {}
