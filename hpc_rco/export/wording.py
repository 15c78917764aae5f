"""What pages and pictures call a scenario, a point and an axis."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from hpc_rco.figures import Summary, scenario_label
from hpc_rco.helpers.arrays import Array
from hpc_rco.helpers.units import unit_of
from hpc_rco.storage.result import load_json


def labelled_point(point: Sequence[float] | Array, units: str | None) -> str:
    """In the config's own unit of length, as a `where` takes it."""
    numbers = ", ".join(f"{value:.5g}" for value in point)
    return f"({numbers}) {unit_of(1, 'length', units)[0]}".rstrip()


def axis_label(label: str, quantity: str, largest: float, units: str | None) -> tuple[str, float]:
    """With the unit that suits the axis's `largest` value, and that unit's size to divide by."""
    name, size = unit_of(largest, quantity, units)
    return f"{label} ({name})" if name else label, size


def scenario_column(result: h5py.File, scenarios: Array) -> tuple[str, list[Any]]:
    """A table's heading, and its entry for each of these scenarios."""
    if "scenario_names" in result:
        names = load_json(result, "scenario_names")
        return "scenario", [names[index] for index in scenarios]
    if "scenario_rows" in result:
        return "row of the table", list(result["scenario_rows"][()][scenarios])
    return "scenario (from 0)", list(scenarios)  # as the console and summary.json count


def hottest_scenario(result: h5py.File, summary: Summary) -> str:
    """That of the peak stress, in the console's words. Older summaries do not hold those."""
    if "scenario_labels" in summary:
        return scenario_label(summary, "stress_scenario")
    heading, (entry,) = scenario_column(result, np.array([summary["stress_scenario"]]))
    return f"row {entry} of the table" if heading == "row of the table" else f"scenario {entry}"
