"""The runs of a sweep, side by side."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hpc_rco.export import plotting
from hpc_rco.export.picture import Picture
from hpc_rco.export.stored import stored_mesh
from hpc_rco.storage.files import aligned, write_table
from hpc_rco.storage.folder import read_json
from hpc_rco.storage.result import open_result

_COLUMNS = ("status", "objective", "mean", "std", "cvar", "max", "volume_fraction", "iterations")


def _trade_off(key: str, rows: list[dict[str, Any]]) -> Figure:
    figure = plotting.new_figure(11, 4.4)
    left, right = figure.subplots(1, 2)
    left.plot([row["mean"] for row in rows], [row["std"] for row in rows], "o", color=plotting.BLUE)
    for row in rows:
        label = plotting.plain(row[key])
        if row["status"] == "infeasible":
            label += " (infeasible)"
        left.annotate(label, (row["mean"], row["std"]), (5, 4), textcoords="offset points")
    left.set(
        xlabel="mean compliance",
        ylabel="std of the compliance",
        title=f"labelled by {plotting.plain(key)}",
    )
    left.margins(0.1)
    numeric = all(isinstance(row[key], int | float) for row in rows)
    values = [row[key] if numeric else plotting.plain(row[key]) for row in rows]
    right.plot(
        values, [row["objective"] for row in rows], "o-" if numeric else "o", color=plotting.BLUE
    )
    right.set(xlabel=plotting.plain(key), ylabel="objective")
    return figure


def designs_side_by_side(folders: list[Path], titles: list[str], columns: int = 3) -> Figure:
    columns = min(columns, len(folders))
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
    rows = []
    for value, name in zip(values, names):
        summary = read_json(folder / name / "summary.json")
        value = value if isinstance(value, int | float) else str(value)
        rows.append(
            {key: value, **{column: summary[column] for column in _COLUMNS}, "folder": name}
        )
    write_table(folder / "sweep.csv", rows)
    plotting.save(_trade_off(key, rows), folder / "sweep.png")
    titles = [f"{key.split('.')[-1]} = {value}" for value in values]
    plotting.save(
        designs_side_by_side([folder / name for name in names], titles), folder / "designs.png"
    )
    return aligned(rows)
