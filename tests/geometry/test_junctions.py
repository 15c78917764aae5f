"""T-junctions and cracks close with no face doubled, and shells that touch have no gap."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from solids import binary_stl, brick, quartered, rod, stl, tube

import hpc_rco
from hpc_rco.geometry.edges import Edges
from hpc_rco.geometry.surface import area_vectors, unit
from hpc_rco.readers.surfaces.loading import read_solid

BAR = brick([0, 0, 0], [6, 3, 2])


def finer(triangles, chosen):
    return np.concatenate([np.delete(triangles, chosen, axis=0), quartered(triangles[chosen])])


def is_manifold(surface):
    return (Edges.of(surface.facets).sharing() == 2).all()


@pytest.mark.parametrize("seed", range(6))
def test_t_junctions_anywhere_leave_the_area_and_the_volume(folder, caplog, seed):
    random, triangles = np.random.default_rng(seed), BAR
    for _ in range(4):
        triangles = finer(triangles, np.flatnonzero(random.random(len(triangles)) < 0.4))
    tilted = triangles @ Rotation.from_rotvec(random.normal(size=3)).as_matrix() + 20
    (folder / "a.stl").write_bytes(binary_stl(tilted))  # in single precision
    surface = read_solid(folder / "a.stl", "where")
    assert (surface.volume(), surface.area()) == pytest.approx((36, 72), rel=1e-5)
    assert is_manifold(surface)
    assert not caplog.messages


def test_a_pressure_on_a_face_with_t_junctions_all_round_acts_once(folder):
    config = {
        "mesh": {"file": stl(folder, finer(BAR, [10, 11])), "cell_size": 1},
        "material": {"young": 1.0, "poisson": 0.0},
        "supports": [{"where": {"x": 0}}],
        "loads": [{"where": {"x": 6}, "pressure": 2}],
    }
    assert hpc_rco.evaluate(config).compliances == pytest.approx([2**2 * 6 * 6])  # p^2 A L / E


@pytest.mark.parametrize("sides", [48, 72, 25])
def test_a_crack_along_a_curve_is_filled_and_the_face_is_not_doubled(folder, sides):
    wall, ends = rod(3, 1, 24)[:48], rod(3, 1, sides)[2 * sides :]
    surface = read_solid(stl(folder, wall, ends), "where")
    assert surface.volume() == pytest.approx(12 * 9 * np.sin(np.pi / 12), rel=1e-2)
    assert surface.area() == pytest.approx(2 * np.pi * (9 + 3), rel=2e-2)


def bare_area_of_the_fit(surface):
    corners = surface.corners
    vectors = area_vectors(corners)
    areas, normals, middles = np.linalg.norm(vectors, axis=1), unit(vectors), corners.mean(axis=1)
    in_fit = (np.hypot(*middles.T[:2]) < 3.5) & (abs(normals[:, 2]) < 0.5)
    return (areas * surface.exposure(middles, normals))[in_fit].sum()


def test_a_bush_buries_its_bore_whatever_their_triangles_and_a_clearance_stays(folder):
    tight = read_solid(stl(folder, tube(3, 5, 2, 40), rod(3, 2, 31)), "where")
    assert bare_area_of_the_fit(tight) == 0
    assert tight.bounds == pytest.approx(np.array([[-5, -5, 0], [5, 5, 2]]))
    loose = read_solid(stl(folder, tube(3, 5, 2, 40), rod(2.98, 2, 31), name="b.stl"), "where")
    assert bare_area_of_the_fit(loose) == pytest.approx(2 * np.pi * 5.98 * 2, rel=2e-3)
