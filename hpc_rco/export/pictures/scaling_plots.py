"""The table and the plot of a scaling study."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpc_rco.errors import InputError
from hpc_rco.export.pictures import plotting
from hpc_rco.storage.files import aligned, write_table
from hpc_rco.storage.folder import read_json
from hpc_rco.storage.result import open_result, read_history


def _point(folder: Path) -> dict[str, Any]:
    """Times are medians per iteration, without the first, which loads the kernels."""
    summary = read_json(folder / "summary.json")
    with open_result(folder) as result:
        times = {
            k: float(np.median(v[1:]))
            for k, v in read_history(result).items()
            if k.startswith("seconds")
        }
    row = {key: summary[key] for key in ("ranks", "cells", "oversubscribed")}
    return row | {
        "speedup": None,
        "efficiency": None,
        **times,
        "peak_memory_bytes": summary["peak_memory_bytes"],
    }


def add_speedups(rows: list[dict[str, Any]]) -> None:
    """From cells per second, so that one rule serves strong and weak studies.

    Processes that share a core measure the scheduler and not the program: they get neither figure.
    """
    sound = [row for row in rows if not row["oversubscribed"]]
    for row in sound:
        row["speedup"] = row["cells"] / row["seconds"] / (sound[0]["cells"] / sound[0]["seconds"])
        row["efficiency"] = row["speedup"] * sound[0]["ranks"] / row["ranks"]


def _figure(rows: list[dict[str, Any]], kind: str) -> Figure:
    figure = plotting.new_figure(13, 4.2)
    figure.suptitle(f"{kind} scaling")
    phases, speedup, efficiency = figure.subplots(1, 3)
    labels = [
        f"{row['ranks']}\nover-\nsubscribed" if row["oversubscribed"] else str(row["ranks"])
        for row in rows
    ]
    bottom = np.zeros(len(rows))
    for key in [key for key in rows[0] if key.startswith("seconds_")]:
        heights = [row[key] for row in rows]
        bars = phases.bar(labels, heights, bottom=bottom, label=key.removeprefix("seconds_"))
        for bar, row in zip(bars, rows):
            if row["oversubscribed"]:
                bar.set(hatch="//", alpha=0.4)
        bottom += heights
    phases.set(xlabel="processes", ylabel="seconds per iteration", ylim=(0, 1.4 * bottom.max()))
    phases.legend(fontsize=8, ncols=3, loc="upper center")
    sound = [row for row in rows if not row["oversubscribed"]]
    ranks = np.array([row["ranks"] for row in sound])
    for axes, key, ideal in (
        (speedup, "speedup", ranks / ranks[:1]),
        (efficiency, "efficiency", ranks**0),
    ):
        axes.plot(ranks, ideal, "--", color=plotting.GREY, label="ideal")
        axes.plot(ranks, [row[key] for row in sound], "o-", color=plotting.BLUE, label="measured")
        if sound:
            axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, list(map(str, ranks)))
        axes.set(xlabel="processes", ylabel=key, ylim=(0, None))
        axes.legend()
    return figure


def collect(folder: Path) -> list[str]:
    """Write scaling.csv and scaling.png for the finished runs, and return lines to print."""
    studies = {path.parent: read_json(path) for path in folder.glob("ranks-*/point.json")}
    if not studies:
        raise InputError(f"{folder} holds no finished run of `scale`")
    first = next(iter(studies.values()))
    if any(study != first for study in studies.values()):
        raise InputError(f"{folder} holds the runs of several studies; see their point.json")
    rows = sorted(map(_point, studies), key=lambda row: row["ranks"])
    add_speedups(rows)
    write_table(folder / "scaling.csv", rows)
    plotting.save(_figure(rows, first["kind"]), folder / "scaling.png")
    return aligned(
        [{key.removeprefix("seconds_"): value for key, value in row.items()} for row in rows]
    )
