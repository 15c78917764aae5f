"""report.html: a whole run on one page that needs no network and no script."""

import base64
import html
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

from hpc_rco.config.writing import config_text
from hpc_rco.export.plotting import BLUE, GREEN, GREY, ORANGE, RED, new_figure, png
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.storage.files import replacing
from hpc_rco.storage.result import load_json, read_history

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d232a; }
body { max-width: 70rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; }
h2 { font-size: 1.1rem; border-bottom: 1px solid #d5d9de; padding-bottom: .2rem; }
img { max-width: 100%; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: right; padding: .15rem .6rem; overflow-wrap: anywhere; }
th:first-child, td:first-child { text-align: left; }
tr:nth-child(even), pre { background: #f3f5f7; }
pre { padding: 1rem; white-space: pre-wrap; overflow-wrap: anywhere; columns: 30rem; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(22rem, 1fr)); gap: 0 2.5rem; }
.note { color: #5a626c; font-size: .9rem; }
"""
_FIGURES = ("volume_fraction", "mean", "std", "cvar", "max", "min")


def _image(data: bytes, description: str) -> str:
    return (
        f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(data).decode()}">'
    )


def _table(header: list[str], rows: list[list[Any]]) -> str:
    def line(tag: str, cells: list[Any]) -> str:
        texts = (f"{c:.6g}" if isinstance(c, float) else html.escape(str(c)) for c in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"


def _section(title: str, body: str | Figure, note: str = "") -> str:
    body = _image(png(body), title) if isinstance(body, Figure) else body
    return f'<section><h2>{title}</h2>{body}<p class="note">{html.escape(note)}</p></section>'


def _convergence(history: dict[str, Array], name: str) -> Figure:
    figure = new_figure(10.5, 3.8)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    other = "max" if name == "volume" else "volume_fraction"
    for index, stage in enumerate(np.unique(history["stage"])):
        part = {key: column[history["stage"] == stage] for key, column in history.items()}
        span = part["iteration"][0] - 0.5, part["iteration"][-1] + 0.5
        for axes, key in ((top, "objective"), (bottom, other)):
            axes.axvspan(*span, color=GREY, alpha=0.14 * (index % 2), linewidth=0)
            axes.plot(part["iteration"], part[key], ".-", color=BLUE, markersize=2)
            axes.set_ylabel(name if key == "objective" else key.replace("_", "\n"))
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


def _distribution(compliances: Array, probabilities: Array, summary: dict[str, Any]) -> Figure:
    figure = new_figure(5.2, 3.2)
    axes = figure.subplots()
    axes.hist(
        compliances,
        bins=50,
        range=(0, 1.02 * compliances.max() or 1),
        weights=probabilities,
        color=GREY,
    )
    for name, colour, style in (("mean", GREEN, "-"), ("cvar", ORANGE, "--"), ("max", RED, ":")):
        axes.axvline(
            summary[name], color=colour, linestyle=style, label=f"{name} {summary[name]:.5g}"
        )
    axes.set(xlabel="compliance", ylabel="probability")
    axes.legend()
    return figure


def _spectrum(spectrum: Array, rank: int) -> Figure:
    figure = new_figure(5.2, 3.0)
    axes, index = figure.subplots(), 1 + np.arange(len(spectrum))
    axes.semilogy(index[:rank], spectrum[:rank], "o", color=BLUE, markersize=4, label="kept")
    if rank < len(spectrum):
        axes.semilogy(index[rank:], spectrum[rank:], "x", color=RED, label="cut")
        axes.legend()
    axes.set(xlabel="index", ylabel="singular value / largest", ylim=(0.5 * spectrum.min(), 2))
    axes.locator_params("x", integer=True, min_n_ticks=1)
    return figure


def _phases(seconds: dict[str, float]) -> Figure:
    figure = new_figure(5.2, 3.0)
    axes, names = figure.subplots(), sorted(set(seconds) - {"total"}, key=seconds.__getitem__)
    axes.bar_label(
        axes.barh(names, [seconds[name] for name in names], color=BLUE), fmt=" %.2f", size=8
    )
    axes.set_xlabel("seconds")
    axes.margins(x=0.15)
    return figure


def _largest(field: h5py.Dataset) -> float:
    """The largest length of a row, read in pieces."""
    pieces = (field[part] for part in chunks(len(field), 1 << 20))
    return max(np.linalg.norm(piece.reshape(len(piece), -1), axis=1).max() for piece in pieces)


def _worst(result: h5py.File, compliances: Array, probabilities: Array, mean: float) -> str:
    worst = np.argsort(-compliances, kind="stable")[:10]
    heading, labels = "scenario (from 1)", worst + 1
    if "scenario_names" in result:
        heading, labels = "scenario", np.array(load_json(result, "scenario_names"))[worst]
    elif "scenario_rows" in result:
        heading, labels = "row of the table", result["scenario_rows"][()][worst]
    columns = (
        labels,
        compliances[worst],
        np.round(compliances[worst] / (mean or 1), 2),
        probabilities[worst],
    )
    return _table(
        [heading, "compliance", "/ mean", "probability"], [list(row) for row in zip(*columns)]
    )


def write_report(path: Path, result: h5py.File, picture: bytes) -> None:
    summary, history = load_json(result, "summary"), read_history(result)
    compliances, probabilities = result["compliances"][()], result["probabilities"][()]
    columns = {"this design": summary, "as solid and void": summary.get("thresholded")}
    columns = {name: figures for name, figures in columns.items() if figures}
    rows = [
        [key.replace("_", " "), *(figures[key] for figures in columns.values())] for key in _FIGURES
    ]
    note = ""
    if len(columns) > 1:
        note = "Solid and void is what gets built: each density rounded to 0 or 1."
    cut = summary.get("cut_error")
    cut_note = (
        f"The cut changed compliances by up to {cut['max']:.2g} of their value, on "
        f"{cut['scenarios']} scenarios solved uncut."
        if cut
        else ""
    )
    sections = [
        _section("Figures", _table(["", *columns], rows), note),
        _section(
            "Worst scenarios",
            _worst(result, compliances, probabilities, summary["mean"]),
            f"In the worst, the largest displacement is {_largest(result['displacement']):.4g} and "
            f"the largest von Mises stress {_largest(result['von_mises']):.4g}. A compliance is "
            "force times displacement, in the units of the inputs.",
        ),
        _section("Compliances", _distribution(compliances, probabilities, summary)),
        _section(
            "Load spectrum", _spectrum(result["spectrum"][()], summary["load_rank"]), cut_note
        ),
        _section("Time by phase", _phases(summary["seconds"]), "Without drawing these outputs."),
        _section(
            "Run",
            _table(
                ["", ""],
                [
                    [key.replace("_", " "), summary[key]]
                    for key in (
                        "cells",
                        "dofs",
                        "scenarios",
                        "load_rank",
                        "solver",
                        "ranks",
                        "iterations",
                    )
                ]
                + [list(item) for item in summary["versions"].items()][:2],
            ),
        ),
    ]
    convergence = (
        _section("Convergence by stage", _convergence(history, summary["minimize"]))
        if history
        else ""
    )
    title = html.escape(re.sub(r"[\ud800-\udfff]", "?", path.resolve().parent.name))
    headline = html.escape(
        f"Minimise {summary['minimize']}: {summary['status'].replace('_', ' ')}, with "
        f"{summary['objective']:.6g} after {summary['iterations']} iterations."
    )
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} - hpc_rco</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1><p>{headline}</p>{_image(picture, "The design")}
{convergence}<div class="pair">{"".join(sections)}</div>
{_section("Config", f"<pre>{html.escape(config_text(load_json(result, 'config')))}</pre>")}
</body></html>
"""
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")
