"""setup.html: the set-up in a 3D view, in a picture and in tables."""

from pathlib import Path

import numpy as np

from hpc_rco.export.pages import page
from hpc_rco.export.pages.viewer import Colouring, Scene, swatch, viewer_section
from hpc_rco.export.pictures import plotting
from hpc_rco.export.pictures.camera import Camera
from hpc_rco.export.set_up.picture import set_up_figure
from hpc_rco.export.set_up.record import PALETTE, REGIONS, SetUp
from hpc_rco.geometry.cad_faces import describe_face
from hpc_rco.geometry.repair import place
from hpc_rco.storage.files import replacing

Face = tuple[int, str, str, str]  # its number, shape, area and centroid


def _faces(set_up: SetUp) -> list[Face]:
    if set_up.faces is None:
        return []
    order, faces = np.argsort(set_up.faces, kind="stable"), []
    numbers, starts = np.unique(set_up.faces[order], return_index=True)
    decimals = 5 - int(np.log10(np.ptp(set_up.bounds, axis=0).max()))
    for number, corners in zip(numbers.tolist(), np.split(set_up.triangles[order], starts[1:])):
        area, centroid, shape = describe_face(corners)
        faces.append((number, shape, f"{area:.5g}", place(centroid.round(decimals))))
    return faces


def _scene(set_up: SetUp, faces: list[Face]) -> Scene:
    key = "".join(swatch(colour, name) for name, colour in set_up.regions)
    readings = ["", "", *(name for name, _ in REGIONS.values())]
    return Scene(
        Camera(set_up.bounds, set_up.from_cad),
        set_up.triangles,
        set_up.marks,
        Colouring("regions", set_up.voxels, PALETTE, readings, key),
        set_up.faces,
        {number: f"{shape}; area {area}" for number, shape, area, _ in faces},
    )


def _entries_section(set_up: SetUp) -> str:
    rows = []
    for entry in set_up.entries:
        takes = page.Alarm("nothing") if entry.has_failed else entry.takes
        rows.append((entry.key, entry.name, entry.settings, takes))
    body = page.table(["", "name", "settings", "takes"], rows, "text")
    return page.section("Supports, loads and regions", body) if rows else ""


def write_set_up(folder: Path, title: str, set_up: SetUp) -> None:
    """Write setup.png and setup.html."""
    picture, faces = plotting.png(set_up_figure(set_up)), _faces(set_up)
    with replacing(folder / "setup.png") as partial:
        partial.write_bytes(picture)
    problems = [*set_up.problems, *(each.takes for each in set_up.entries if each.has_failed)]
    parts = [page.paragraph(f"To do: {text}", "bad") for text in dict.fromkeys(problems)]
    parts.append(page.paragraph(set_up.note))
    if set_up.bounds.shape[1] == 3:
        parts.append(viewer_section(_scene(set_up, faces)))
    parts += [page.image(picture, "The set-up"), _entries_section(set_up)]
    if faces:
        listed = page.table(["face", "shape", "area", "centroid"], faces, "text")
        parts.append(page.section("Faces", listed, "Choose them by where = { faces = [1, 2] }."))
    page.write_page(folder / "setup.html", f"Set-up of {title}", parts)
