"""report.html: a whole run on one page that needs no network."""

from pathlib import Path

import h5py

from hpc_rco.config.writing import config_text
from hpc_rco.export import report_plots as plots
from hpc_rco.export import report_tables as tables
from hpc_rco.export.page import escaped, image, in_pairs, paragraph, section, write_page
from hpc_rco.export.viewer import Scene, viewer_section
from hpc_rco.storage.result import load_json, read_history


def _plots(result: h5py.File, summary: tables.Summary) -> list[str]:
    compliances, probabilities = result["compliances"][()], result["probabilities"][()]
    cut_note = ""
    if cut := summary.get("cut_error"):
        cut_note = (
            f"The cut changed compliances by up to {cut['max']:.2g} of their value, on "
            f"{cut['scenarios']} scenarios solved uncut."
        )
    spectrum = plots.spectrum_plot(result["spectrum"][()], summary["load_rank"])
    phases = plots.phases_plot(summary["seconds"])
    return [
        section("Compliances", plots.distribution_plot(compliances, probabilities, summary)),
        section("Load spectrum", spectrum, cut_note),
        section("Time by phase", phases, "Without drawing these outputs."),
    ]


def write_report(path: Path, result: h5py.File, picture: bytes, scene: Scene | None) -> None:
    """`picture` is design.png. With no `scene`, there is no 3D view."""
    summary, history = load_json(result, "summary"), read_history(result)
    headline = (
        f"Minimise {summary['minimize']}: {summary['status'].replace('_', ' ')}, with "
        f"{summary['objective']:.6g} after {summary['iterations']} iterations."
    )
    findings = [
        tables.figures_section(summary),
        tables.limits_section(summary) + tables.manufacture_section(summary),
        tables.governing_section(result, summary),
        tables.worst_section(result, summary),
    ]
    parts = [
        paragraph(headline, "bad" if summary["status"] == "infeasible" else ""),
        image(picture, "The design"),
        viewer_section(scene) if scene else "",
        tables.verification_section(path.parent),
        in_pairs(f"<div>{finding}</div>" for finding in findings if finding),
    ]
    if history:
        convergence = plots.convergence_plot(history, summary["minimize"])
        parts.append(section("Convergence by stage", convergence))
    parts.append(in_pairs([*_plots(result, summary), tables.run_section(summary)]))
    config = escaped(config_text(load_json(result, "config")))
    parts.append(section("Config", f"<pre>{config}</pre>"))
    write_page(path, path.resolve().parent.name, parts)
