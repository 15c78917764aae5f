"""Everything that is made from a result.h5, on one rank and without PETSc."""

import logging
from pathlib import Path

from hpc_rco.export.formats import stl
from hpc_rco.export.formats.threemf import write_3mf
from hpc_rco.export.formats.vtkhdf import write_vtkhdf
from hpc_rco.export.pictures import plotting
from hpc_rco.export.pictures.design import Picture
from hpc_rco.export.pictures.marks import LOADS
from hpc_rco.export.report.basis import Basis, latest_basis
from hpc_rco.export.report.page import Drawing, write_report
from hpc_rco.export.report.scene import design_scene
from hpc_rco.export.stored import stored_mesh
from hpc_rco.export.stored.verified import StoredVerified
from hpc_rco.storage.files import replacing
from hpc_rco.storage.result import open_result

log = logging.getLogger(__name__)


def _drawing(picture: Picture, png: bytes) -> Drawing:
    return Drawing(png, design_scene(picture) if picture.dim == 3 else None)


def _drawing_of(basis: Basis, original: Picture) -> Drawing:
    """A verified or finished part, seen as the `original` is."""
    picture = Picture(StoredVerified(basis.result), basis.summary)
    picture.camera = original.camera
    # Many loads are carried over as the load matrix's basis, whose directions are no load's.
    picture.marks = [mark for mark in picture.marks if mark.kind is not LOADS] + [
        mark for mark in original.marks if mark.kind is LOADS
    ]
    return _drawing(picture, plotting.png(picture.figure()))


def export(folder: Path) -> list[str]:
    """Write them all beside the result. One that fails costs no other: returns what went wrong."""
    with open_result(folder) as result:
        mesh, failures, drawn = stored_mesh(result), [], bytearray()
        picture = Picture(StoredVerified(result) if "nodal_peak_stress" in result else mesh)

        def draw(path: Path) -> None:
            drawn.extend(plotting.png(picture.figure()))
            with replacing(path) as partial:
                partial.write_bytes(drawn)

        def surface(path: Path) -> None:
            if not stl.write_stl(path, mesh.triangle_batches()):
                log.warning("no density reaches 0.5, so %s is empty", path)
            elif (bodies := stl.count_bodies(path)) > 1:
                log.warning(
                    "%s is in %d separate bodies. If they should be one, its members are thinner "
                    "than the cells: use a finer mesh, more volume or a design.min_size",
                    path,
                    bodies,
                )

        def package(path: Path) -> None:
            # The format needs a unit, and only a CAD file declares one.
            unit = result["mesh"].attrs.get("unit", b"millimeter")
            write_3mf(path, mesh.triangle_batches(), unit.decode())

        def report(path: Path) -> None:
            path.unlink(missing_ok=True)  # an earlier verdict must not outlive a failure here
            with latest_basis(folder, result) as basis:
                latest = Drawing()
                try:
                    if basis.result is not result:
                        latest = _drawing_of(basis, picture)
                    elif drawn:  # where the picture has failed, the scene would too
                        latest = _drawing(picture, bytes(drawn))
                except Exception as error:
                    failures.append(f"could not draw the part in {path}: {error!r}")
                write_report(path, result, basis, latest, bytes(drawn))

        for name, write in {
            "design.png": draw,
            "design.vtkhdf": lambda path: write_vtkhdf(path, mesh),
            "design.stl": surface,
            "design.3mf": package,
            "report.html": report,
        }.items():
            try:
                write(folder / name)
            except Exception as error:
                failures.append(f"could not make {folder / name}: {error or type(error).__name__}")
    return failures
