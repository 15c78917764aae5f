"""The formats that are left to meshio, and the guards that its readers need.

Unguarded, they wait for ever at the end of a file that is cut short, skip cells that they do not
know, and know no encoding but the locale's.
"""

import gzip
import io
import math
import mmap
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import meshio
from meshio._mesh import topological_dimension

from hpc_rco.errors import InputError
from hpc_rco.helpers.text import check_file, read_text
from hpc_rco.mesh.unstructured.whole import SIZE_LIMIT
from hpc_rco.readers.meshes.elements import unsupported

# meshio 5.3 reads these cells, and then fails to look up their dimension.
topological_dimension.setdefault("wedge15", 3)
topological_dimension.setdefault("pyramid13", 3)

_MOST_GRID_POINTS = 50_000_000  # of a structured VTK file, which may be tiny whatever its size
#: Where a file says how many cells it has, in the formats whose reader does not check that.
_CELL_COUNTS = {
    "vtu": rb"NumberOfCells\s*=\s*[\"']\s*(\d+)",
    "vtk": rb"\nCELL_TYPES +(\d+)",
    "su2": rb"\nNELEM *= *(\d+)",
}


@dataclass(frozen=True)
class Format:
    title: str
    reader: str  # meshio's name
    suffixes: tuple[str, ...]
    is_text: bool = False  # always, so that it may be in any encoding
    #: The mode of the open file that the reader takes, or "" if it must have a path.
    mode: str = ""


FORMATS = [
    Format("VTK XML", "vtu", (".vtu",)),
    Format("legacy VTK", "vtk", (".vtk",)),
    Format("XDMF", "xdmf", (".xdmf", ".xmf")),
    Format("Medit", "medit", (".mesh",), True, "r"),
    Format("Medit", "medit", (".meshb",)),
    Format("Netgen", "netgen", (".vol", ".vol.gz"), True, "r"),
    Format("TetGen", "tetgen", (".node", ".ele")),
    Format("DOLFIN XML", "dolfin-xml", (".xml",)),
    Format("SU2", "su2", (".su2",), True, "r"),
    Format("AVS UCD", "avsucd", (".avs",), True, "r"),
    Format("Kratos", "mdpa", (".mdpa",), True, "rb"),
    Format("Tecplot", "tecplot", (".dat", ".tec"), True, "r"),
    Format("PERMAS", "permas", (".post", ".dato"), True, "r"),
    Format("FLAC3D", "flac3d", (".f3grid",)),
    Format("UGRID", "ugrid", (".ugrid",)),
    Format("OBJ", "obj", (".obj",), True, "r"),
    Format("OFF", "off", (".off",), True, "r"),
    Format("PLY", "ply", (".ply",), False, "rb"),
    Format("STL", "stl", (".stl",)),
]
_REFUSED = {
    ".cgns": "CGNS", ".unv": "I-DEAS universal", ".cdb": "ANSYS", ".k": "LS-DYNA",
    ".key": "LS-DYNA", ".frd": "CalculiX result", ".odb": "Abaqus result", ".hmf": "HMF",
    ".wkt": "WKT", ".pvtu": "Partitioned VTK", ".vtp": "VTK surface", ".vti": "VTK image",
    ".geo": "Gmsh geometry", ".h5m": "MOAB",
}  # fmt: skip


def format_of(path: Path) -> Format:
    for form in FORMATS:
        if path.name.lower().endswith(form.suffixes):
            return form
    suffix = path.suffix.lower()
    if suffix in _REFUSED:
        fault = f"{_REFUSED[suffix]} files ({suffix}) are not supported"
    else:
        fault = f"no supported format has the suffix '{suffix}'"
    known = [".msh", ".inp", ".bdf", ".med", ".exo", *(form.suffixes[0] for form in FORMATS)]
    raise InputError(f"{fault}; save the mesh as one of {', '.join(known)}")


class _Ending(io.FileIO):
    """A file that raises when its reader keeps asking for more after the end."""

    _reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._reads_at_end += not count
        if self._reads_at_end > 100:
            raise EOFError("it ends too soon")
        return count


def _plain_copy(path: Path, form: Format, folder: Path) -> Path:
    """A copy of a text file in UTF-8 with plain line ends. Any other file is used as it is."""
    if path.suffix.lower() == ".gz":
        with gzip.open(path) as packed:
            content = packed.read(SIZE_LIMIT + 1)
        if len(content) > SIZE_LIMIT:
            raise InputError(f"it unpacks to more than the limit of {SIZE_LIMIT:,} bytes")
        path = folder / "unpacked"
        path.write_bytes(content)
    with path.open("rb") as file:
        head = file.read(1 << 12)
    is_ascii_vtk = form.reader == "vtk" and re.search(rb"[\r\n]ASCII\s", head.replace(b"\0", b""))
    if not form.is_text and not is_ascii_vtk:
        return path
    text = read_text(path, SIZE_LIMIT)
    if form.reader == "permas" and not re.search(r"^ *\$(END|EXIT|FIN)", text, re.MULTILINE):
        raise InputError("it is cut short")
    (folder / "plain").write_text(text, "utf-8")
    return folder / "plain"


def _check_tetgen(path: Path) -> None:
    for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
        check_file(part, SIZE_LIMIT)
        with part.open(errors="replace") as lines:
            if not any(line.strip()[:1] not in ("", "#") for line in lines):
                raise InputError(f"{part.name} holds no numbers")


def _declared_cells(path: Path, form: Format) -> int:
    """How many cells a file says that it has, or else 0."""
    if form.reader not in _CELL_COUNTS:
        return 0
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        counts = re.findall(_CELL_COUNTS[form.reader], data)
        grids = [] if counts else re.findall(rb"(?i)\n *DIMENSIONS((?:\s+\d+){3})", data)
    if any(math.prod(map(int, grid.split())) > _MOST_GRID_POINTS for grid in grids):
        raise InputError(f"its grid has more than {_MOST_GRID_POINTS:,} points")
    return sum(map(int, counts))


def _call_reader(path: Path, form: Format) -> meshio.Mesh:
    if not form.mode:
        return meshio.read(path, form.reader)
    with io.BufferedReader(_Ending(path)) as file:
        source = file if form.mode == "rb" else io.TextIOWrapper(file, "utf-8")
        return meshio.read(source, form.reader)


def read_guarded(path: Path, form: Format) -> meshio.Mesh:
    if form.reader == "tetgen":
        _check_tetgen(path)
    said = io.StringIO()
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "string or file could not be read to its end")
            plain = _plain_copy(path, form, Path(folder))
            declared = _declared_cells(plain, form)
            # meshio prints its complaints, and exits.
            with redirect_stdout(said), redirect_stderr(said):
                mesh = _call_reader(plain, form)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = said.getvalue() if isinstance(error, SystemExit) else str(error)
        cause = " ".join(cause.partition("Error: Couldn't read")[0].split())[:300]
        raise InputError(
            f"it cannot be read as {form.title}, and may be damaged or cut short"
            + (f" ({cause})" if cause else "")
        ) from error

    complaint = " ".join(said.getvalue().split())
    if skipped := re.search(r"cannot handle \(type (\d+)\)", complaint):
        raise unsupported(f"{skipped[1]} in VTK's numbering")
    if "End-of-file reached" in complaint:
        raise InputError("it is cut short")
    found = sum(len(block.data) for block in mesh.cells)
    if found < declared:
        raise InputError(
            f"only {found:,} of its {declared:,} cells can be read: it is cut short, or it is in "
            "several pieces and must be saved as one"
        )
    return mesh
