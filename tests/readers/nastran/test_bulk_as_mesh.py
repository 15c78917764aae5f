"""Under a config with supports, a Nastran file gives its mesh, sets and materials."""

import logging

import meshes
import meshio
import pytest
from beam_decks import warnings
from bulk_data import BEAM, MATERIAL, PUSH, deck, mesh_cards, read
from problems import write

import hpc_rco
from hpc_rco.errors import InputError
from hpc_rco.mesh.unstructured.digests import _hashed, _of_the_first_release
from hpc_rco.readers.meshes.elements import Elements, collect

UNSUPPORTED = ["GRAV,2,,9.81,1.", "SPC,1,9,1,0.1", "RBE3,8,,1,123,1.,123,17,18", "CELAS2,9,1.,1,1"]


def test_conditions_are_left_out_with_a_note_and_stiffness_with_a_warning(folder, caplog):
    caplog.set_level(logging.INFO)
    mesh = read(folder, deck([*BEAM, PUSH, *UNSUPPORTED], "TEMP = 3"), {"supports"})
    assert (len(mesh.supports), mesh.steps, mesh.rigid_bodies) == (0, {}, [])
    assert {key: set(values) for key, values in mesh.properties.items()} == {
        "young": {200},
        "poisson": {0.25},
    }
    assert "and not its SPC1, FORCE, GRAV, SPC" in caplog.text
    assert [text.split(": ")[-1].split()[0] for text in warnings(caplog)] == ["RBE3", "CELAS2"]


@pytest.mark.parametrize("grid", [{}, {"cell_size": 1}])
def test_a_bar_under_the_configs_conditions_stretches_by_the_files_modulus(folder, grid):
    write(folder / "m.bdf", deck([*BEAM, PUSH, *UNSUPPORTED]))
    config = {
        "mesh": {"file": str(folder / "m.bdf"), **grid},
        "supports": [{"where": {axis: 0}, "fix": axis} for axis in "xyz"],
        "loads": [{"where": {"x": 4}, "force": [10, 0, 0]}],
    }
    assert hpc_rco.evaluate(config).compliances == pytest.approx([10**2 * 4 / 200])


def test_a_config_with_a_modulus_needs_no_material_of_the_file(folder):
    text = deck([*mesh_cards(), MATERIAL[0], "MAT9,7"])
    assert read(folder, text, {"supports", "young"}).properties == {}
    with pytest.raises(InputError, match=r"MAT9 7 is not supported.*material\.young"):
        read(folder, text, {"supports"})


@pytest.mark.parametrize("name", ["quad", "tetra10", "hexahedron20"])
def test_the_digest_is_that_of_meshios_reading_so_that_its_runs_resume(folder, name):
    points, blocks = meshes.box(name, [2, 1] if name == "quad" else [2, 1, 1])
    if name == "quad":
        cards = [["GRID", n, "", *point, 0.0] for n, point in enumerate(points.tolist(), 1)]
        cards += [["CQUAD4", n, 1, *nodes] for n, nodes in enumerate(blocks[0][1] + 1, 1)]
    else:
        cards = [*mesh_cards(points, blocks), ["CTRIA3", 90, 2, 1, 2, 3]]
    cards += [*MATERIAL, ["CBAR", 91, 3, 1, 2, 0.0, 0.0, 1.0], ["SET3", 4, "GRID", 1]]
    ours = read(folder, deck(cards, form="small"), {"supports", "young"})
    theirs = meshio.read(folder / "part.bdf")
    lists = [
        Elements(block.type, block.data, tags, {f"nastran:ref={tags[0]}": slice(None)})
        for block, tags in zip(theirs.cells, theirs.cell_data["nastran:ref"])
    ]
    expected = collect(theirs.points, theirs.points_id, lists)
    assert _hashed(_of_the_first_release(ours)) == _hashed(_of_the_first_release(expected))
    assert set(expected.groups) <= set(ours.groups)
