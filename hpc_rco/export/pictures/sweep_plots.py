"""The runs of a sweep, side by side."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_rco.export.pictures import plotting
from hpc_rco.export.pictures.design import Picture
from hpc_rco.export.stored import stored_mesh
from hpc_rco.export.wording import axis_label
from hpc_rco.figures import Summary, quantity_of
from hpc_rco.storage.files import aligned, write_table
from hpc_rco.storage.folder import read_json
from hpc_rco.storage.result import open_result

_COLUMNS = ("status", "objective", "mean", "std", "cvar", "max", "volume_fraction", "iterations")


def _strength(summary: dict[str, Any]) -> dict[str, float]:
    """Those of stress, displacements and mass that the run has."""
    figures = {"stress": summary.get("stress")}
    figures |= {f"displacements.{k}": v for k, v in summary.get("displacements", {}).items()}
    figures["mass"] = summary.get("mass")
    return {name: value for name, value in figures.items() if value is not None}


def _shared(summaries: list[Summary], key: str) -> str | None:
    """What all the runs have under this key, unless they differ."""
    values = {summary.get(key) for summary in summaries}
    return values.pop() if len(values) == 1 else None


def _spread_against_mean(
    axes: Axes, key: str, rows: list[dict[str, Any]], units: str | None
) -> None:
    axes.plot([row["mean"] for row in rows], [row["std"] for row in rows], "o", color=plotting.BLUE)
    for row in rows:
        label = plotting.plain(row[key])
        if row["status"] == "infeasible":
            label += " (infeasible)"
        axes.annotate(label, (row["mean"], row["std"]), (5, 4), textcoords="offset points")
    axes.set(
        xlabel=axis_label("mean compliance", "compliance", 1, units)[0],
        ylabel=axis_label("std of the compliance", "compliance", 1, units)[0],
        title=f"labelled by {plotting.plain(key)}",
    )
    axes.margins(0.1)


def _against_key(
    axes: Axes, key: str, name: str, rows: list[dict[str, Any]], summaries: list[Summary]
) -> None:
    """One figure of each run, beside the limit that the run had on it."""
    numeric = all(isinstance(row[key], int | float) for row in rows)
    values = np.array([row[key] if numeric else plotting.plain(row[key]) for row in rows])
    figures = np.array([row[name] for row in rows], float)
    bounds = np.array([each["limits"].get(name, {}).get("limit") for each in summaries], float)
    quantity = quantity_of(_shared(summaries, "minimize") or "" if name == "objective" else name)
    label, size = axis_label(name, quantity, np.nanmax(figures), _shared(summaries, "units"))
    figures, bounds = figures / size, bounds / size
    infeasible = np.array([row["status"] == "infeasible" for row in rows])
    axes.plot(values, figures, "o-" if numeric else "o", color=plotting.BLUE)
    if np.isfinite(bounds).any():
        axes.plot(values, bounds, "_", color=plotting.GREY, markersize=18, label="limit")
    if infeasible.any():
        style: dict[str, Any] = {"color": plotting.RED, "markersize": 11, "label": "infeasible"}
        axes.plot(values[infeasible], figures[infeasible], "x", **style)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    axes.set(xlabel=plotting.plain(key), ylabel=plotting.plain(label))


def _trade_off(
    key: str, names: list[str], rows: list[dict[str, Any]], summaries: list[Summary]
) -> Figure:
    count = 1 + len(names)
    columns = 2 if count in (2, 4) else 3
    lines = -(-count // columns)
    figure = plotting.new_figure(11 if columns == 2 else 14, 4.2 * lines)
    _spread_against_mean(
        figure.add_subplot(lines, columns, 1), key, rows, _shared(summaries, "units")
    )
    for place, name in enumerate(names, 2):
        _against_key(figure.add_subplot(lines, columns, place), key, name, rows, summaries)
    return figure


def designs_side_by_side(folders: list[Path], titles: list[str]) -> Figure:
    columns = min(3, len(folders))
    rows = -(-len(folders) // columns)
    with open_result(folders[0]) as result:
        figure = plotting.new_figure(
            4.5 * columns, rows * (4.5 * Picture(stored_mesh(result)).aspect() + 0.8)
        )
    for index, (folder, title) in enumerate(zip(folders, titles)):
        axes = figure.add_subplot(rows, columns, index + 1, title=plotting.plain(title))
        with open_result(folder) as result:
            Picture(stored_mesh(result)).draw(axes)
        axes.set_axis_off()
    return figure


def compare(folder: Path, key: str, values: list[Any], names: list[str]) -> list[str]:
    """Write the table and the two pictures, and return the table as lines to print."""
    summaries = [read_json(folder / name / "summary.json") for name in names]
    further = list(dict.fromkeys(name for summary in summaries for name in _strength(summary)))
    rows = []
    for value, name, summary in zip(values, names, summaries):
        row: dict[str, Any] = {key: value if isinstance(value, int | float) else str(value)}
        row |= {column: summary[column] for column in _COLUMNS} | {"folder": name}
        rows.append(row | dict.fromkeys(further) | _strength(summary))
    write_table(folder / "sweep.csv", rows)
    plotting.save(_trade_off(key, ["objective", *further], rows, summaries), folder / "sweep.png")
    titles = [f"{key.split('.')[-1]} = {value}" for value in values]
    plotting.save(
        designs_side_by_side([folder / name for name in names], titles), folder / "designs.png"
    )
    return aligned(rows)
