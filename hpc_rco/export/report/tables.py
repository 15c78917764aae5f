"""The tables of report.html. Each is a section, or nothing if the result has nothing to list."""

import h5py
import numpy as np

from hpc_rco.export.pages.page import Alarm, percent, section, table
from hpc_rco.export.wording import labelled_point, scenario_column
from hpc_rco.figures import Summary, figures_of, label_of, shown
from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.helpers.units import labelled
from hpc_rco.verdict import verdict_of

_LISTED, _PIECE = 10, 1 << 20


def _verified_figures(verified: Summary) -> dict[str, float]:
    """Its own volume fraction is 1, since its mesh is the part."""
    figures = figures_of(verified)
    if fraction := verified.get("comparison", {}).get("figures", {}).get("volume_fraction"):
        return figures | {"volume_fraction": fraction["verified"]}
    return {name: value for name, value in figures.items() if name != "volume_fraction"}


def figures_section(summary: Summary, latest: Summary) -> str:
    """`summary` is the folder's own, and `latest` that of its latest basis."""
    verdict, own, note = verdict_of(latest), verdict_of(summary)["basis"], ""
    columns = {}
    if verdict["basis"] != "optimizer":
        columns[verdict["basis"]] = _verified_figures(latest)
    if own == "optimizer":
        columns[own] = figures_of(summary)
    if built := summary.get("thresholded"):
        columns["as solid and void"] = figures_of(built)
        note = "Solid and void is the optimizer's design with each density rounded to 0 or 1. "
    header, first = ["", *columns], next(iter(columns.values()))
    if compares := own != verdict["basis"] and own == "optimizer":
        header.append(f"{verdict['basis']} / optimizer")
    rows = []
    for name, value in first.items():
        row = [
            shown(latest, name, each[name], 5) if name in each else "" for each in columns.values()
        ]
        if verdict["basis"] != "optimizer" and name in verdict["broken"]:
            row[0] = Alarm(row[0])
        if compares:
            row.append(f"{value / before:.3f}" if (before := columns[own].get(name)) else "")
        rows.append([label_of(name), *row])
    note += "A compliance is force times displacement."
    if summary.get("displacements"):
        note += " A displacement is its region's mean, in the worst scenario."
    if not latest.get("units"):
        note += " Units are those of the inputs."
    return section("Figures", table(header, rows, "stacked"), note)


def manufacture_section(summary: Summary) -> str:
    rows = [[rule, percent(share)] for rule, share in summary.get("manufacture", {}).items()]
    body = table(["rule", "share that breaks it"], rows)
    is_finished = "finishing" in summary
    note = (
        "Of the finished part." if is_finished else "Of the optimizer's design, as solid and void."
    )
    return section("Manufacture", body, note) if rows else ""


def governing(result: h5py.File) -> tuple[Array, Array]:
    """For each scenario, of the cells whose peak stress it causes: their share of the material, and
    their largest stress, or that of such nodes if the result has it. Exempt ones do not count."""
    material, largest = np.zeros((2, len(result["compliances"])))
    sizes = [f"mesh/{key}" for key in ("volumes", "thicknesses", "shares") if key in result["mesh"]]
    for cells in chunks(len(result["density"]), _PIECE):
        scenarios = result["peak_scenario"][cells]
        counted = (result["exempt"][cells] == 0) & (scenarios >= 0)
        amounts = np.prod([result[name][cells] for name in ("density", *sizes)], axis=0)
        material += np.bincount(scenarios[counted], amounts[counted], len(material))
        np.maximum.at(largest, scenarios[counted], result["peak_stress"][cells][counted])
    if "nodal_peak_stress" in result:
        nodes = np.unique(result["mesh/cells"][:, : result["mesh/points"].shape[1] + 1])
        scenarios, stress, exempt = (
            result[f"nodal_{name}"][()][nodes]
            for name in ("peak_scenario", "peak_stress", "exempt")
        )
        counted, largest = (exempt == 0) & (scenarios >= 0), np.zeros(len(material))
        np.maximum.at(largest, scenarios[counted], stress[counted])
    return material / (material.sum() or 1), largest


def governing_section(result: h5py.File, summary: Summary) -> str:
    if "peak_scenario" not in result:
        return ""
    shares, largest = governing(result)
    hottest, order = summary["stress_scenario"], np.argsort(-shares, kind="stable")
    others = order[(order != hottest) & (shares[order] > 0)]
    listed = np.array([hottest, *others[: _LISTED - 1]], int)
    heading, names = scenario_column(result, listed)
    stresses = [shown(summary, "stress", each, 5) if each else "" for each in largest[listed]]
    rows = zip(names, map(percent, shares[listed]), stresses)
    place = labelled_point(summary["stress_point"], summary.get("units"))
    note = (
        "A scenario governs the cells in which no other causes more stress. The first causes the "
        f"largest, at {place}. Of {len(shares):,} scenarios, {1 + len(others):,} govern some "
        f"material, and those listed {percent(shares[listed].sum())} of it."
    )
    body = table([heading, "share of the material", "largest stress"], rows)
    return section("Scenarios that govern the stress", body, note)


def _largest(field: h5py.Dataset) -> float:
    """The largest length of a row, read in pieces."""
    pieces = (field[part] for part in chunks(len(field), _PIECE))
    return max(np.linalg.norm(piece.reshape(len(piece), -1), axis=1).max() for piece in pieces)


def worst_section(result: h5py.File, summary: Summary) -> str:
    compliances = result["compliances"][()]
    worst = np.argsort(-compliances, kind="stable")[:_LISTED]
    heading, names = scenario_column(result, worst)
    ratios = np.round(compliances[worst] / (summary["mean"] or 1), 2)
    values = [shown(summary, "max", value) for value in compliances[worst]]
    rows = zip(names, values, ratios, result["probabilities"][()][worst])
    moved = labelled(_largest(result["displacement"]), "length", summary.get("units"), 4)
    note = f"In the worst, the largest displacement is {moved}"
    if "nodal_peak_stress" not in result:  # beside which a stress at the middles would mislead
        stress = shown(summary, "stress", _largest(result["von_mises"]), 4)
        note += f" and the largest von Mises stress {stress}"
    body = table([heading, "compliance", "/ mean", "probability"], rows)
    return section("Worst scenarios by compliance", body, f"{note}.")


def run_section(summary: Summary) -> str:
    keys = "cells", "dofs", "scenarios", "load_rank", "solver", "ranks", "iterations"
    rows = [("processes" if key == "ranks" else label_of(key), summary[key]) for key in keys]
    return section("Run", table(["", ""], rows + list(summary["versions"].items())[:2]))
