"""The working set of a worst case keeps the scenarios' multipliers, and leads to the optimum."""

import numpy as np
import pytest
from scipy import optimize, sparse

from hpc_rco.optimizers.working_set import CAPACITY, WorkingSet

COUNT = 30


def single(*scenarios, count=COUNT):
    return sparse.identity(count, format="csr")[list(scenarios)]


def by_scenario(working):
    """The multiplier of each row that is one scenario."""
    rows = working.rows.toarray()
    return {row.argmax(): m for row, m in zip(rows, working.multipliers) if row.max() == 1}


def test_a_new_row_enters_once_and_idle_and_a_known_one_keeps_its_multiplier():
    working = WorkingSet(single(3, 5, 6), np.array([0.7, 0.3, 0]))
    working.admit(single(8, 5, 8), np.arange(COUNT))
    assert len(working.multipliers) == 4
    assert by_scenario(working) == {3: 0.7, 5: 0.3, 6: 0, 8: 0}


def test_a_full_set_drops_the_idle_rows_that_are_furthest_from_the_worst():
    multipliers = np.zeros(CAPACITY)
    multipliers[0] = 1  # of the least scenario, which must stay all the same
    working = WorkingSet(single(*range(CAPACITY)), multipliers)
    working.admit(single(29, 28), np.arange(COUNT))
    assert by_scenario(working) == {0: 1} | dict.fromkeys([*range(3, CAPACITY), 28, 29], 0)


def test_the_weakest_active_rows_merge_into_their_weighted_mean():
    working = WorkingSet(single(*range(CAPACITY)), np.arange(1.0, CAPACITY + 1))
    working.admit(single(29), np.arange(COUNT))
    assert by_scenario(working) == {29: 0} | {n: n + 1 for n in range(2, CAPACITY)}
    assert working.multipliers[-1] == 1 + 2
    assert working.rows[-1].toarray()[0] == pytest.approx([1 / 3, 2 / 3] + [0] * (COUNT - 2))


@pytest.mark.parametrize("tail", [1, 4], ids=["max", "cvar"])
def test_admitting_changes_no_gradient_of_the_lagrangian_and_keeps_every_row_valid(tail):
    """That gradient is `multipliers @ rows @ dC`. A valid row sums to 1, and is below its caps."""
    random = np.random.default_rng(0)
    working = WorkingSet(single(), np.zeros(0))
    for _ in range(40):
        values = random.random(COUNT)
        order = np.argsort(-values)
        candidates = np.zeros((4, COUNT))
        for n, row in enumerate(candidates):
            row[order[n : n + tail]] = 1 / tail
        before = working.multipliers @ working.rows.toarray()
        working.admit(sparse.csr_matrix(candidates), values)
        rows = working.rows.toarray()
        assert working.multipliers @ rows == pytest.approx(before, abs=1e-12)
        assert len(rows) <= CAPACITY and rows.sum(axis=1) == pytest.approx(1)
        assert rows.min() >= 0 and rows.max() <= 1 / tail + 1e-12
        assert (rows @ values).max() == pytest.approx(values[order[:tail]].mean())
        working.multipliers = random.random(len(rows)) * (random.random(len(rows)) < 0.9)


def test_the_set_finds_the_smallest_circle_around_many_points():
    """C is the squared distance to a point. The three outer ones are an acute triangle.

    So the least largest C is that of their circumcircle, and its multipliers are the barycentric
    coordinates of the centre, which go as sin(2 A) for the angle A at each corner.
    """
    random = np.random.default_rng(0)
    turns = np.append(np.radians([0, 100, 220]), random.uniform(0, 2 * np.pi, 500))
    radii = np.append(np.ones(3), random.uniform(0, 0.99, 500))
    points = radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    working, centre = WorkingSet(single(count=len(points)), np.zeros(0)), np.array([3.0, 2])
    for _ in range(10):
        values = ((points - centre) ** 2).sum(axis=1)
        working.admit(single(*np.argsort(-values)[:6], count=len(points)), values)
        means, squares = working.rows @ points, working.rows @ radii**2
        dual = optimize.minimize(
            lambda m, means, squares: ((m @ means) ** 2).sum() - m @ squares,
            np.full(len(means), 1 / len(means)),
            args=(means, squares),
            bounds=[(0, 1)] * len(means),
            constraints={"type": "eq", "fun": lambda m: m.sum() - 1},
            tol=1e-14,
        )
        working.multipliers, centre = dual.x, dual.x @ means
    expected = np.sin(np.radians([120, 140, 100]))  # twice an angle is the arc that faces it
    assert centre == pytest.approx([0, 0], abs=1e-6)
    assert (working.multipliers @ working.rows)[:3] == pytest.approx(
        expected / expected.sum(), 1e-5
    )
