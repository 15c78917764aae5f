import json
import resource
import shutil
import signal

import h5py
import jobs
import numpy as np
import pytest
from problems import ROOT, cantilever, merged, on_root, write

from hpc_rco import InputError, StorageError, evaluate, optimize, read_result
from hpc_rco.parallel.petsc import MPI
from hpc_rco.storage import hdf5

pytestmark = pytest.mark.mpi

STAGES = {"penalty": [1, 3], "beta": [0, 4], "max_iterations": 5}
PROBLEMS = {
    "mma": {"minimize": "mean_std"},
    "worst case": {"minimize": "cvar", "cvar_level": 0.8},
    "limits": {"minimize": "volume", "limits": {"max": 2e4, "mean": 3e3}},
}
CONFIG = cantilever(continuation=STAGES, run={"checkpoint_every": 2})


def stopping_after(count, config=CONFIG):
    return merged(config, run={"stop_after": count})


def assert_unbroken(result, folder, config=CONFIG):
    unbroken = optimize(config, comm=MPI.COMM_SELF)
    assert result.x == pytest.approx(unbroken.x, abs=1e-6)
    rows = jobs.table(folder / "history.csv")
    assert [int(row["iteration"]) for row in rows] == list(range(1, 16))
    assert [float(row["objective"]) for row in rows] == pytest.approx(
        unbroken.history["objective"], rel=1e-6
    )


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_run_that_stops_and_changes_ranks_follows_the_unbroken_one(comm, folder, problem):
    config, fewer = merged(CONFIG, problem=PROBLEMS[problem]), comm.Split(comm.rank == 0)
    for count in (3, 2):  # the second stop is at the end of a stage
        if comm.rank or comm.size == 1:
            assert (
                optimize(
                    stopping_after(count, config), output=folder, resume=True, comm=fewer
                ).summary["status"]
                == "stopped"
            )
        comm.Barrier()
    fewer.Free()
    assert_unbroken(optimize(config, output=folder, resume=True), folder, config)


def flip_a_bit(path, name):
    with h5py.File(path) as file:
        offset = file[name].id.get_offset()
    data = bytearray(path.read_bytes())
    data[offset + 9] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(path.read_bytes()[:3000]),
        lambda path: flip_a_bit(path, "spread"),
        lambda path: flip_a_bit(path, "shared/history_objective"),
        lambda path: path.unlink(),
    ],
    ids=["cut short", "a cell's bit", "the history's bit", "gone"],
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(folder, damage):
    optimize(stopping_after(7), output=folder)
    on_root(lambda: damage(folder / "checkpoint.h5"))
    seen = []
    assert_unbroken(
        optimize(
            CONFIG, output=folder, resume=True, callback=lambda row: seen.append(row["iteration"])
        ),
        folder,
    )
    assert seen[0] == 7


def test_with_no_sound_checkpoint_nothing_is_overwritten(folder):
    optimize(stopping_after(1), output=folder)
    write(folder / "checkpoint.h5", "junk")
    with pytest.raises(InputError, match="no sound checkpoint"):
        optimize(CONFIG, output=folder, resume=True)
    assert read_result(folder).summary["iterations"] == 1


def test_a_full_disk_is_reported_and_the_last_checkpoint_survives(folder):
    optimize(stopping_after(4), output=folder)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    try:
        with pytest.raises(StorageError, match=r"cannot write .*checkpoint.h5"):
            optimize(
                CONFIG,
                output=folder,
                resume=True,
                callback=lambda _: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, before[1])),
            )
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    MPI.COMM_WORLD.Barrier()
    assert not list(folder.glob(".*partial"))
    assert_unbroken(optimize(CONFIG, output=folder, resume=True), folder)


