import numpy as np
import pytest

from hpc_rco.response.scenario_tree import ScenarioTree

CLOUDS = {
    "far from 0": lambda random, shape: random.normal(5, 1, shape),
    "around 0": lambda random, shape: random.normal(0, 1, shape) * np.logspace(0, -6, shape[1]),
    "a box": lambda random, shape: random.uniform(0, 1, shape),
    "heavy tails": lambda random, shape: random.standard_cauchy(shape),
    "a trajectory": lambda _, shape: np.sin(np.outer(range(shape[0]), range(1, shape[1] + 1)) / 99),
    "few values, of either sign": lambda random, shape: 1.0 * random.choice([-2, 1, 2], shape),
    "constant": lambda _, shape: np.ones(shape),
}


@pytest.mark.parametrize("shape", [(1, 1), (17, 2), (300, 12), (5000, 4)], ids=str)
@pytest.mark.parametrize("cloud", CLOUDS)
def test_the_worst_scenario_is_the_first_that_brute_force_finds(cloud, shape):
    random = np.random.default_rng(1)
    scenarios, sizes = CLOUDS[cloud](random, shape), random.uniform(1, 2, shape[1])
    stresses = random.normal(size=(shape[1], 5, 60))
    stresses[:, :, 0] = 0  # a cell that nothing loads
    stresses[1:, :, 1] = 0  # and one that feels a single load
    every = np.linalg.norm(np.tensordot(scenarios * sizes, stresses, 1), axis=1)
    peaks = every.max(axis=0)
    tree = ScenarioTree(scenarios)

    winners, worst = tree.worst(stresses, sizes, np.zeros(60))
    assert np.linalg.norm(worst, axis=1) == pytest.approx(peaks, rel=1e-8)
    assert winners.tolist() == (every >= peaks * (1 - 5e-9)).argmax(axis=0).tolist()

    floor = np.median(peaks)  # only a peak below it is dropped, so one that equals it stays
    above, _ = tree.worst(stresses, sizes, np.full(60, floor))
    assert above.tolist() == np.where(peaks >= floor, winners, -1).tolist()
