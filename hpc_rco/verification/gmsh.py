"""Fill a closed surface with tetrahedra, or an outline with triangles.

Gmsh is under the GPL, so it runs as a program of its own and is never imported.
"""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np

from hpc_rco.errors import Error, InputError, SetupError
from hpc_rco.geometry.surface import Surface
from hpc_rco.helpers.arrays import Array

_LAUNCH = "import sys, gmsh; gmsh.initialize(sys.argv, False, run=True); gmsh.finalize()"
#: A Gmsh that is built with MPI must not take itself for a process of this job.
_OF_THE_JOB = ("OMPI_", "PMIX_", "PMI_", "SLURM_", "HYDRA_")
#: Delaunay, then HXT, which is another implementation.
_ALGORITHMS = (1, 10)
#: The seconds that one try may take: to start, and for each facet and each cell expected.
_TO_START, _PER_ELEMENT = 30.0, 2e-3
_CELLS_PER_CUBE = 10  # of the size that is asked for
_OPTIONS = """General.NumThreads = 1;
Mesh.MeshSizeExtendFromBoundary = {extend}; Mesh.MeshSizeMax = {size!r};
Mesh.Algorithm3D = {algorithm}; Mesh.AngleToleranceFacetOverlap = 0.01;
Mesh.MshFileVersion = 4.1; Mesh.Binary = 1;
"""


def command() -> list[str]:
    """That of the extra, or else a gmsh on the PATH."""
    if importlib.util.find_spec("gmsh"):
        return [sys.executable, "-c", _LAUNCH]
    if program := shutil.which("gmsh"):
        return [program]
    install = shlex.join([sys.executable, "-m", "pip", "install", "gmsh"])
    raise InputError(f"verify needs Gmsh, the extra hpc_rco[verify]. Install it with: {install}")


def _bodies(surface: Surface) -> list[list[int]]:
    """The shells of each body: its outer one, and then its cavities."""
    shells = [surface.where(surface.shells == n) for n in range(surface.shells.max() + 1)]
    volumes = np.array([shell.volume() for shell in shells])
    bodies = {n: [n] for n in np.argsort(volumes).tolist() if volumes[n] > 0}
    for cavity in np.flatnonzero(volumes < 0).tolist():
        point = shells[cavity].points[:1]
        smallest = next(n for n in bodies if shells[n].windings(point)[0] > 0)
        bodies[smallest].append(cavity)
    return list(bodies.values())


def _listed(numbers: Array | list[int]) -> str:
    return "{" + ", ".join(str(n + 1) for n in numbers) + "}"


def _geometry(surface: Surface, folder: Path) -> list[str]:
    """The lines of a .geo file. An outline's segments must be in order around each loop."""
    shells, bodies = range(surface.shells.max() + 1), _bodies(surface)
    if surface.dim == 2:
        points = enumerate(surface.points.tolist(), 1)
        lines = [f"Point({n}) = {{{x!r}, {y!r}, 0}};" for n, (x, y) in points]
        lines += [f"Line({n}) = {_listed(ends)};" for n, ends in enumerate(surface.facets, 1)]
        for n in shells:
            lines.append(f"Curve Loop({n + 1}) = {_listed(np.flatnonzero(surface.shells == n))};")
        return lines + [f"Plane Surface({n}) = {_listed(b)};" for n, b in enumerate(bodies, 1)]
    tags = {"gmsh:physical": [0 * surface.shells], "gmsh:geometrical": [surface.shells + 1]}
    mesh = meshio.Mesh(surface.points, [("triangle", surface.facets)], cell_data=tags)
    meshio.write(folder / "surface.msh", mesh, "gmsh22", binary=True)
    lines = ['Merge "surface.msh";'] + [f"Surface Loop({n + 1}) = {_listed([n])};" for n in shells]
    return lines + [f"Volume({n}) = {_listed(body)};" for n, body in enumerate(bodies, 1)]


def time_limit(surface: Surface, size: float) -> float:
    """Seconds. Gmsh may search without end on a surface that all but touches itself."""
    cells = _CELLS_PER_CUBE * surface.volume() / size**surface.dim
    return _TO_START + _PER_ELEMENT * (len(surface.facets) + cells)


def _run(folder: Path, dim: int, seconds: float) -> str:
    """Returns Gmsh's first complaint, or nothing if it succeeded."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_OF_THE_JOB)}
    environment["GMSH_HOME"] = str(folder)  # where it looks for .gmshrc and .gmsh-options
    words = [*command(), str(folder / "fill.geo"), f"-{dim}", "-o", str(folder / "filled.msh")]
    try:
        done = subprocess.run(
            words,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=seconds,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return (
            f"it was stopped after {seconds:.0f} s, far more than a mesh of this size needs. The "
            "surface may touch itself, as where bodies meet along an edge or across a thin gap"
        )
    output = (done.stdout + done.stderr).decode(errors="replace")
    if "cannot open shared object" in output:
        raise SetupError(
            f"Gmsh does not start ({output.strip().splitlines()[-1]}). It needs the system's "
            "OpenGL and X libraries, even with no display; docs/verify.md lists them"
        )
    errors = [line.partition(":")[2].strip() for line in output.splitlines() if "Error " in line]
    return next(iter(errors), f"exit status {done.returncode}" if done.returncode else "")


def fill(surface: Surface, size: float) -> tuple[Array, Array]:
    """Points and linear cells. `size` bounds the edges inside; those of a 3D surface are kept."""
    # Gmsh's tolerances are for a part of about unit size, near the origin.
    origin, scale = surface.bounds[0], 2.0 ** np.round(np.log2(size))
    local = Surface(
        (surface.points - origin) / scale, surface.facets, surface.faces, surface.shells
    )
    with tempfile.TemporaryDirectory(prefix="hpc_rco-") as name:
        folder = Path(name)
        geometry = "\n".join(_geometry(local, folder)) + "\n"
        for algorithm in _ALGORITHMS:
            values = {"size": float(size / scale), "extend": int(surface.dim == 2)}
            options = _OPTIONS.format(algorithm=algorithm, **values)
            (folder / "fill.geo").write_text(options + geometry)
            if complaint := _run(folder, surface.dim, time_limit(surface, size)):
                continue
            mesh = meshio.gmsh.read(folder / "filled.msh")
            cells = mesh.get_cells_type("tetra" if surface.dim == 3 else "triangle").astype(int)
            points = mesh.points[:, : surface.dim]
            volumes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])
            cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]
            volumes = np.abs(volumes) / (6 if surface.dim == 3 else 2)
            if np.isclose(volumes.sum(), local.volume(), 1e-6, 0) and volumes.min() > 1e-13:
                return origin + scale * points, cells
            complaint = "its cells do not fill the surface"
    raise Error(f"Gmsh could not mesh the design: {complaint}. Another --cell-size may help")
