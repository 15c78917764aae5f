"""The top of report.html: the verdict, what it rests on, the mass, and each limit's margin."""

from hpc_rco.export.pages.page import Alarm, paragraph, percent, table
from hpc_rco.export.report.basis import Basis
from hpc_rco.export.wording import hottest_scenario, labelled_point
from hpc_rco.figures import Summary, figures_of, label_of, shown
from hpc_rco.verdict import checks_of, sentence, verdict_of


def _banner(basis: Basis) -> str:
    passed, cells = verdict_of(basis.summary)["passed"], basis.summary["cells"]
    lines = [f"No verdict, since {fault}" for fault in basis.faults]
    if not (passed and basis.faults):
        lines.append(f"{sentence(basis.summary)}.")
    if basis.name == "optimizer":
        kind = "unverified"
        grounds = (
            f"The figures below are not verified: they are those of the optimizer's {cells:,} "
            "cells. `hpc-rco verify` checks the part that gets built."
        )
    else:
        kind = "passed"
        place = "nodes" if "nodal_peak_stress" in basis.result else "cells' middles"
        grounds = (
            f"The figures below are those of the {basis.name} part, meshed anew with {cells:,} "
            f"quadratic cells. Stress is read at the {place}."
        )
    body = "".join(paragraph(line, "headline") for line in lines) + paragraph(grounds)
    kind = kind if passed and not basis.faults else "failed"
    return f'<div id="verdict" class="{kind}">{body}</div>'


def _mass(summary: Summary) -> str:
    figures = {name: shown(summary, name, value, 4) for name, value in figures_of(summary).items()}
    if "payload_mass" in figures:
        return f"Mass: {figures['part_mass']}, and {figures['payload_mass']} of payload."
    return f"Mass: {figures['mass']}." if "mass" in figures else "No mass, with no density given."


def _peak(basis: Basis) -> str:
    summary = basis.summary
    if "stress_point" not in summary:
        return ""
    text = (
        f"Peak stress: {shown(summary, 'stress', summary['stress'], 5)} at "
        f"{labelled_point(summary['stress_point'], summary.get('units'))}, in "
        f"{hottest_scenario(basis.result, summary)}."
    )
    if (exempt := summary.get("exempt_stress")) is not None:
        text += f" Where it is exempt, it reaches {shown(summary, 'stress', exempt, 5)}."
    return text


def limits_table(summary: Summary) -> str:
    rows = []
    for check in checks_of(summary):
        label = check.label + (", as solid and void" if check.design == "thresholded" else "")
        value, limit = (shown(summary, check.name, each, 5) for each in (check.value, check.limit))
        outcome = [value, f"{check.margin:+.1%}", "met" if check.met else "broken"]
        if not check.met:
            outcome = [Alarm(text) for text in outcome]
        elif check.margin < 0:
            outcome[-1] = f"met, within {percent(check.slack)}"
        rows.append([label, limit, *outcome])
    return table(["", "limit", "value", "margin", ""], rows, "limits stacked") if rows else ""


def verdict_section(basis: Basis) -> str:
    summary = basis.summary
    comparison, parts = summary.get("comparison", {}), [_banner(basis)]
    parts += [paragraph(_mass(summary), "headline"), limits_table(summary)]
    peak = _peak(basis)
    if over := comparison.get("share_over_stress_limit"):
        peak += f" {percent(over)} of the volume is over the stress limit."
    parts.append(paragraph(peak))
    parts += [paragraph(f"Warning: {text}", "bad") for text in comparison.get("warnings", [])]
    return f"<section>{''.join(parts)}</section>"


def run_line(summary: Summary) -> str:
    """How the optimizer ended, which says nothing of whether the part holds."""
    name, status = summary["minimize"], summary["status"].replace("_", " ")
    value = shown(summary, name, summary["objective"])
    count = summary["iterations"]
    return f"Minimise {label_of(name)}: {status}, with {value} after {count} iterations."
