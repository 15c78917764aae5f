"""How supports and loads pass from one step to the next, in Abaqus and in CalculiX."""

import logging
import math
from collections import defaultdict
from dataclasses import dataclass, field

from hpc_rco.readers.abaqus.body_loads import BodyLoad
from hpc_rco.readers.abaqus.cards import Card
from hpc_rco.readers.abaqus.conditions import Place
from hpc_rco.readers.abaqus.dialect import ADVICE, Dialect
from hpc_rco.readers.abaqus.tractions import Traction

log = logging.getLogger(__name__)

LOADS = ("CLOAD", "DLOAD", "DSLOAD")
KEYWORDS = ("BOUNDARY", *LOADS)
#: For each keyword, the value on each place.
Conditions = dict[str, dict[Place, float]]


def _nothing() -> Conditions:
    return {keyword: {} for keyword in KEYWORDS}


@dataclass
class Changes:
    """What one step or load case says. With no card, what stands before the first step."""

    card: Card | None
    values: Conditions = field(default_factory=_nothing)
    #: What an *AMPLITUDE has multiplied each value by.
    factors: Conditions = field(default_factory=_nothing)
    cards: list[Card] = field(default_factory=list)
    cases: list["Changes"] = field(default_factory=list)

    @property
    def is_perturbation(self) -> bool:
        return self.card is not None and "PERTURBATION" in self.card.parameters

    def first(self, *keywords: str) -> Card | None:
        return next((card for card in self.cards if card.keyword in keywords), None)

    def reset(self, keyword: str) -> Card | None:
        """The first card of this keyword that has OP=NEW."""
        return next((c for c in self.cards if c.keyword == keyword and _is_new(c)), None)


def _is_new(card: Card | None) -> bool:
    return card is not None and card.option("OP") == "NEW"


def _summed(*parts: dict[Place, float]) -> dict[Place, float]:
    total: dict[Place, float] = defaultdict(float)
    for part in parts:
        for place, value in part.items():
            total[place] += value
    return dict(total)


def _not_turned(
    earlier: dict[Place, float], new: dict[Place, float], kinds: tuple[type, ...]
) -> dict[Place, float]:
    """Without the loads of these `kinds` that a new one replaces, whatever its direction."""
    named = {place[:2] for place in new if isinstance(place, kinds)}
    return {p: v for p, v in earlier.items() if p[:2] not in named} if named else earlier


def _applied(
    values: Conditions, earlier: Conditions, removed: set[str], turning: tuple[type, ...]
) -> Conditions:
    """A load replaces an earlier one on its place, and supports gather.

    The kinds of load in `turning` also replace one that has another direction.
    """
    kept = {
        key: {} if key in removed else _not_turned(earlier[key], values[key], turning)
        for key in KEYWORDS
    }
    supports = kept["BOUNDARY"]
    if values["BOUNDARY"]:
        supports = _summed(supports, values["BOUNDARY"])
    return {"BOUNDARY": supports} | {key: kept[key] | values[key] for key in LOADS}


def _step_in_abaqus(step: Changes, earlier: Conditions) -> Conditions:
    removed = {keyword for keyword in KEYWORDS if step.reset(keyword)}
    if step.is_perturbation:
        removed |= set(LOADS)
    return _applied(step.values, earlier, removed, (Traction, BodyLoad))


def _in_abaqus(model: Changes, steps: list[Changes]) -> list[Conditions]:
    """A perturbation step neither takes over loads nor hands anything on."""
    states, carried = [], model.values
    for step in steps:
        states.append(_step_in_abaqus(step, carried))
        if not step.is_perturbation:
            carried = states[-1]
    return states


def _as_one_keyword(values: Conditions) -> Conditions:
    return values | {"DLOAD": _summed(values["DLOAD"], values["DSLOAD"]), "DSLOAD": {}}


def _in_calculix(model: Changes, steps: list[Changes]) -> list[Conditions]:
    """*DSLOAD is *DLOAD, and OP=NEW counts only on a step's first card of its keyword.

    A perturbation step removes the point loads, keeps the pressures, and hands everything on.
    """
    states, carried = [], _as_one_keyword(model.values)
    for step in steps:
        firsts = {
            "BOUNDARY": step.first("BOUNDARY"),
            "CLOAD": step.first("CLOAD"),
            "DLOAD": step.first("DLOAD", "DSLOAD"),
        }
        removed = {keyword for keyword, card in firsts.items() if _is_new(card)}
        if step.is_perturbation:
            removed.add("CLOAD")
        carried = _applied(_as_one_keyword(step.values), carried, removed, (Traction,))
        states.append(carried)
    return states


