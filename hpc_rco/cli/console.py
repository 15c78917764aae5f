"""What rank 0 prints: flushed lines, and on a terminal a progress bar below them."""

import logging
import os
import re
import sys
from typing import Any

from hpc_rco.cli.launcher import output_is_terminal
from hpc_rco.figures import Summary, figures_of, label_of, quantity_of, scenario_label, shown
from hpc_rco.verdict import checks_of, exit_status, fault, sentence

log = logging.getLogger("hpc_rco")


def printable(text: str) -> str:
    """Without the control codes that a name from a user's file might hold."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


class Console(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._is_terminal, self._bar = output_is_terminal(), ""

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        bar = self._bar
        self.show_bar("")
        prefix = f"{record.levelname.lower()}: " if warning else ""
        stream = sys.stderr if warning else sys.stdout
        try:
            print(prefix + printable(record.getMessage()), file=stream, flush=True)
        except OSError:  # a closed pipe or a full disk under the log must not end the run
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            return
        self.show_bar(bar)

    def show_bar(self, text: str) -> None:
        if self._is_terminal and (text or self._bar):
            print(f"\r\x1b[K{text}", end="", flush=True)
        self._bar = text


console = Console()


def start_printing() -> None:
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda errors: None)(errors="replace")
    log.addHandler(console)
    log.setLevel(logging.INFO)


class ProgressLines:
    """Prints each row of the history."""

    def __init__(self, stages: int, max_iterations: int) -> None:
        self._stages, self._most = stages, max_iterations
        self._seconds: dict[int, list[float]] = {}

    def __call__(self, row: dict[str, Any]) -> None:
        if not self._seconds:
            log.info(
                "iteration  stage  penalty  beta     objective  volume  violation      kkt  solver "
                " seconds"
            )
        self._seconds.setdefault(row["stage"], []).append(row["seconds"])
        log.info(
            "{iteration:9d}  {stage:5d}  {penalty:7g}  {beta:4g}  {objective:12.7g}  "
            "{volume_fraction:6.4f}  "
            "{violation:9.1e}  {kkt:7.1e}  {solver_iterations:6d}  {seconds:7.3f}".format(**row)
        )
        # Stages to come are taken to be a little longer than the longest so far.
        times = self._seconds[row["stage"]]
        expected = min(max(len(each) for each in self._seconds.values()) + 5, self._most)
        left = (self._stages - row["stage"] + 1) * expected - len(times)
        done = row["iteration"] / (row["iteration"] + max(left, 0))
        minutes, seconds = divmod(round(left * sum(times[-5:]) / len(times[-5:])), 60)
        bar = f"[{'#' * round(30 * done):.<30}] stage {row['stage']} of {self._stages}"
        console.show_bar(f"{bar}, about {minutes}:{seconds:02d} left")


def print_figures(summary: Summary) -> None:
    """A figure that has a place and a scenario is followed by them."""
    compliances = []
    for name, value in figures_of(summary).items():
        if quantity_of(name) == "compliance":
            compliances.append(f"{name} {shown(summary, name, value, 8)}")
        elif name != "volume_fraction":
            log.info("%s: %s%s", label_of(name), shown(summary, name, value), place(summary, name))
    log.info("compliance: %s", ", ".join(compliances))


def place(summary: Summary, name: str) -> str:
    if f"{name}_point" not in summary:
        return ""
    point = ", ".join(f"{coordinate:.6g}" for coordinate in summary[f"{name}_point"])
    return f" at ({point}), in {scenario_label(summary, f'{name}_scenario')}"


def print_summary(summary: Summary) -> None:
    console.show_bar("")
    after = f" after {summary['iterations']} iterations" if summary["iterations"] else ""
    log.info(
        "%s%s: %s = %.8g, volume fraction %.4f, %.1f s",
        summary["status"].replace("_", " "), after, summary["minimize"], summary["objective"],
        summary["volume_fraction"], summary["seconds"]["total"],
    )  # fmt: skip
    print_figures(summary)
    if cut := summary.get("cut_error"):
        log.warning(
            "the cut of the loads gives a compliance error of up to %.2g (relative; %d scenarios "
            "solved uncut)",
            cut["max"],
            cut["scenarios"],
        )
    if summary["status"] == "infeasible":
        log.warning(
            "the design is infeasible: %s. Ease a limit, or raise continuation.last_iterations",
            "; ".join(fault(summary, check) for check in checks_of(summary) if not check.met),
        )


def print_verdict(summary: Summary) -> int:
    """The last line. Returns the exit status."""
    log.info("%s", sentence(summary))
    return exit_status(summary)
