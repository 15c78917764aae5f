"""Which of a 3MF or STEP file's shapes are material, and in what unit."""

import re
import subprocess
import zipfile

import numpy as np
import pytest
from solids import brick, grid_of, stl, volume

from hpc_rco.config.regions import Region
from hpc_rco.errors import InputError
from hpc_rco.mesh.regions import select_cells
from hpc_rco.verification import gmsh

BAR = brick([0, 0, 0], [8, 4, 4])  # a volume of 128
WINDOW = brick([2, 1, -1], [5, 3, 5])  # 36, of which 24 are in the bar
CORE = brick([3, 1, 1], [4, 3, 3])  # 4, within both
CAD_BAR, CAD_CORE = "Box(1) = {0, 0, 0, 8, 4, 4};", "Box(2) = {3, 1, 1, 1, 2, 2};"
PRUSA, BAMBU = "Metadata/Slic3r_PE_model.config", "Metadata/model_settings.config"


def mesh(number, *shells, attributes="", metadata=""):
    points = np.concatenate(shells).reshape(-1, 3)
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in points)
    rows = "".join(
        f'<triangle v1="{n}" v2="{n + 1}" v3="{n + 2}"/>' for n in range(0, len(points), 3)
    )
    body = f"<mesh><vertices>{vertices}</vertices><triangles>{rows}</triangles></mesh>"
    return f'<object id="{number}" {attributes}>{metadata}{body}</object>'


def group(number, *components):
    rows = "".join(f"<component {attributes}/>" for attributes in components)
    return f'<object id="{number}"><components>{rows}</components></object>'


def model(objects, *items, unit="millimeter"):
    build = "".join(f'<item objectid="{number}"/>' for number in items)
    return f'<model unit="{unit}"><resources>{objects}</resources><build>{build}</build></model>'


def package(path, root, others=None):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in {"3D/3dmodel.model": root, **(others or {})}.items():
            archive.writestr(name, text)
    return path


def prusa_settings(*kinds):
    volumes = "".join(
        f'<volume firstid="{12 * n}" lastid="{12 * n + 11}">'
        f'<metadata type="volume" key="volume_type" value="{kind}"/></volume>'
        for n, kind in enumerate(kinds)
    )
    return {PRUSA: f'<config><object id="1">{volumes}</object></config>'}


def bambu_settings(*parts):
    rows = "".join(f'<part id="{number}" subtype="{kind}"/>' for number, kind in parts)
    return {BAMBU: f'<config><object id="9">{rows}</object></config>'}


@pytest.mark.parametrize(
    "second, prusa, bambu, expected",
    [
        (WINDOW, "ModelPart", "normal_part", 140),
        (WINDOW, "NegativeVolume", "negative_part", 104),
        (CORE, "NegativeVolume", "negative_part", 124),
        (CORE, "ModelPart", "normal_part", 128),
        (WINDOW, "ParameterModifier", "modifier_part", 128),
        (WINDOW, "SupportEnforcer", "support_enforcer", 128),
        (WINDOW, "SupportBlocker", "support_blocker", 128),
    ],
)
def test_a_slicers_volume_adds_cuts_or_does_nothing(folder, second, prusa, bambu, expected):
    settings = prusa_settings("ModelPart", prusa)
    file = package(folder / "a.3mf", model(mesh(1, BAR, second), 1), settings)
    assert volume(grid_of(file)) == pytest.approx(expected)
    kind = "model" if bambu == "normal_part" else "other"
    others = bambu_settings((1, "normal_part"), (2, bambu))
    others["3D/Objects/a.model"] = model(
        mesh(1, BAR) + mesh(2, second, attributes=f'type="{kind}"')
    )
    parts = group(9, *(f'p:path="/3D/Objects/a.model" objectid="{n}"' for n in (1, 2)))
    file = package(folder / "b.3mf", model(parts, 9), others)
    assert volume(grid_of(file)) == pytest.approx(expected)


def test_a_negative_volume_cuts_only_what_its_object_lists_before_it_in_every_copy(folder):
    copy = group(2, 'objectid="1" transform="-1 0 0 0 1 0 0 0 1 0 9 0"')
    objects = mesh(1, BAR, WINDOW, CORE) + copy + mesh(3, CORE + [1, 0, 0])
    settings = prusa_settings("ModelPart", "NegativeVolume", "ModelPart")
    file = package(folder / "a.3mf", model(objects, 1, 2, 3), settings)
    assert volume(grid_of(file)) == pytest.approx(2 * (104 + 4) + 4)


def test_components_that_share_a_mesh_have_their_own_roles(folder):
    parts = group(9, 'objectid="1"', 'objectid="1" transform="1 0 0 0 1 0 0 0 1 6 0 0"')
    settings = bambu_settings((1, "normal_part"), (1, "negative_part"))
    file = package(folder / "a.3mf", model(mesh(1, BAR) + parts, 9), settings)
    assert volume(grid_of(file)) == pytest.approx(96)


