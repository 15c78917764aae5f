import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpc_rco.response import risk


@given(st.integers(1, 300), st.floats(0, 0.999), st.integers(0, 99))
def test_the_statistics_match_their_textbook_forms(count, level, seed):
    random = np.random.default_rng(seed)
    values, weights = random.lognormal(size=count).round(1) + 0.1, random.random(count) ** 3
    p = weights / weights.sum()
    figures = risk.statistics(values, p, level)
    # Rockafellar and Uryasev: the least over t of t + E[(C - t)+] / (1 - level).
    assert figures["cvar"] == pytest.approx(
        min(t + p @ np.maximum(values - t, 0) / (1 - level) for t in values)
    )
    assert figures["std"] == pytest.approx(
        np.sqrt(np.cov(values, aweights=p)) if count > 1 else 0, abs=1e-9
    )


def test_cvar_runs_from_the_mean_to_the_max():
    values, p = np.array([3.0, 9, 1, 4]), np.array([0.1, 0.2, 0.3, 0.4])
    assert risk.statistics(values, p, 0)["cvar"] == pytest.approx(4.0)
    assert risk.statistics(values, p, 0.999)["cvar"] == 9


def test_equal_compliances_have_no_spread_to_follow():
    value, slopes = risk.mean_std(np.full(3, 0.1) + np.array([0, 1e-17, 0]), np.full(3, 1 / 3), 2)
    assert [value, *slopes] == pytest.approx([0.1, 1 / 3, 1 / 3, 1 / 3])
