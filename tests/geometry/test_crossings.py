import numpy as np

from hpc_rco.geometry.crossings import _balls, _touching


def test_the_walls_of_a_thick_sheet_are_compared_with_their_neighbours_only():
    """A fence of 500 triangles that are 1 wide and 1,000 tall."""
    corners = np.array([[[x, 0, 0], [x + 1, 1, 0], [x, 0, 1000]] for x in range(500)], float)
    first, second = np.hstack(list(_touching(*_balls(corners))))
    apart = np.abs(first - second)
    assert (apart == 1).sum() == 2 * 499
    assert apart.max() <= 2
