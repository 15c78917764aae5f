"""A resume takes up the same problem, and no other, whether it had stopped or finished."""

import h5py
import meshes
import numpy as np
import pytest
from problems import cantilever, merged, write

from hpc_rco import InputError, evaluate, optimize, read_result

pytestmark = pytest.mark.mpi

CONFIG = cantilever((6, 2), continuation={"max_iterations": 3})
either_end = pytest.mark.parametrize("run", [{"stop_after": 2}, {}], ids=["stopped", "finished"])


@either_end
def test_a_changed_included_file_is_refused(folder, run):
    def step(force):
        write(folder / "step.inp", f"*STEP\n*STATIC\n*CLOAD\n7, 2, {force}\n*END STEP\n")

    deck = meshes.deck(*meshes.box("quad", (6, 2))) + "*INCLUDE, INPUT=step.inp\n"
    mesh = {"cells": None, "size": None, "file": write(folder / "part.inp", deck)}
    config = merged(CONFIG, mesh=mesh)
    step(1)
    optimize(merged(config, run=run), output=folder / "out")
    step(2)
    with pytest.raises(InputError, match="a file that it includes, has changed"):
        optimize(config, output=folder / "out", resume=True)
    step(1)
    assert optimize(config, output=folder / "out", resume=True).summary["iterations"] == 3


@either_end
def test_changed_load_arrays_are_refused(folder, run):
    optimize(merged(CONFIG, run=run), loads={"amplitudes": np.eye(3)}, output=folder)
    for other in ({"amplitudes": 2 * np.eye(3)}, None):
        with pytest.raises(InputError, match="given as loads has changed"):
            optimize(CONFIG, loads=other, output=folder, resume=True)
    result = optimize(CONFIG, loads={"amplitudes": np.eye(3)}, output=folder, resume=True)
    assert result.summary["iterations"] == 3


@either_end
def test_a_changed_risk_function_is_refused(folder, run):
    def power(exponent):
        return lambda c: ((c**exponent).sum(), exponent * c ** (exponent - 1))

    optimize(merged(CONFIG, run=run), risk=power(2), output=folder)
    with pytest.raises(InputError, match="the risk function has changed"):
        optimize(CONFIG, risk=power(3), output=folder, resume=True)
    with pytest.raises(InputError, match="the objective has changed"):
        optimize(CONFIG, output=folder, resume=True)
    assert optimize(CONFIG, risk=power(2), output=folder, resume=True).summary["iterations"] == 3


def test_a_finished_run_is_gathered_only_if_asked(folder):
    first = optimize(CONFIG, output=folder)
    assert np.array_equal(optimize(CONFIG, output=folder, resume=True).x, first.x)
    bare = optimize(CONFIG, output=folder, resume=True, gather=False)
    assert (bare.x.shape, bare.centroids.shape) == ((0,), (0, 2))
    assert np.array_equal(bare.compliances, first.compliances)


def test_a_result_that_the_user_has_open_can_be_read(folder):
    first = optimize(CONFIG, output=folder)
    with h5py.File(folder / "result.h5"):
        assert np.array_equal(read_result(folder).x, first.x)
        assert np.array_equal(evaluate(CONFIG, folder).x, first.x)
