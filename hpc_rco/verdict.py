"""Whether a part passes. The console, the exit status and the report all take it from here.

A summary stores its `checks`, each a value against a limit, and the `verdict` that follows.
"""

from dataclasses import asdict, dataclass
from typing import Any

from hpc_rco.figures import Summary, label_of, quantity_of, shown

#: A limit counts as met within this share of it, unless its term allows more.
SLACK = 1e-3
STRESS_SLACK = 5e-3
#: The larger slacks by which summaries that store no checks were judged.
_SLACKS_OF_OLD_RUNS = {"stress": STRESS_SLACK, "print_support": 0.02}
#: The statuses of a run that has nothing left to do.
FINISHED = ("converged", "iteration_limit", "infeasible")
EXIT_FAILED, EXIT_STOPPED = 3, 75

_BASES = {
    "optimizer": "on the optimizer's cells, not verified",
    "verified": "verified on the part's surface",
    "finished": "finished, and verified on its surface",
}


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    limit: float
    slack: float = SLACK
    #: Which is judged: the "optimizer"'s design, its "thresholded" twin, or the "verified" part.
    design: str = "optimizer"

    @property
    def met(self) -> bool:
        return bool(self.value <= self.limit * (1 + self.slack))

    @property
    def margin(self) -> float:
        """The share of the limit that is left."""
        return 1 - self.value / self.limit

    @property
    def label(self) -> str:
        return label_of(self.name)

    @property
    def quantity(self) -> str:
        return quantity_of(self.name)


def _verdict(summary: Summary, checks: list[Check], basis: str) -> dict[str, Any]:
    broken = list(dict.fromkeys(check.name for check in checks if not check.met))
    passed = not broken and summary["status"] != "stopped"
    return {"passed": passed, "basis": basis, "broken": broken}


def record_verdict(summary: Summary, checks: list[Check], basis: str) -> None:
    summary["checks"] = [asdict(check) for check in checks]
    summary["verdict"] = _verdict(summary, checks, basis)


def checks_of(summary: Summary) -> list[Check]:
    if "checks" in summary:
        return [Check(**each) for each in summary["checks"]]
    is_verified = "comparison" in summary
    slacks, design = ({}, "verified") if is_verified else (_SLACKS_OF_OLD_RUNS, "optimizer")
    return [
        Check(name, each["value"], each["limit"], slacks.get(name, SLACK), design)
        for name, each in summary["limits"].items()
    ]


def verdict_of(summary: Summary) -> dict[str, Any]:
    basis = "verified" if "comparison" in summary else "optimizer"
    return summary.get("verdict") or _verdict(summary, checks_of(summary), basis)


def exit_status(summary: Summary) -> int:
    """An evaluation only reports. A grey or short run that was asked for keeps its `status`."""
    if summary["status"] == "stopped":
        return EXIT_STOPPED
    verdict = verdict_of(summary)
    counts = verdict["basis"] != "optimizer" or summary["status"] == "infeasible"
    return EXIT_FAILED if counts and not verdict["passed"] else 0


def fault(summary: Summary, check: Check) -> str:
    """What is wrong, for a check that is not met."""
    value, limit = (shown(summary, check.name, each, 5) for each in (check.value, check.limit))
    if check.name == "load_path":
        if summary.get("thresholded", {}).get("volume_fraction") == 0:
            return "rounded to solid and void, the design is empty"
        return f"rounded to solid and void, the design leaves {value} of a load to the void"
    if check.name == "singular_peak":
        peak = summary.get("finishing", {}).get("singular")
        return "the peak stress is singular" + (f", at {peak['cause']}" if peak else "")
    rounded = "rounded to solid and void, " if check.design == "thresholded" else ""
    return f"{rounded}the {check.label} is {value}, above its limit of {limit}"


def sentence(summary: Summary) -> str:
    """The verdict in one line."""
    if summary["status"] == "stopped":
        return "Stopped: the run is unfinished, so nothing has passed"
    verdict, checks = verdict_of(summary), checks_of(summary)
    basis = _BASES[verdict["basis"]]
    if verdict["passed"]:
        return f"Passed ({basis})" + ("" if checks else ": there is no limit to meet")
    faults = {check.name: fault(summary, check) for check in checks[::-1] if not check.met}
    return f"Failed ({basis}): " + "; ".join(faults[name] for name in verdict["broken"])
