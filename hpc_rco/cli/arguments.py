"""The verbs and their arguments."""

import argparse
import math
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from hpc_rco.errors import InputError, suggest
from hpc_rco.version import __version__

_EPILOG = """\
`run` is the default verb. PETSc options go after `--`. Start processes with mpiexec or launch/run.
Exit status: 0 done, 1 failure, 2 bad input, 3 a limit is violated, 75 stopped with a checkpoint.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _positive(text: str) -> int:
    if not text.strip().isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a positive whole number")
    return int(text)


def _length(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"'{text}' is not a positive length")


def _counts(text: str) -> list[int]:
    return sorted({_positive(part) for part in text.split(",")})


def _build() -> tuple[_Parser, list[str]]:
    parser = _Parser(
        prog="hpc-rco",
        description="Topology optimization for thousands of load scenarios.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hpc_rco {__version__}")
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="VERB")

    def verb(name: str, purpose: str, resumes: bool = False) -> argparse.ArgumentParser:
        sub = verbs.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.add_argument("config", type=Path, metavar="CONFIG", help="a TOML file")
        sub.add_argument(
            "--output", type=Path, metavar="DIR", help="default: results/<config name>"
        )
        sub.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a config key"
        )
        reuse = sub.add_mutually_exclusive_group()
        reuse.add_argument("--overwrite", action="store_true", help="replace a result in DIR")
        if resumes:
            reuse.add_argument("--resume", action="store_true", help="go on from where DIR stopped")
        return sub

    design = "a number, a .npy file with an x per cell, or a result.h5"
    run = verb("run", "optimize", resumes=True)
    run.add_argument("--design", metavar="D", help=f"start from {design}")
    run.add_argument("--finish", action="store_true", help="then `finish` the design")
    verb("evaluate", "one design under every scenario").add_argument(
        "--design", metavar="D", default="1", help=f"{design} (default 1)"
    )
    verb("check", "validate a config and print its sizes; with --output, draw it in setup.html")

    sweep = verb("sweep", "one run per value, with a table and plots", resumes=True)
    sweep.add_argument("values", metavar="KEY=V1,V2,...")
    sweep.add_argument(
        "--only", type=int, metavar="N", help="run just the N-th value, from 0, as in a job array"
    )

    scale = verb("scale", "a strong or weak scaling study; start it without mpiexec")
    scale.add_argument("--ranks", type=_counts, metavar="1,2,4", help="the numbers of processes")
    scale.add_argument("--weak", action="store_true", help="grow the grid with the processes")
    scale.add_argument(
        "--base",
        type=_positive,
        metavar="N",
        help="the processes that get CONFIG's own grid in a weak study (default: the fewest)",
    )
    scale.add_argument(
        "--iterations",
        type=_positive,
        default=10,
        metavar="N",
        help="timed in each run (default 10)",
    )
    scale.add_argument(
        "--launcher", default="mpiexec -n {ranks}", metavar="COMMAND", help="default: '%(default)s'"
    )
    scale.add_argument(
        "--collect", action="store_true", help="run nothing; tabulate the runs in DIR"
    )

    def meshing_verb(name: str, purpose: str, default_size: str) -> argparse.ArgumentParser:
        sub = verbs.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.add_argument("folder", type=Path, metavar="DIR", help="of a run or an evaluation")
        sub.add_argument(
            "--cell-size",
            type=_length,
            metavar="H",
            help=f"of the new mesh (default: {default_size})",
        )
        sub.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a config key"
        )
        return sub

    purpose = "mesh a stored design's surface with quadratic cells, solve it, and compare"
    meshing_verb("verify", purpose, "the design's own")
    purpose = "move a stored design's surface until the part meets its limits on quadratic cells"
    meshing_verb("finish", purpose, "about the design's own").add_argument(
        "--resume", action="store_true", help="go on from where it stopped"
    )

    report = verbs.add_parser(
        "report", help="redraw the pictures, STL and report of a stored result"
    )
    report.add_argument("folder", type=Path, metavar="DIR")
    example = verbs.add_parser("example", help="write a starter config here, or list them")
    example.add_argument("name", nargs="?", metavar="NAME")
    return parser, list(verbs.choices)


def parse(words: list[str]) -> argparse.Namespace:
    """The arguments, with PETSc's own in `petsc`."""
    split = words.index("--") if "--" in words else len(words)
    ours, (parser, verbs) = words[:split], _build()
    if ours and ours[0] not in (*verbs, "-h", "--help", "--version"):
        if ours[0].isalpha() and not Path(ours[0]).exists():
            raise InputError(
                f"'{ours[0]}' is no verb and no config file; {suggest(ours[0], verbs)}"
            )
        ours = ["run", *ours]
    arguments = parser.parse_args(ours)
    arguments.petsc = words[split + 1 :]
    return arguments
