"""The report's account of a finishing: its rounds, and what the finer mesh found."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hpc_rco.export.pages.page import paragraph, section
from hpc_rco.export.pictures.plotting import BLUE, ORANGE, RED, new_figure
from hpc_rco.export.wording import axis_label
from hpc_rco.figures import Summary, label_of, quantity_of


def _rounds_plot(rows: list[dict[str, str]], summary: Summary) -> Figure:
    """The mass or the volume, the peak stress, and the objective if it is neither."""
    names = ["mass" if "mass" in summary else "volume_fraction", "stress"]
    names[:1] = ["part_mass"] if summary.get("payload_mass") else names[:1]
    names += ["objective"] * (summary["minimize"] not in ("volume", "stress"))
    figure = new_figure(10.5, 1.9 * len(names))
    for axes, key in zip(figure.subplots(len(names), sharex=True), names):
        name = summary["minimize"] if key == "objective" else key
        title, size = axis_label(
            label_of(name), quantity_of(name), summary[key], summary.get("units")
        )
        for mesh, style, colour in (("loop", ".-", BLUE), ("finer", "D", ORANGE)):
            points = [(int(row["round"]), float(row[key])) for row in rows if row["mesh"] == mesh]
            rounds, values = np.reshape(points, (-1, 2)).T
            axes.plot(rounds, values / size, style, color=colour, label=f"{mesh} mesh")
        if limit := summary["limits"].get("volume" if key == "volume_fraction" else key):
            axes.axhline(limit["limit"] / size, color=RED, linestyle=":", label="limit")
        axes.set_ylabel(title)
    axes.set_xlabel("round")
    axes.locator_params("x", integer=True)
    figure.axes[1].legend()
    return figure


def finishing_section(folder: Path, summary: Summary) -> str:
    finishing, history = summary.get("finishing"), folder / "history.csv"
    if not (finishing and history.exists()):
        return ""
    rows = list(csv.DictReader(history.read_text("utf-8").splitlines()))
    changes = finishing["change_on_finer_mesh"].items()
    moves = ", ".join(f"the {label_of(name)} by {change:+.1%}" for name, change in changes)
    note = f"The part is judged on a finer mesh that the rounds have not seen, which moved {moves}."
    body = section("Finishing, by round", _rounds_plot(rows, summary), note)
    if peak := finishing["singular"]:
        body += paragraph(
            f"The peak stress is singular: it is at {peak['cause']}. {peak['advice']}.", "bad"
        )
    return body
