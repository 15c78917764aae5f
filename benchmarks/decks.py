"""Compare every deck in a folder with CalculiX, whose compliance is twice the total of ELSE.

python benchmarks/decks.py FOLDER [--most-bytes N] [--seconds N] [--tolerance X]

Exits with 1 if a deck crashes, or mismatches with no word of why.
"""

import argparse
import gzip
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hpc_rco

ALL = "EVERYELEMENT"
#: What the reader says where it knows that its answer is not the solver's.
OTHER_ELEMENTS = re.compile(r"another formulation here|exact plane stress")
WEDGES = re.compile(r"C3D(6|15).* fully integrated here")  # CalculiX has no full rule for them
PLANE_JOINTS = re.compile(r"joins the edges of plane elements")
PRELOAD = re.compile(r"without the stiffening")
OUTCOMES = (
    "match",
    "match but for the element type",
    "differs as announced",
    "mismatch",
    "crash",
    "refused",
    "no answer from CalculiX",
    "too large",
)


class Outcome(NamedTuple):
    kind: str
    detail: str = ""


class Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


def keyword(line: str) -> str:
    return "".join(line.split(",")[0].upper().split())


def flattened(path: Path, folder: Path, room: int, depth: int = 0) -> list[str]:
    """A deck's lines with those of its includes, until they pass `room` characters.

    This shares no code with the reader, so that its faults cannot reach CalculiX's input.
    """
    lines = []
    for line in map(str.strip, path.read_bytes().decode("latin-1").split("\n")):
        new = [line] if line and not line.startswith("**") else []
        if keyword(line) == "*INCLUDE" and depth < 9:
            included = folder / line.partition("=")[2].strip(' "').replace("\\", "/")
            if os.path.isfile(included):
                new = flattened(included, folder, room, depth + 1)
        lines += new
        if (room := room - sum(map(len, new))) < 0:
            break
    return lines


def type_line(line: str) -> str:
    """With SPRINGA under a name that gives its node count, and no type that has no energy."""
    return re.sub(r"DCOUP\dD", "", "".join(line.upper().split()).replace("SPRINGA", "SPRING2"))


def element_ids(lines: list[str]) -> list[str]:
    """An element may go on over several lines, and its type's name ends in its node count."""
    ids, width, seen = [], 0, 0
    for line in lines:
        if line.startswith("*"):
            count = re.search(r"TYPE=\w*?(\d+)[A-Z]*(,|$)", type_line(line))
            width = int(count[1]) + 1 if count and keyword(line) == "*ELEMENT" else 0
            seen = 0
        elif width:
            fields = line.rstrip(",").split(",")
            if not seen:
                ids.append(fields[0])
            seen = (seen + len(fields)) % width
    return ids


def with_energy_requests(lines: list[str]) -> list[str]:
    """The deck with the total of ELSE as each step's only output."""
    kept, current, ids = [], "", element_ids(lines)
    for line in lines:
        if line.startswith("*"):
            current = keyword(line)
            if current == "*STEP" and ids:
                kept += [f"*ELSET, ELSET={ALL}", *ids]
                ids = []
            if current == "*ENDSTEP":
                kept += [f"*EL PRINT, ELSET={ALL}, TOTALS=ONLY", "ELSE"]
        if not current.endswith(("PRINT", "FILE")):
            kept.append(line)
    return kept


def with_shared_elements(lines: list[str]) -> list[str]:
    """The deck with types that both programs mean alike: fully integrated, and in plane strain."""
    changed = []
    for line in lines:
        if keyword(line) == "*ELEMENT":
            line = re.sub(r"(TYPE\s*=\s*\w+\d)[RI]", r"\1", line, flags=re.IGNORECASE)
            line = re.sub(r"(TYPE\s*=\s*)CPS", r"\1CPE", line, flags=re.IGNORECASE)
        changed.append(line)
    return changed


def write(path: Path, lines: list[str]) -> Path:
    path.write_text("\n".join(lines) + "\n", "latin-1")
    return path


def calculix(lines: list[str], seconds: float) -> np.ndarray | None:
    """The compliance of each step, or None if CalculiX fails or takes too long."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write(folder / "job.inp", with_energy_requests(lines))
        try:
            job = subprocess.run(["ccx", "job"], cwd=folder, capture_output=True, timeout=seconds)
            printed = (folder / "job.dat").read_text("latin-1")
        except (subprocess.TimeoutExpired, OSError):
            return None
    energies = re.findall(r"total internal energy.*\s+(\S+E[+-]\d+)", printed)
    if job.returncode or b"*ERROR" in job.stdout or not energies:
        return None
    return 2 * np.array(energies, float)


def compliances(deck: Path) -> np.ndarray:
    config = {"mesh": {"file": str(deck), "dialect": "calculix"}, "design": {"filter": "none"}}
    return hpc_rco.evaluate(config).compliances


def differences(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Relative, for each step. A step with no load has an energy of rounding errors."""
    scale = np.maximum(theirs, 1e-12 * theirs.max()).clip(1e-300)
    return np.abs(ours - theirs) / scale