@pytest.mark.parametrize(
    "objects, expected",
    [
        (mesh(9, BAR, CORE), 128),
        (mesh(9, BAR, CORE[:, ::-1]), 124),
        (mesh(9, BAR[:, ::-1], CORE), 124),
        (mesh(1, BAR) + mesh(2, WINDOW, attributes='type="other"'), 128),
        (
            mesh(1, BAR)
            + mesh(2, WINDOW, metadata='<metadata name="cura:infill_mesh">True</metadata>'),
            128,
        ),
    ],
    ids=["nested", "cavity", "inside out", "other", "cura"],
)
def test_a_3mf_builds_only_what_faces_outward_and_is_a_model(folder, objects, expected):
    if 'id="9"' not in objects:
        objects += group(9, 'objectid="1"', 'objectid="2"')
    assert volume(grid_of(package(folder / "a.3mf", model(objects, 9)))) == pytest.approx(expected)


@pytest.mark.parametrize(
    "kinds, message",
    [
        (["ModelPart", "Seam"], "marks a volume as 'Seam'"),
        (["ModelPart"], "do not match the 24 triangles"),
        (["ModelPart", "NegativeVolume"], "leave nothing"),
        (["ParameterModifier", "SupportBlocker"], "builds no part"),
    ],
)
def test_slicer_settings_that_give_no_part_are_refused(folder, kinds, message):
    with pytest.raises(InputError, match=message):
        grid_of(package(folder / "a.3mf", model(mesh(1, CORE, BAR), 1), prusa_settings(*kinds)))


@pytest.mark.mpi
def test_a_regions_body_is_converted_to_the_parts_unit_if_both_declare_one(folder, comm):
    if comm.rank == 0:
        package(folder / "part.3mf", model(mesh(1, BAR), 1))
        package(folder / "inch.3mf", model(mesh(1, WINDOW / 25.4), 1, unit="inch"))
        package(folder / "plain.3mf", model(mesh(1, WINDOW), 1, unit="inch"))
    plain = stl(folder, BAR), stl(folder, WINDOW, name="window.stl")
    comm.barrier()
    for part, body in [("part.3mf", "inch.3mf"), ("part.3mf", plain[1]), (plain[0], "plain.3mf")]:
        cells = select_cells(grid_of(folder / part), Region(body=str(folder / body)), "void")
        assert comm.allreduce(cells.sum()) == 24


@pytest.fixture
def step(folder):
    """Writes a.step from lines of Gmsh's language, and gives its text."""
    pytest.importorskip("cascadio")
    pytest.importorskip("gmsh")

    def written(*lines):
        script = ['SetFactory("OpenCASCADE");', *lines, 'Save "a.step";\n']
        (folder / "a.geo").write_text("\n".join(script))
        subprocess.run([*gmsh.command(), str(folder / "a.geo"), "-"], check=True, timeout=60)
        return (folder / "a.step").read_text()

    return written


def solids_in(text):
    return [line.split()[0] for line in text.splitlines() if "= MANIFOLD_SOLID_BREP" in line]


def test_a_steps_solid_inside_another_is_material_and_a_void_is_not(step, folder, caplog):
    text = step(CAD_CORE)
    text = re.sub(r"#(\d+)", lambda number: f"#{int(number[1]) + 10_000}", text)
    entities = [e for e in re.findall(r"#\d+ = [^;]*;", text) if not re.search("PRODUCT|SHAPE", e)]
    (core,), text = solids_in(text), step(CAD_BAR)
    (bar,) = solids_in(text)
    text = text.replace(f",{bar})", f",{bar},{core})")  # both are of one product
    (folder / "b.step").write_text(text.replace("DATA;", "\n".join(["DATA;", *entities])))
    grid = grid_of(folder / "b.step")
    assert list(grid.envelope.bodies.values()) == [range(1, 13)]
    assert volume(grid) == pytest.approx(128)
    cut = "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
    assert "WITH_VOIDS" in step(CAD_BAR, CAD_CORE, cut)
    assert volume(grid_of(folder / "a.step")) == pytest.approx(124)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_sheet_beside_a_steps_solid_is_left_out(step, folder, caplog):
    step(CAD_BAR, "Rectangle(99) = {-5, -5, 2, 20, 20};")
    assert volume(grid_of(folder / "a.step")) == pytest.approx(128)
    assert "left out the bodies that are sheets" in caplog.text


@pytest.mark.parametrize(
    "holder, is_solid",
    [
        ("STYLED_ITEM('',(#9002),{})", True),
        ("PRESENTATION_LAYER_ASSIGNMENT('a','',({}))", True),
        ("STYLED_ITEM('',(#9002),#11)", False),
    ],
)
def test_a_hidden_solid_is_told_of(step, folder, caplog, holder, is_solid):
    text = step(CAD_BAR, CAD_CORE)
    added = f"#9001={holder.format(solids_in(text)[1])};\n#9003=INVISIBILITY((#9001));\n"
    added += "#9002=PRESENTATION_STYLE_ASSIGNMENT((NULL_STYLE(.NULL.)));\nENDSEC;\nEND-ISO"
    (folder / "b.step").write_text(text.replace("ENDSEC;\nEND-ISO", added))
    assert volume(grid_of(folder / "b.step")) == pytest.approx(128)
    assert ("marks 1 of its solids as hidden" in caplog.text) == is_solid


def test_a_step_body_in_a_unit_with_no_name_in_3mf_is_converted(step, folder):
    (folder / "dm.step").write_text(step(CAD_BAR).replace(".MILLI.", ".DECI."))
    part = package(folder / "a.3mf", model(mesh(1, 10 * BAR + [20, 0, 0]), 1, unit="centimeter"))
    cells = select_cells(grid_of(part, 10.0), Region(body=str(folder / "dm.step")), "void")
    assert cells.sum() == 6 * 4 * 4
