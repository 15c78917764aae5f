import numpy as np
import pytest
from scipy.optimize import minimize

from hpc_rco.helpers.arrays import share
from hpc_rco.optimizers.mma import Constraint, MmaState, kkt_residual, mma_step

pytestmark = pytest.mark.mpi


def solve(comm, functions, x, iterations=80):
    """`functions(x)` gives the constraints' values and all gradients, for the whole x."""
    mine = share(len(x), comm.size, comm.rank)
    state = MmaState.fresh(len(x[mine]))
    for _ in range(iterations):
        values, (objective, *gradients) = functions(x)
        constraints = [Constraint(value, g[mine]) for value, g in zip(values, gradients)]
        moved = mma_step(comm, state, x[mine], objective[mine], constraints)
        residual = kkt_residual(comm, x[mine], objective[mine], constraints)
        x = np.concatenate(comm.allgather(moved))
    return x, residual


def test_svanbergs_cantilever(comm):
    """The first problem of his 1987 paper, with the variables divided by 10."""
    c = np.array([61, 37, 19, 7, 1]) / 1000
    x, residual = solve(
        comm, lambda x: ([c @ x**-3 - 1], [np.full(5, 0.624), -3 * c / x**4]), np.full(5, 0.5)
    )
    assert 10 * x == pytest.approx([6.016, 5.309, 4.494, 3.502, 2.153], abs=1e-3)
    assert residual < 1e-3


@pytest.mark.parametrize("count", [2, 50, 5000])
def test_material_is_shared_by_square_roots_on_any_mesh(comm, count):
    """The least sum of c / x at a given mean has x proportional to sqrt(c)."""
    c = np.linspace(1, 4, count)
    x, _ = solve(
        comm,
        lambda x: (
            [x.mean() / 0.3 - 1],
            [-c / x**2 / (c / x).sum(), np.full(count, 1 / 0.3 / count)],
        ),
        np.full(count, 0.9),
        40,
    )
    assert x == pytest.approx(0.3 * np.sqrt(c) / np.sqrt(c).mean(), rel=1e-3)


def test_several_constraints_from_an_infeasible_start_match_slsqp(comm):
    random = np.random.default_rng(1)
    c, rows = random.uniform(0.1, 3, 12), random.random((4, 12)) / 2
    rows[2], rows[3] = rows[0], rows[3] / 9  # one repeats another, and one is never active
    limits = {"type": "ineq", "fun": lambda x: 1 - rows @ x}
    expected = minimize(
        lambda x: np.log(c @ (1 / x)),
        np.full(12, 0.1),
        bounds=[(0.01, 1)] * 12,
        constraints=limits,
        tol=1e-14,
    )
    x, _ = solve(comm, lambda x: (rows @ x - 1, [-c / x**2 / (c / x).sum(), *rows]), np.ones(12))
    assert x == pytest.approx(expected.x, abs=1e-3)
