"""Two public envelopes, from their files to verified parts, on two processes.

python benchmarks/public_parts.py ge-solid ge-stiff ge-strong --file GE.stl
python benchmarks/public_parts.py alcoa --file ALCOA.step

GE.stl is the envelope of the GE jet engine bracket challenge: the outer surface of ge_bracket.vtu
in meyer-nils/torch-fem. ALCOA.step is the bearing bracket of example 3 in calculix/beso. The loads
are those of the challenge and of that example, in N and mm.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import MPIEXEC, parser_for, run

import hpc_rco
from hpc_rco.config.writing import config_text

#: The solid GE bracket's compliances, on 213,329 quadratic tetrahedra.
GE_COMPLIANCES = [5624.4, 4041.4, 2774.6, 1733.5]
GE_BOLTS = [74.04, 56.78], [74.04, 18.68], [-74.02, 75.25], [-74.02, 23.18]
GE_LOADS = {
    "vertical": {"force": [0, 0, 35586]},
    "horizontal": {"force": [0, -37810, 0]},
    "diagonal": {"force": [0, -28276, 31404]},
    "torsion": {"moment": [0, 0, 564924]},
}


def around_bolts(radius: float) -> list[dict]:
    cylinders = [{"center": [*bolt, 0], "radius": radius, "axis": "z"} for bolt in GE_BOLTS]
    return [{"cylinder": cylinder, "z": [-45, -36.8]} for cylinder in cylinders]


def around_pin(radius: float) -> dict:
    return {"cylinder": {"center": [0, 0, 0], "radius": radius, "axis": "x"}, "x": [-18.2, 18.2]}


GE_RINGS = [*around_bolts(8), around_pin(12.7)]


def ge(problem: dict) -> dict:
    bore = around_pin(9.8) | {"surface": True}
    return {
        "material": {"young": 113800, "poisson": 0.342, "density": 4.43e-9},
        "supports": [{"where": hole | {"surface": True}} for hole in around_bolts(5.5)],
        "loads": [{"name": name, "where": bore, **load} for name, load in GE_LOADS.items()],
        "problem": problem,
        "design": {"solid": GE_RINGS},
    }


def alcoa() -> dict:
    bore, bolts = {"faces": [7, 64]}, {"faces": [16, 17, 18, 19, 25, 26, 27, 28]}
    forces = [281, 0, 0], [298, -298, 0], [0, -562, 0]
    return {
        "mesh": {"bodies": ["flap_bearing_bracket_envelope"], "cell_size": 1.0},
        "material": {"young": 200000, "poisson": 0.27, "density": 7.8e-9},
        "supports": [{"where": bolts}],
        "loads": [{"where": bore, "force": force} for force in forces],
        "problem": {"minimize": "max", "volume_fraction": 0.25},
        "design": {"solid": [bore, bolts]},
    }


PROBLEMS = {
    "ge-solid": ge({}),
    "ge-stiff": ge({"minimize": "max", "volume_fraction": 0.165}),
    "ge-strong": ge({"minimize": "volume", "limits": {"stress": 903}, "stress_exempt": GE_RINGS}),
    "alcoa": alcoa(),
}


def solid(config: Path) -> None:
    """In one process, and last: once MPI has started here, no job can be launched."""
    compliances = hpc_rco.evaluate(hpc_rco.load_config(config)).compliances
    errors = ", ".join(f"{error:+.1%}" for error in compliances / GE_COMPLIANCES - 1)
    print(f"ge-solid: against quadratic tetrahedra, {errors}")


def optimize_and_verify(config: Path, folder: Path) -> None:
    job = run(config, {}, output=folder, whole=True)
    summary = job.summary
    print(
        f"{config.stem}: {summary['status']} after {summary['iterations']} iterations of "
        f"{job.per_iteration():.3f} s, and {job.seconds:.0f} s in all, on {summary['cells']:,} "
        f"cells; {1e6 * summary['mass']:.0f} g, greyness {summary['greyness']:.3f}",
        flush=True,
    )
    started = time.perf_counter()
    words = [MPIEXEC, "-n", "2", sys.executable, "-m", "hpc_rco", "verify", str(folder)]
    status = subprocess.call(words, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    if status not in (0, 3):  # a peak over the limit is a result
        sys.exit(f"verify ended with status {status}")
    verified = json.loads((folder / "verified/summary.json").read_text())
    print(f"  verified in {time.perf_counter() - started:.0f} s, on {verified['cells']:,} cells")
    comparison = verified["comparison"]
    for name in ("mass", "max", "stress"):
        print(f"  {name}: {comparison['figures'][name]}")
    print(f"  share over the stress limit: {comparison.get('share_over_stress_limit')}", flush=True)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="+", choices=PROBLEMS)
    parser.add_argument("--file", type=Path, required=True)
    parser.add_argument("--output", type=Path, help="where to keep the configs and the results")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        output = (arguments.output or Path(scratch)).absolute()
        output.mkdir(parents=True, exist_ok=True)
        for name in sorted(arguments.names, key="ge-solid".__eq__):
            tables, config = PROBLEMS[name], output / f"{name}.toml"
            mesh = {"file": str(arguments.file.absolute()), "cell_size": 1.5}
            config.write_text(config_text(tables | {"mesh": mesh | tables.get("mesh", {})}))
            if name == "ge-solid":
                solid(config)
            else:
                optimize_and_verify(config, output / name)