def refused_for(message: str) -> str:
    """The keyword that a refusal names, with its type or parameter, or else its first words."""
    reason = re.sub(r"^.*?(, line \d+|\.inp): ", "", message)
    if named := re.match(
        r"(\*[A-Z][A-Z -]*[A-Z])(?: (?:of type|has the parameter) (\w+))?", reason
    ):
        return " ".join(filter(None, named.groups()))
    return " ".join(re.sub(r"\d+", "N", reason).split()[:6])


def judge(deck: Path, lines: list[str], options: argparse.Namespace, said: list[str]) -> Outcome:
    """`said` fills with the reader's messages. Each excuses only what it speaks of."""
    ours = compliances(deck)
    if (theirs := calculix(lines, options.seconds)) is None:
        return Outcome("no answer from CalculiX")
    if len(ours) != len(theirs):
        return Outcome("mismatch", f"{len(ours)} steps against {len(theirs)}")
    errors = differences(ours, theirs)
    if errors.max() <= options.tolerance:
        return Outcome("match", f"to {errors.max():.0e}")
    text, detail = "\n".join(said), f"by {errors.max():.2%}: {ours} against {theirs}"
    if WEDGES.search(text) or PLANE_JOINTS.search(text):
        return Outcome("differs as announced", detail)
    if OTHER_ELEMENTS.search(text):
        lines = with_shared_elements(lines)
        with tempfile.TemporaryDirectory() as folder:
            ours = compliances(write(Path(folder, deck.name), lines))
        if (theirs := calculix(lines, options.seconds)) is None:
            return Outcome("no answer from CalculiX")
        errors = differences(ours, theirs)
        if errors.max() <= options.tolerance:
            return Outcome("match but for the element type", detail)
    steps = [line.upper() for line in lines if keyword(line) == "*STEP"]
    wrong = [step for step, error in zip(steps, errors) if not error <= options.tolerance]
    if PRELOAD.search(text) and all("PERTURBATION" in step for step in wrong):
        return Outcome("differs as announced", detail)
    return Outcome("mismatch", detail)


def compare(deck: Path, options: argparse.Namespace, messages: Messages) -> Outcome:
    lines = flattened(deck, deck.parent, options.most_bytes)
    if sum(map(len, lines)) > options.most_bytes:
        return Outcome("too large")
    messages.lines.clear()
    try:
        return judge(deck, lines, options, messages.lines)
    except hpc_rco.InputError as error:
        return Outcome("refused", str(error).replace(f"{deck.parent}/", ""))
    except Exception:
        return Outcome("crash", traceback.format_exc(limit=-1))


def unpacked(folder: Path, scratch: Path) -> list[Path]:
    """The decks under a folder. If some are packed, all are copied, so that includes are found."""
    if any(folder.rglob("*.inp.gz")):
        folder = Path(shutil.copytree(folder, scratch / "decks"))
        for packed in folder.rglob("*.gz"):
            packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() == ".inp")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds .inp or .inp.gz files, at any depth")
    parser.add_argument(
        "--most-bytes", type=int, default=2_000_000, help="of a deck and its includes"
    )
    parser.add_argument("--seconds", type=float, default=60, help="for CalculiX, on each deck")
    parser.add_argument("--tolerance", type=float, default=1e-4, help="relative, on each step")
    options = parser.parse_args()
    if not shutil.which("ccx"):
        parser.error("CalculiX's ccx is not on the PATH")
    messages, logger = Messages(), logging.getLogger("hpc_rco")
    logger.handlers, logger.propagate = [messages], False
    logger.setLevel(logging.INFO)
    outcomes = []
    with tempfile.TemporaryDirectory() as scratch:
        decks = unpacked(options.folder, Path(scratch))
        if not decks:
            parser.error(f"{options.folder} has no decks")
        for deck in decks:
            outcomes.append(outcome := compare(deck, options, messages))
            print(f"{deck.parent.name}/{deck.name}: {outcome.kind} {outcome.detail}", flush=True)
    counts = Counter(outcome.kind for outcome in outcomes)
    refusals = Counter(refused_for(detail) for kind, detail in outcomes if kind == "refused")
    print(f"\n{len(outcomes)} decks")
    for kind in OUTCOMES:
        print(f"{counts[kind]:5} {kind}")
    print("\nRefusals, by the first cause in each deck")
    for cause, count in refusals.most_common():
        print(f"{count:5} {cause}")
    return 1 if counts["mismatch"] or counts["crash"] else 0


if __name__ == "__main__":
    sys.exit(main())
