"""The plots of report.html."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpc_rco.export.pictures.plotting import BLUE, GREEN, GREY, ORANGE, RED, new_figure
from hpc_rco.export.wording import axis_label
from hpc_rco.figures import quantity_of, shown
from hpc_rco.helpers.arrays import Array


def convergence_plot(history: dict[str, Array], name: str, units: str | None) -> Figure:
    figure = new_figure(10.5, 3.8)
    title, size = axis_label(name, quantity_of(name), history["objective"][-1], units)
    history = history | {"objective": history["objective"] / size}
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    other = "violation" if name == "volume" else "volume_fraction"
    for index, stage in enumerate(np.unique(history["stage"])):
        part = {key: column[history["stage"] == stage] for key, column in history.items()}
        span = part["iteration"][0] - 0.5, part["iteration"][-1] + 0.5
        for axes, key in ((top, "objective"), (bottom, other)):
            axes.axvspan(*span, color=GREY, alpha=0.14 * (index % 2), linewidth=0)
            axes.plot(part["iteration"], part[key], ".-", color=BLUE, markersize=2)
            axes.set_ylabel(title if key == "objective" else key.replace("_", "\n"))
        label = f"p {part['penalty'][0]:g}\nβ {part['beta'][0]:g}"
        top.text(
            sum(span) / 2,
            1.01,
            label,
            ha="center",
            va="bottom",
            size=7,
            transform=top.get_xaxis_transform(),
        )
    if history["objective"].max() > 5 * history["objective"].min() > 0:
        top.set_yscale("log")
    bottom.set(xlabel="iteration", xlim=(0.5, history["iteration"][-1] + 0.5))
    return figure


def distribution_plot(compliances: Array, probabilities: Array, summary: dict[str, Any]) -> Figure:
    figure = new_figure(5.2, 3.2)
    axes = figure.subplots()
    title, size = axis_label("compliance", "compliance", compliances.max(), summary.get("units"))
    compliances = compliances / size
    axes.hist(
        compliances,
        bins=50,
        range=(0, 1.02 * compliances.max() or 1),
        weights=probabilities,
        color=GREY,
    )
    for name, colour, style in (("mean", GREEN, "-"), ("cvar", ORANGE, "--"), ("max", RED, ":")):
        label = f"{name} {shown(summary, name, summary[name], 5)}"
        axes.axvline(summary[name] / size, color=colour, linestyle=style, label=label)
    axes.set(xlabel=title, ylabel="probability")
    axes.legend()
    return figure


def spectrum_plot(spectrum: Array, rank: int) -> Figure:
    figure = new_figure(5.2, 3.0)
    axes, index = figure.subplots(), 1 + np.arange(len(spectrum))
    axes.semilogy(index[:rank], spectrum[:rank], "o", color=BLUE, markersize=4, label="kept")
    if rank < len(spectrum):
        axes.semilogy(index[rank:], spectrum[rank:], "x", color=RED, label="cut")
        axes.legend()
    axes.set(xlabel="index", ylabel="singular value / largest", ylim=(0.5 * spectrum.min(), 2))
    axes.locator_params("x", integer=True, min_n_ticks=1)
    return figure


def phases_plot(seconds: dict[str, float]) -> Figure:
    figure = new_figure(5.2, 3.0)
    axes, names = figure.subplots(), sorted(set(seconds) - {"total"}, key=seconds.__getitem__)
    axes.bar_label(
        axes.barh(names, [seconds[name] for name in names], color=BLUE), fmt=" %.2f", size=8
    )
    axes.set_xlabel("seconds")
    axes.margins(x=0.15)
    return figure
