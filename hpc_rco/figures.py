"""What each figure of a summary is called, and what it measures. This needs no PETSc."""

from typing import Any

from hpc_rco.helpers.units import labelled

Summary = dict[str, Any]

#: By key: the label and the quantity. A key that holds a table has a figure for each of its names,
#: called `key.name`. The console and the pages list them in this order.
_FIGURES = {
    "volume_fraction": ("volume fraction", "ratio"),
    "part_mass": ("mass of the part", "mass"),
    "payload_mass": ("mass of the payload", "mass"),
    "mass": ("mass", "mass"),
    "stress": ("peak stress", "stress"),
    "exempt_stress": ("peak stress where exempt", "stress"),
    "mean": ("mean compliance", "compliance"),
    "std": ("std of the compliance", "compliance"),
    "cvar": ("cvar of the compliance", "compliance"),
    "max": ("max compliance", "compliance"),
    "min": ("min compliance", "compliance"),
    "displacements": ("displacement of", "length"),
}
#: What is minimised or judged, and is no figure of that name.
_OTHERS = {
    "volume": _FIGURES["volume_fraction"],
    "mean_std": ("mean plus std of the compliance", "compliance"),
    "print_support": ("lack of support under design.solid", "ratio"),
    "load_path": ("share of the load left to the void", "share"),
    "lost_solid": ("share of design.solid that is not joined to the part", "share"),
    "singular_peak": ("rise of a singular peak on the finer mesh", "share"),
    "manufacture": ("share that breaks", "share"),
}


def blank_tables() -> Summary:
    """The tables of figures that every summary has, even if they are empty."""
    return {"displacements": {}}


def _entry(name: str) -> tuple[str, str]:
    key = name.partition(".")[0]
    return _FIGURES.get(key) or _OTHERS.get(key) or (key.replace("_", " "), "ratio")


def label_of(name: str) -> str:
    """What follows the dot is the user's, and stays as it is."""
    return f"{_entry(name)[0]} {name.partition('.')[2]}".rstrip()


def quantity_of(name: str) -> str:
    return _entry(name)[1]


def shown(summary: Summary, name: str, value: float, digits: int = 6) -> str:
    """A value of the named figure, in the summary's units."""
    return labelled(value, quantity_of(name), summary.get("units"), digits)


def figures_of(summary: Summary) -> dict[str, float]:
    """Those that a summary has, or its `thresholded` table."""
    found: dict[str, float] = {}
    for key in _FIGURES:
        if isinstance(value := summary.get(key), dict):
            found |= {f"{key}.{name}": each for name, each in value.items()}
        elif value is not None:
            found[key] = value
    if not found.get("payload_mass"):  # then the part's is the whole mass
        found.pop("part_mass", None)
        found.pop("payload_mass", None)
    return found


def scenario_label(summary: Summary, key: str) -> str:
    """The scenario whose number the summary has under `key`, as the user knows it."""
    return summary.get("scenario_labels", {}).get(key) or f"scenario {summary[key]}"