def _agree(one: Conditions, other: Conditions) -> bool:
    one, other = _as_one_keyword(one), _as_one_keyword(other)
    return one["BOUNDARY"].keys() == other["BOUNDARY"].keys() and all(
        math.isclose(one[key].get(place, 0.0), other[key].get(place, 0.0), rel_tol=1e-12)
        for key in LOADS
        for place in one[key].keys() | other[key].keys()
    )


def _contradiction(step: Changes, earlier: Conditions) -> tuple[Card, str] | None:
    """A card whose meaning is too much in doubt to go on without a dialect, and why."""
    unmentioned = {key: earlier[key].keys() - step.values[key].keys() for key in KEYWORDS}
    for key in KEYWORDS:
        if (card := step.reset(key)) and card is not step.first(key) and unmentioned[key]:
            return card, "has OP=NEW, which CalculiX heeds only on the step's first such card"
    for key, other in (("DLOAD", "DSLOAD"), ("DSLOAD", "DLOAD")):
        kept = set() if step.reset(other) else {p for p in unmentioned[other] if earlier[other][p]}
        if kept and (card := step.reset(key)):
            how = f"with OP=NEW removes an earlier *{other} in CalculiX and keeps it in Abaqus"
            return card, how
        if kept & step.values[key].keys() and (card := step.first(key)):
            how = f"on a face that has an earlier *{other} replaces it in CalculiX and adds to it"
            return card, how + " in Abaqus"
    return None


def _cause(steps: list[Changes]) -> tuple[Card | None, str]:
    """Why the last of these steps is the first that the solvers read differently."""
    step = steps[-1]
    resets = [card for key in ("DLOAD", "DSLOAD") if (card := step.reset(key))]
    if resets and not _is_new(step.first("DLOAD", "DSLOAD")):
        return resets[
            0
        ], "has OP=NEW, which CalculiX heeds only on a step's first *DLOAD or *DSLOAD"
    if step.is_perturbation:
        how = "with PERTURBATION starts from other loads or supports in CalculiX than in Abaqus"
        return step.card, how
    if earlier := [each.card for each in steps if each.is_perturbation]:
        return earlier[-1], (
            "with PERTURBATION hands its loads and supports on to the next step in CalculiX, where "
            "Abaqus goes back to those from before it"
        )
    return step.card, "takes over other loads in CalculiX than in Abaqus"


def _has_loads(conditions: Conditions) -> bool:
    return any(any(conditions[key].values()) for key in LOADS)


def states(model: Changes, steps: list[Changes], dialect: Dialect) -> list[Conditions]:
    """What acts in each step."""
    abaqus, calculix = _in_abaqus(model, steps), _in_calculix(model, steps)
    chosen, carried, have_agreed = [], model.values, True
    for number, step in enumerate(steps):
        agree = _agree(abaqus[number], calculix[number])
        if not agree:
            earlier = carried
            if step.is_perturbation:
                earlier = _nothing() | {"BOUNDARY": carried["BOUNDARY"]}
            contradiction = _contradiction(step, earlier)
            if contradiction and dialect.name is None:
                raise contradiction[0].error(f"{contradiction[1]}; {ADVICE}")
            if have_agreed:
                card, how = contradiction or _cause(steps[: number + 1])
                assert card is not None
                dialect.differs(card.line, f"{card.title} {how}")
            have_agreed = False
        # Equal loads keep one order, so that naming the dialect does not block a resume.
        chosen.append(calculix[number] if dialect.is_calculix and not agree else abaqus[number])
        if not step.is_perturbation:
            carried = abaqus[number]
        elif step.card and _has_loads(carried) and dialect.name != "abaqus":
            log.warning(
                "%s", step.card.error("is solved without the stiffening from earlier loads")
            )
    return chosen


def in_load_case(case: Changes, step: Conditions) -> Conditions:
    """The step's own supports and loads act in every case."""
    own = _step_in_abaqus(case, _nothing() | {"BOUNDARY": step["BOUNDARY"]})
    return own | {key: _summed(own[key], step[key]) for key in LOADS}
