"""Surface files as people have them: every format, with the faults that can be repaired."""

import struct
import sys
import zipfile

import numpy as np
import pytest
from solids import binary_stl, brick, grid_of, stl, text_stl, tube, volume

import hpc_rco
from hpc_rco.cli.listing import print_bodies
from hpc_rco.config.loading import named_files
from hpc_rco.config.regions import Region
from hpc_rco.errors import InputError
from hpc_rco.loads.patterns import spread
from hpc_rco.mesh.regions import select_cells
from hpc_rco.problem.meshing import build_mesh

BRICK = brick([0, 0, 0], [4, 3, 2])
HOLLOW = brick([1, 1, 0.5], [2.5, 2, 1.5])
#: An L of area 5, which a fan from its first corner would fold, as a prism of height 2.
ELL = [(3, 0), (3, 1), (1, 1), (1, 3), (0, 3), (0, 0)]
POINTS = [(x, y, z) for z in (0, 2) for x, y in ELL]
POLYGONS = [[0, 5, 4, 3, 2, 1], [6, 7, 8, 9, 10, 11]]
POLYGONS += [[n, (n + 1) % 6, (n + 1) % 6 + 6, n + 6] for n in range(6)]


def obj(name="ell", shift=0):
    lines = [f"o {name}", *(f"v {x + shift} {y} {z}" for x, y, z in POINTS), "vn 0 0 1"]
    lines += ["f " + " ".join(f"{n - 12}//1" for n in polygon) for polygon in POLYGONS]
    return "\n".join(lines).encode() + b"\n"


def ply(form):
    header = (
        f"ply\nformat {form} 1.0\ncomment an L\nelement vertex 12\nproperty float x\n"
        "property float y\nproperty double z\nproperty uchar red\nelement face 8\n"
        "property list uchar int vertex_indices\nend_header\n"
    )
    rows = [("ffdB", (*point, 7)) for point in POINTS]
    rows += [(f"B{len(polygon)}i", (len(polygon), *polygon)) for polygon in POLYGONS]
    if form == "ascii":
        return (header + "".join(" ".join(map(str, row)) + "\n" for _, row in rows)).encode()
    order = "<" if "little" in form else ">"
    return header.encode() + b"".join(struct.pack(order + kinds, *row) for kinds, row in rows)


def threemf(path, objects, items, start=""):
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in BRICK.reshape(-1, 3))
    triangles = "".join(f'<triangle v1="{n}" v2="{n + 1}" v3="{n + 2}"/>' for n in range(0, 36, 3))
    mesh = f"<mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh>"
    resources = f'<resources><object id="1" name="brick">{mesh}</object>{objects}</resources>'
    with zipfile.ZipFile(path, "w") as archive:
        model = f"{start}<model>{resources}<build>{items}</build></model>"
        archive.writestr("3D/3dmodel.model", model)
    return path


def area(grid):
    return grid.envelope.surface.area()