@pytest.mark.parametrize("stop_after", [3, None], ids=["stopped", "finished"])
def test_a_different_problem_is_refused_and_settings_may_change(folder, stop_after):
    table = write(folder / "t.csv", "tip,top,pull\n1,2,3\n")
    config = merged(CONFIG, scenarios={"count": None, "table": table})
    optimize(stopping_after(stop_after, config), output=folder)
    with pytest.raises(InputError, match=r"problem\.volume_fraction was 0\.5 and is now 0\.4"):
        optimize(merged(config, problem={"volume_fraction": 0.4}), output=folder, resume=True)
    moved = write(folder / "moved.csv", "tip,top,pull\n1,2,3\n")
    write(folder / "t.csv", "tip,top,pull\n1,2,4\n")
    with pytest.raises(InputError, match=r"content of scenarios\.table has changed"):
        optimize(config, output=folder, resume=True)
    changed = merged(
        config,
        scenarios={"table": moved},
        solver={"method": "gamg"},
        continuation={"max_iterations": 6},
    )
    assert optimize(changed, output=folder, resume=True).summary["iterations"] == (
        18 if stop_after else 15
    )


def test_a_folder_with_a_result_or_another_job_is_refused(folder):
    def second_job(row):
        with pytest.raises(InputError, match="in use by another job"):
            optimize(CONFIG, output=folder, resume=True, comm=MPI.COMM_SELF)
        return True

    optimize(CONFIG, output=folder, callback=second_job)
    with pytest.raises(InputError, match="already holds a result"):
        evaluate(CONFIG, output=folder)
    with pytest.raises(InputError, match="holds no node"):
        optimize(merged(CONFIG, supports=[{"where": {"x": 0.5}}]), output=folder, overwrite=True)
    assert (
        optimize(CONFIG, design=folder / "result.h5", output=folder, overwrite=True).summary[
            "iterations"
        ]
        == 15
    )


@pytest.mark.parametrize(
    "cells", [(1, 1), (7, 5, 3)], ids=["ranks with no cells", "several pieces"]
)
def test_collective_and_streamed_writes_give_the_same_file(comm, folder, monkeypatch, cells):
    monkeypatch.setattr(hdf5, "PIECE_ROWS", 16)
    assert hdf5.is_collective(comm) == (h5py.get_config().mpi and comm.size > 1)
    config = cantilever(cells, continuation={"max_iterations": 2})
    first = optimize(config, output=folder / "first")
    monkeypatch.setenv("HPC_RCO_SERIAL_HDF5", "1")
    optimize(config, output=folder / "streamed")
    with h5py.File(folder / "first/result.h5") as a, h5py.File(folder / "streamed/result.h5") as b:
        assert list(a) == list(b)
        for name in ("x", "density", "gradient", "centroids", "displacement", "compliances"):
            assert a[name][()] == pytest.approx(b[name][()], rel=1e-10, abs=1e-10)
        assert np.array_equal(a["x"], first.x)
        assert a["centroids"][-1].tolist() == [n - 0.5 for n in cells]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_files_of_every_format_version_open_and_resume(folder, version):
    fixture = ROOT / f"tests/fixtures/format{version}"
    on_root(lambda: shutil.copytree(fixture, folder, dirs_exist_ok=True))
    stored = read_result(folder)
    assert len(stored.peak_stress) == (18 if version > 1 else 0)
    assert (stored.summary["status"], len(stored.history["objective"]), stored.x.shape) == (
        "stopped",
        3,
        (18,),
    )
    # It stopped in its last stage, so today's evaluation of its design must give its figures.
    assert evaluate(stored.config, folder / "result.h5").compliances == pytest.approx(
        stored.compliances, rel=1e-8
    )
    with h5py.File(folder / "result.h5", locking=False) as file:
        config = json.loads(file["fingerprint"][()])["config"]
    resumed = optimize(stopping_after(None, config), output=folder, resume=True)
    assert resumed.history["objective"][:4] == pytest.approx(
        [*stored.history["objective"], stored.summary["objective"]]
    )


def test_a_file_from_a_later_version_is_refused_and_left_alone(folder):
    def age():
        for name in ("checkpoint.h5", "result.h5"):
            with h5py.File(folder / name, "r+") as file:
                file.attrs["format_version"] = 99

    optimize(stopping_after(3), output=folder)
    on_root(age)
    for attempt in (
        lambda: read_result(folder),
        lambda: optimize(CONFIG, output=folder, resume=True),
    ):
        with pytest.raises(InputError, match="format version 99"):
            attempt()
