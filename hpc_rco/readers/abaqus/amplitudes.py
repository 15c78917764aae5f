"""The factor that an *AMPLITUDE has reached at the end of a step, where the step is solved."""

import numpy as np

from hpc_rco.errors import suggest
from hpc_rco.helpers.arrays import Array
from hpc_rco.readers.abaqus.cards import Card
from hpc_rco.readers.abaqus.instances import Cards


def _table(card: Card) -> Array:
    """Rows of a time and a factor."""
    usual = {"DEFINITION": "TABULAR", "VALUE": "RELATIVE"}
    card.allow("NAME", "TIME", "SMOOTH", *(key for key in usual if card.option(key) == usual[key]))
    numbers: list[float] = []
    for line, fields in card.rows():
        if len(fields) % 2:
            raise line.error("*AMPLITUDE needs pairs of a time and a factor")
        numbers += map(line.number, fields)
    table = np.reshape(numbers, (-1, 2))
    if not len(table) or (np.diff(table[:, 0]) < 0).any():
        raise card.error("needs pairs of a time and a factor, with rising times")
    return table


def step_length(static: Card) -> float:
    """The second number of a *STATIC, which is 1 if it is blank or 0."""
    lengths = [line.number(text) for line, fields in static.rows()[:1] for text in fields[1:2]]
    return sum(lengths) or 1.0


class Amplitudes:
    """A fault in one is raised only if a load uses it."""

    def __init__(self, cards: Cards) -> None:
        self._cards: dict[str, list[Card]] = {}
        for card in (card for card, _ in cards if card.keyword == "AMPLITUDE"):
            self._cards.setdefault(card.option("NAME"), []).append(card)

    def factor(self, load: Card, end: float | None) -> float:
        """`end` is the step's length, or None where no time passes.

        The solvers keep this factor in the later steps, unless it follows the total time.
        """
        if "AMPLITUDE" not in load.parameters or not load.data:
            return 1.0
        if (name := load.option("AMPLITUDE")) not in self._cards:
            hint = suggest(name, self._cards)
            raise load.error(f"names the AMPLITUDE {name}, which is not defined; {hint}")
        card, *repeats = self._cards[name]
        for repeat in repeats:
            if not np.array_equal(_table(repeat), _table(card)):
                raise repeat.error(f"defines {name} again, with other values")
        times, factors = _table(card).T
        if not np.ptp(factors):
            return float(factors[0])
        if end is None or card.option("TIME", "STEPTIME") != "STEPTIME":
            raise load.error(
                f"has the AMPLITUDE {name}, which varies; that is supported only over the step "
                "time, and after the *STATIC of a step that is no PERTURBATION"
            )
        return float(np.interp(end, times, factors))
