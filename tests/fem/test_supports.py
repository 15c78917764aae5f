import meshes
import numpy as np
import pytest
from problems import cantilever, write

from hpc_rco import InputError, evaluate

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    ("cells", "supports", "message"),
    [
        ((6, 3), [], "nothing supports"),
        ((6, 3), [{"where": {"x": 0}, "fix": "x"}], "slide along y"),
        ((6, 3), [{"where": {"x": 0, "y": 1}}], r"rotate about \(0, 1\)"),
        (
            (4, 2, 2),
            [{"where": {"x": 0, "y": 0}}],
            r"rotate about the axis \(0, 0, -?1\) through \(0, 0, ",
        ),
        ((6, 3), [{"where": {"x": 0.5}}], r"supports\[0\].where = \{ x = 0.5 \} holds no node"),
        ((6, 3), [{"where": {"z": 0}}], "mesh is 2D"),
        ((6, 3), [{"where": {"x": 7.1, "y": 0}}], "more than a cell outside"),
    ],
)
def test_supports_that_do_not_hold_the_part_are_refused(cells, supports, message):
    with pytest.raises(InputError, match=message):
        evaluate(cantilever(cells, supports=supports))


def two_squares(folder, shift, supports):
    points, [(name, cells)] = meshes.box("quad", [2, 2])
    merged, index = np.unique(np.vstack([points, points + shift]), axis=0, return_inverse=True)
    blocks = [(name, index.ravel()[np.vstack([cells, cells + len(points)])])]
    return {
        "mesh": {"file": write(folder / "two.inp", meshes.deck(merged, blocks))},
        "supports": [{"where": where} for where in supports],
        "loads": [{"where": {"set": "RIGHT"}, "force": [0, 1]}],
    }


@pytest.mark.parametrize(
    ("shift", "motion"), [([3, 0], "slide along x and y"), ([2, 2], r"rotate about \(2, 2\)")]
)
def test_a_loose_or_hinged_body_is_named(folder, shift, motion):
    with pytest.raises(InputError, match=f"the body with element 5 free to {motion}"):
        evaluate(two_squares(folder, shift, [{"x": 0}]))


def test_a_three_hinged_arch_is_held_although_neither_body_is_alone(folder):
    result = evaluate(two_squares(folder, [2, 2], [{"x": 0, "y": 0}, {"x": 4, "y": 2}]))
    assert 0 < result.summary["mean"] < 10
