"""Figures with their units. A config's `units` only labels: nothing is converted for a solve."""

#: For each system and quantity: names with their sizes in the system's own unit, from large to
#: small. A figure takes the first of which it has at least one.
_SYSTEMS: dict[str, dict[str, list[tuple[str, float]]]] = {
    "mm N t": {
        "length": [("mm", 1)],
        "volume": [("mm³", 1)],
        "force": [("N", 1)],
        "stress": [("MPa", 1)],
        "compliance": [("N mm", 1)],
        "mass": [("t", 1), ("kg", 1e-3), ("g", 1e-6)],
    },
    "m N kg": {
        "length": [("m", 1), ("mm", 1e-3)],
        "volume": [("m³", 1)],
        "force": [("N", 1)],
        "stress": [("MPa", 1e6), ("kPa", 1e3), ("Pa", 1)],
        "compliance": [("N m", 1)],
        "mass": [("kg", 1), ("g", 1e-3)],
    },
    # The consistent unit of mass is the lbf s²/in, which standard gravity makes 386.09 lb.
    "in lbf": {
        "length": [("in", 1)],
        "volume": [("in³", 1)],
        "force": [("lbf", 1)],
        "stress": [("psi", 1)],
        "compliance": [("lbf in", 1)],
        "mass": [("lb", 0.0254 / 9.80665)],
    },
}


def unit_of(value: float, quantity: str, units: str | None) -> tuple[str, float]:
    """The name and size of the unit that suits a value. With none, the name is empty."""
    choices = _SYSTEMS.get(units or "", {}).get(quantity, [("", 1.0)])
    return next((each for each in choices if abs(value) >= each[1]), choices[-1])


def labelled(value: float, quantity: str, units: str | None, digits: int = 6) -> str:
    """Such as "177 g". A "share" is a percentage, and a "ratio" a plain number."""
    if quantity == "share":
        return f"{100 * value:.3g}%"
    name, size = unit_of(value, quantity, units)
    return f"{value / size:.{digits}g} {name}".rstrip()
