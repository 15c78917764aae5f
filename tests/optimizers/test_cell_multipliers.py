import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from hpc_rco.helpers.arrays import share
from hpc_rco.optimizers.cell_multipliers import smooth_maximum

pytestmark = pytest.mark.mpi

VALUES = np.random.default_rng(0).normal(size=40)


def test_it_is_the_augmented_lagrangian_at_its_best_level(comm):
    multipliers, mine = np.random.default_rng(1).uniform(0, 2, 40), share(40, comm.size, comm.rank)

    def lagrangian(level):
        raised = np.maximum(multipliers + 3 * (VALUES - level), 0)
        return level + np.mean(raised**2 - multipliers**2) / (2 * 3)

    best = minimize_scalar(lagrangian, tol=1e-12)
    smooth = smooth_maximum(comm, VALUES[mine], multipliers[mine], 3, 40)
    assert (smooth.value, smooth.level) == pytest.approx((best.fun, best.x), rel=1e-6)


def test_it_reaches_the_exact_maximum_at_a_finite_penalty(comm):
    values = VALUES[share(40, comm.size, comm.rank)]
    multipliers = np.zeros(len(values))
    for _ in range(60):
        smooth = smooth_maximum(comm, values, multipliers, 30, 40)
        multipliers = smooth.weights
    assert smooth.value == pytest.approx(VALUES.max(), abs=1e-12)
