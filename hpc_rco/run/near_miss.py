"""What would do, where a run ends on a sound part that breaks its limits."""

import logging
import math

from hpc_rco.figures import Summary, shown
from hpc_rco.verdict import Check

log = logging.getLogger(__name__)


def _rounded_up(value: float) -> float:
    """To three digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / unit) * unit:.3g}")


def record_near_miss(summary: Summary, broken: list[Check]) -> None:
    """The limits with which this very design would pass, if it has no other fault."""
    if not all(check.name in summary["limits"] for check in broken):
        return
    ordered = sorted(broken, key=lambda check: check.value)
    summary["would_pass"] = limits = {check.name: _rounded_up(check.value) for check in ordered}
    labels = {check.name: check.label for check in broken}
    log.warning(
        "a near miss: this design is sound, and would pass with a limit of %s",
        " and of ".join(
            f"{shown(summary, name, value, 3)} on the {labels[name]}"
            for name, value in limits.items()
        ),
    )
