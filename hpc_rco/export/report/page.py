"""report.html: a whole run on one page that needs no network."""

from dataclasses import dataclass
from pathlib import Path

import h5py

from hpc_rco.config.writing import config_text
from hpc_rco.export.pages.page import escaped, image, in_pairs, paragraph, section, write_page
from hpc_rco.export.pages.viewer import Scene, viewer_section
from hpc_rco.export.report import plots, tables
from hpc_rco.export.report.basis import Basis
from hpc_rco.export.report.finishing import finishing_section
from hpc_rco.export.report.verdict import run_line, verdict_section
from hpc_rco.figures import Summary
from hpc_rco.storage.result import load_json, read_history


def _plots(result: h5py.File, summary: Summary) -> list[str]:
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


@dataclass
class Drawing:
    """Of one result. With no `scene` there is no 3D view, and with no `png` no picture."""

    png: bytes = b""
    scene: Scene | None = None


def write_report(path: Path, result: h5py.File, basis: Basis, latest: Drawing, own: bytes) -> None:
    """`result` is the folder's own, and `own` its picture. `latest` shows the `basis`."""
    summary, history = load_json(result, "summary"), read_history(result)
    is_finished = basis.name == "finished" and basis.result is not result
    scenarios = [
        tables.governing_section(basis.result, basis.summary),
        tables.worst_section(basis.result, basis.summary),
    ]
    parts = [
        verdict_section(basis),
        viewer_section(latest.scene) if latest.scene else "",
        image(latest.png, "The part and its peak stress") if latest.png else "",
        tables.figures_section(summary, basis.summary),
        in_pairs(
            [*scenarios, tables.manufacture_section(basis.summary if is_finished else summary)]
        ),
        finishing_section(path.parent / "finished", basis.summary) if is_finished else "",
    ]
    run = paragraph(run_line(summary))
    if own and basis.result is not result:
        run += image(own, "The optimizer's design")
    parts.append(
        section(
            "Before finishing: the optimizer's run" if is_finished else "The optimizer's run", run
        )
    )
    if history:
        convergence = plots.convergence_plot(history, summary["minimize"], summary.get("units"))
        parts.append(section("Convergence by stage", convergence))
    parts.append(in_pairs([*_plots(result, summary), tables.run_section(summary)]))
    config = escaped(config_text(load_json(result, "config")))
    parts.append(section("Config", f"<pre>{config}</pre>"))
    write_page(path, path.resolve().parent.name, parts)