@pytest.mark.parametrize(
    "name, content, expected",
    [
        ("a.stl", binary_stl(BRICK), (24, 52)),
        ("a.STL", binary_stl(BRICK, b"solid and yet binary"), (24, 52)),
        ("a.stl", text_stl(BRICK).upper().replace("\n", "\r\n").encode("utf-16"), (24, 52)),
        ("a.stl", text_stl(BRICK / 2).replace(".", ",").encode(), (3, 13)),
        ("a.obj", obj(), (10, 34)),
        ("a.ply", ply("ascii"), (10, 34)),
        ("a.ply", ply("binary_little_endian"), (10, 34)),
        ("a.ply", ply("binary_big_endian"), (10, 34)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_format_gives_the_volume_and_the_area(folder, caplog, name, content, expected):
    (folder / name).write_bytes(content)
    grid = grid_of(folder / name, 0.7)
    assert (volume(grid), area(grid)) == pytest.approx(expected)
    assert not caplog.messages


def test_a_3mf_places_its_components_and_bodies_chooses_among_them(folder):
    mirrored = '<component objectid="1" transform="-1 0 0 0 1 0 0 0 2 -3 0 0"/>'
    objects = f'<object id="2"><components>{mirrored}</components></object>'
    items = '<item objectid="1"/><item objectid="2" transform="1 0 0 0 1 0 0 0 1 0 5 0"/>'
    file = threemf(folder / "a.3mf", objects, items)
    assert volume(grid_of(file)) == pytest.approx(72)
    second = grid_of(file, mesh={"bodies": ["brick#2"]})
    assert second.bounds.tolist() == [[-7, 5, 0], [-3, 8, 4]]
    with pytest.raises(InputError, match=r"no body 'brik'; did you mean 'brick'"):
        grid_of(file, mesh={"bodies": ["brik"]})


def test_the_objects_of_an_obj_are_bodies_or_patches_of_one(folder):
    (folder / "a.obj").write_bytes(obj("left") + obj("right", 6))
    assert grid_of(folder / "a.obj", mesh={"bodies": ["right"]}).bounds[0, 0] == 6
    (folder / "b.obj").write_bytes(obj().replace(b"\nf -6", b"\no lid\nf -6"))
    assert volume(grid_of(folder / "b.obj")) == pytest.approx(10)


def flipped(triangles, which):
    triangles = triangles.copy()
    triangles[which] = triangles[which, ::-1]
    return triangles


def split_once(triangles):
    """The first triangle in two, which leaves a T-junction."""
    a, b, c = triangles[0]
    return np.concatenate([[[a, (a + b) / 2, c], [(a + b) / 2, b, c]], triangles[1:]])


@pytest.mark.parametrize(
    "shells, expected, repair",
    [
        ([flipped(BRICK, [0, 3, 4])], 24, "turned 3 flipped triangles"),
        ([BRICK[:, ::-1]], 24, "turned 1 shell right side out"),
        ([BRICK, BRICK[:3], BRICK[5:6, ::-1]], 24, "dropped 4 doubled triangles"),
        ([BRICK, BRICK[:, ::-1]], 24, "dropped 12 doubled triangles"),
        ([BRICK[1:]], 24, "filled 1 hole"),
        ([brick([0, 0, 0], [9, 1, 1])[:-2]], 9, "filled 1 hole, the largest with an area of 1 "),
        ([BRICK, [[[6, 0, 0], [7, 0, 0], [6, 1, 0]]]], 24, "dropped 1 loose sheet"),
        ([BRICK, brick([1, 1, 2], [2, 2, 3])[2:]], 25, "filled 1 hole"),
        ([BRICK, HOLLOW], 22.5, "wholly inside another to be hollow"),
        ([BRICK, HOLLOW[:, ::-1]], 22.5, None),
        ([split_once(BRICK)], 24, None),
        ([BRICK + np.random.default_rng(0).uniform(0, 1e-6, BRICK.shape)], 24, None),
        ([BRICK, [[[0, 0, 0], [0, 0, 0], [1, 1, 1]]]], 24, None),
        ([BRICK, brick([4, 0, 0], [6, 3, 2])], 36, None),
        ([BRICK, brick([4, 0, 0], [6, 3, 2])[:, ::-1] * [1, -1, 1] + [0, 3, 0]], 36, None),
        ([BRICK, brick([4, 3, 0], [6, 5, 2])], 32, None),
    ],
)
def test_a_faulty_surface_is_repaired_and_the_repair_is_told(
    folder, caplog, shells, expected, repair
):
    assert volume(grid_of(stl(folder, *shells), 0.23)) == pytest.approx(expected, rel=1e-5)
    assert [repair in message for message in caplog.messages] == ([True] if repair else [])


@pytest.mark.parametrize("start", [0, 2.5])
def test_shells_that_overlap_count_once_and_their_buried_faces_are_no_surface(folder, start):
    grid = grid_of(stl(folder, brick([0, 0, 0], [4, 3, 2.5]), brick([start, 0, 0], [6, 3, 2.5])))
    assert volume(grid) == pytest.approx(45)
    weights = spread(grid, Region(z=2.5), "where")[grid.owned]
    assert weights @ grid.points()[grid.owned] == pytest.approx([3, 1.5, 2.5])
    weights = spread(grid, Region(x=[2.2, 6], y=[1, 2], z=[1, 2]), "where")
    assert np.unique(grid.points()[weights != 0, 0]).tolist() == [6]


def moebius():
    turn = np.linspace(0, np.pi, 13)[:, None]
    ring = np.hstack([np.cos(2 * turn), np.sin(2 * turn), 0 * turn])
    across = np.cos(turn) * ring + np.sin(turn) * [0, 0, 1]
    left, right = (3 * ring + across).round(9), (3 * ring - across).round(9)
    pairs = [left[:-1], right[:-1], left[1:]], [right[:-1], right[1:], left[1:]]
    return np.concatenate([np.stack(corners, axis=1) for corners in pairs])


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.stl", binary_stl(BRICK[2:]), r"not a closed solid.* around \(2, 1.5, 0\)"),
        ("a.stl", binary_stl(BRICK[-2:]), "encloses no volume"),
        ("a.stl", binary_stl(moebius()), "one-sided"),
        ("a.stl", binary_stl(BRICK)[:-50], "cut short"),
        ("a.stl", text_stl(BRICK).encode()[:-200], "cut short"),
        ("a.stl", binary_stl(BRICK * [1, np.nan, 1]), "not a finite number"),
        ("a.stl", binary_stl([]), "holds no triangles"),
        ("a.stl", b"", "is empty"),
        ("a.stl", b"<html>", "is no STL file"),
        ("a.obj", obj() + b"f 1 2 40\n", "vertex that does not exist"),
        ("a.obj", obj() + b"v 1 2\n", "line 23 is not a vertex"),
        ("a.ply", ply("binary_little_endian")[:-9], "damaged or cut short"),
        ("a.ply", ply("ascii").replace(b"face 8", b"face 7"), "more data than its header"),
        ("a.ply", ply("ascii").replace(b"element face", b"element edge"), "point cloud"),
        ("a.ply", ply("ascii").replace(b"face 8", b"face 99999999999"), "more than 5,000,000"),
        ("a.3mf", b"PK", "damaged or cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_a_solid_is_refused_with_the_reason(folder, name, content, message):
    (folder / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        grid_of(folder / name)


def test_a_3mf_that_would_grow_without_end_is_refused(folder):
    def holding(number, inner):
        components = f'<component objectid="{inner}"/>' * 2
        return f'<object id="{number}"><components>{components}</components></object>'

    doubling = "".join(holding(n + 1, n) for n in range(1, 40))
    for objects, start, message in [
        (holding(40, 40), "", "hold themselves"),
        (doubling, "", "more than 5,000 bodies"),
        (holding(40, 1), '<!DOCTYPE model [<!ENTITY a "b">]>', "DOCTYPE"),
    ]:
        with pytest.raises(InputError, match=message):
            grid_of(threemf(folder / "a.3mf", objects, '<item objectid="40"/>', start))


def test_a_flat_surface_file_is_a_2d_mesh(folder):
    file = stl(folder, BRICK[:2])
    assert (grid_of(file, None).cell_count, grid_of(file, 1.0).cell_count) == (2, 12)


def test_a_body_selects_on_a_box_and_its_path_is_the_configs(folder, comm):
    (folder / "shapes").mkdir()
    stl(folder / "shapes", tube(0.5, 3, 2, 24) + [4, 4, -1], name="boss.stl")
    text = '[mesh]\ncells = [8, 8]\n[design]\nsolid = [{ x = 1 }, { body = "shapes/boss.stl" }]'
    (folder / "a.toml").write_text(text)
    config = hpc_rco.load_config(folder / "a.toml")
    assert named_files(config) == {"design.solid[1].body": folder / "shapes/boss.stl"}
    grid = build_mesh(comm, config)[0]
    inside = np.linalg.norm(grid.centroids() - 4, axis=1) < 3
    assert (select_cells(grid, config.design.solid[1], "solid") == inside).all()


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    """A plate with a hole, and a pin beside it."""
    pytest.importorskip("cascadio")
    gmsh = pytest.importorskip("gmsh")
    path = tmp_path_factory.mktemp("step") / "plate.step"
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    shapes.cut(
        [(3, shapes.addBox(0, 0, 0, 10, 6, 2))], [(3, shapes.addCylinder(7, 3, 0, 0, 0, 2, 2))]
    )
    shapes.addCylinder(20, 3, 0, 0, 0, 5, 1)
    shapes.synchronize()
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def test_check_lists_a_steps_faces_and_a_region_takes_them_by_number(step, caplog):
    caplog.set_level("INFO")
    print_bodies(hpc_rco.make_config({"mesh": {"file": step}}).mesh)
    assert '"1": faces 1 to 7; x = [0, 10], y = [0, 6], z = [0, 2]' in caplog.text
    (row,) = [row for row in caplog.messages if "hollow cylinder of radius 2 along z" in row]
    grid = grid_of(step, mesh={"bodies": ["1"]})
    assert volume(grid) == pytest.approx(2 * (60 - 4 * np.pi), rel=2e-3)
    weights = spread(grid, Region(faces=[int(row.split()[0])], z=[0, 1]), "where")
    assert weights[grid.owned] @ grid.points()[grid.owned] == pytest.approx([7, 3, 0.5], abs=1e-4)
    for face, message in ((8, "of the body '2'"), (11, "lists faces 1 to 10")):
        with pytest.raises(InputError, match=message):
            spread(grid, Region(faces=[face]), "where")


@pytest.mark.parametrize(
    "unit",
    [
        "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT($,.METRE.) )",
        "( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) )",
    ],
)
def test_a_step_is_read_in_the_unit_that_it_declares(step, folder, unit):
    millimetre = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"
    inch = (
        f"#9001=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);\n#9002={millimetre};\n"
        "#9003=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\nENDSEC;\nEND-ISO"
    )
    text = step.read_text()
    assert millimetre in text
    (folder / "a.stp").write_text(text.replace(millimetre, unit).replace("ENDSEC;\nEND-ISO", inch))
    bounds = grid_of(folder / "a.stp").envelope.surface.bounds
    assert bounds == pytest.approx(np.array([[0, 0, 0], [21, 6, 5]]), abs=1e-4)


def test_a_missing_extra_is_named_with_its_command(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "cascadio", None)
    (folder / "a.step").write_text("ISO-10303-21;")
    with pytest.raises(InputError, match=r"extra \[cad\].*pip install cascadio"):
        grid_of(folder / "a.step")
