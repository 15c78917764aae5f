"""The program as users start it."""

import json
import os
import pty
import signal
import subprocess
import sys

import jobs
import numpy as np
import pytest
from problems import ROOT, cantilever, merged

from hpc_rco import optimize, read_result
from hpc_rco.export.pictures.scaling_plots import add_speedups

SMALL = cantilever()
LONG = cantilever(continuation={"max_iterations": 10**6}, run={"checkpoint_every": 1})


def rows(folder):
    return jobs.table(folder / "history.csv")


def test_launch_run_works_from_anywhere_and_leaves_every_output(tmp_path):
    name = jobs.save(tmp_path, cantilever((8, 4, 3), run={"pictures": True}))
    command = [
        ROOT / "launch/run",
        "-n",
        "3",
        name,
        "--set",
        "solver.method=gamg",
        "--",
        "-log_view",
        ":stages.txt",
    ]
    done = subprocess.run(
        command, cwd=tmp_path, env={**os.environ, "TERM": "xterm"}, capture_output=True, timeout=200
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"\x1b" not in done.stdout
    lines = [line for line in done.stdout.decode().splitlines() if not line.startswith("note:")]
    assert [line.split()[0] for line in lines[2:10]] == list("12345678")
    folder = tmp_path / "results/job"
    outputs = {
        "summary.json",
        "history.csv",
        "result.h5",
        "checkpoint.h5",
        "design.vtkhdf",
        "design.3mf",
        "design.png",
        "design.stl",
        "report.html",
    }
    assert {path.name for path in folder.iterdir()} == outputs
    summary = jobs.summary(folder)
    assert (summary["status"], summary["ranks"], summary["solver"], summary["dofs"]) == (
        "iteration_limit",
        3,
        "gamg",
        540,
    )
    assert summary["objective"] == pytest.approx(float(rows(folder)[-1]["objective"]))
    assert "Event Stage" in (stages := (tmp_path / "stages.txt").read_text())
    assert "solver_setup" in stages

    jobs.run(tmp_path, "evaluate", name, "--design", folder / "result.h5")
    assert jobs.summary(tmp_path / "results/job-2")["mean"] == pytest.approx(
        summary["mean"], rel=1e-8
    )
    assert "job is already finished" in jobs.run(tmp_path, name, "--resume").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["job.toml", "--set", "design.raduis=2"], "did you mean 'radius'"),
        (["job.toml", "--set", "loads.tip.where.x=40"], "more than a cell outside"),
        (["job.toml", "--output", "job.toml/out"], "cannot write to the output directory"),
        (["job.toml", "--set", "radius=.5"], "did you mean 'design.radius'"),
        (["check", "job.toml", "--set", "problem.limits.max=1"], "cannot be met"),
        (
            ["job.toml", "--output", "out", "--set", "solver.method=gamg", "--", "-ksp_type", "x"],
            "PETSc cannot use the options -ksp_type x",
        ),
        (["job.toml", "--frobnicate"], "unrecognized arguments"),
    ],
)
def test_bad_input_gets_one_message_and_status_2_from_three_ranks(tmp_path, words, message):
    jobs.save(tmp_path, SMALL)
    done = jobs.run(tmp_path, *words, ranks=3, status=2)
    assert (done.stdout + done.stderr).count(message) == 1
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.glob("results/*"))


def test_no_file_of_the_users_is_replaced_unasked(tmp_path):
    table, name = "tip,top,pull\n1,2,3\n", jobs.save(tmp_path, SMALL)
    (tmp_path / "history.csv").write_text(table)
    here = name, "--output", "."
    assert "no run to resume" in jobs.run(tmp_path, *here, "--resume", status=2).stderr
    as_input = "--set", "scenarios.table=history.csv", "--overwrite"
    assert "name of an output" in jobs.run(tmp_path, *here, *as_input, status=2).stderr
    assert (tmp_path / "history.csv").read_text() == table


def test_a_closed_pipe_under_the_log_does_not_end_the_run(tmp_path):
    whole = cantilever(problem={"volume_fraction": 0.9})  # whose rounded design earns no warning
    job = jobs.start(tmp_path, jobs.save(tmp_path, whole), "--output", "out")
    job.stdout.close()
    assert (job.stderr.read(), job.wait(200)) == ("", 0)
    job.stderr.close()
    assert jobs.summary(tmp_path / "out")["iterations"] == 8


def test_a_sweep_passes_over_an_impossible_value_and_overwrites_only_its_own_files(tmp_path):
    words = "sweep", jobs.save(tmp_path, SMALL), "problem.limits.max=1,1e9", "--output", "out"
    assert "cannot be met" in jobs.run(tmp_path, *words, status=2).stderr
    (row,) = jobs.table(tmp_path / "out/sweep.csv")
    (mine := tmp_path / "out" / row["folder"] / "notes.txt").write_text("mine")
    jobs.run(tmp_path, *words, "--overwrite", "--set", "loads.tip.where.x=40", status=2)
    assert mine.with_name("result.h5").exists()
    jobs.run(tmp_path, *words[:2], "std_factor=1", *words[3:], "--overwrite")
    assert list(mine.parent.iterdir()) == [mine]


def test_an_infeasible_end_says_so_and_exits_3(tmp_path):
    config = merged(SMALL, problem={"volume_fraction": 0.1, "limits": {"mean": 3000}})
    assert "infeasible" in jobs.run(tmp_path, jobs.save(tmp_path, config), status=3).stderr


def test_an_exception_on_one_rank_ends_the_job_with_its_message(tmp_path):
    (tmp_path / "faulty.py").write_text(
        "from mpi4py import MPI\nimport hpc_rco.run.step\n"
        "if MPI.COMM_WORLD.rank == 2: hpc_rco.run.step._reach = lambda *_: {}['only here']\n"
        "import hpc_rco.__main__\n"
    )
    done = jobs.finish(
        jobs.start(tmp_path, jobs.save(tmp_path, SMALL), ranks=3, program=["faulty.py"])
    )
    assert done.returncode != 0
    assert "error on process 2" in done.stderr
    assert "only here" in done.stderr


def test_a_launcher_of_another_mpi_is_noticed(tmp_path):
    script = "import os, mpi4py.MPI; os.environ['OMPI_COMM_WORLD_SIZE'] = '4'\n"
    script += "import hpc_rco.__main__"
    assert (
        "4 copies"
        in jobs.run(tmp_path, jobs.save(tmp_path, SMALL), program=["-c", script], status=2).stderr
    )


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGUSR1, 2), (signal.SIGTERM, 1), (signal.SIGINT, 1)]
)
def test_a_signal_checkpoints_and_exits_75(tmp_path, number, ranks):
    job = jobs.start(tmp_path, jobs.save(tmp_path, LONG), "--output", "out", ranks=ranks)
    jobs.wait_for(lambda: len(rows(tmp_path / "out")) > 2)
    job.send_signal(number)
    assert jobs.finish(job).returncode == 75
    summary = jobs.summary(tmp_path / "out")
    assert (summary["status"], summary["iterations"]) == ("stopped", len(rows(tmp_path / "out")))


def test_the_walltime_stops_a_job(tmp_path):
    assert (
        "run.walltime"
        in jobs.run(
            tmp_path, jobs.save(tmp_path, LONG), "--set", "run.walltime=00:00:01", status=75
        ).stdout
    )


def test_a_job_that_is_killed_again_and_again_loses_and_repeats_nothing(tmp_path):
    """With a checkpoint in every short iteration, most kills land inside a write."""
    config = merged(LONG, continuation={"max_iterations": 80})
    words = jobs.save(tmp_path, config), "--output", "out", "--resume"
    for ranks, count in ((2, 7), (1, 30)):
        job = jobs.start(tmp_path, *words, ranks=ranks)
        jobs.wait_for(lambda count=count: len(rows(tmp_path / "out")) >= count)
        jobs.kill(job)
    assert "resuming after iteration" in jobs.run(tmp_path, *words, ranks=3).stdout
    assert [int(row["iteration"]) for row in rows(tmp_path / "out")] == list(range(1, 81))
    resumed, unbroken = read_result(tmp_path / "out"), optimize(config)
    assert resumed.x == pytest.approx(unbroken.x, abs=1e-6)
    assert resumed.history["objective"] == pytest.approx(unbroken.history["objective"], rel=1e-7)


def test_a_terminal_gets_a_progress_bar(tmp_path):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "hpc_rco", jobs.save(tmp_path, SMALL)]
    subprocess.run(
        command,
        cwd=tmp_path,
        env={**os.environ, "TERM": "xterm"},
        stdout=terminal,
        check=True,
        timeout=200,
    )
    assert b"] stage 1 of 1, about 0:" in os.read(screen, 4000)


def test_the_memory_estimate_counts_the_rows_of_a_table(tmp_path):
    estimates = []
    (tmp_path / "rows.csv").write_text("tip,top,pull\n" + "1,0,2\n0,1,1\n3,1,0\n" * 20_000)
    for scenarios in ({"count": 60_000}, {"table": "rows.csv"}):
        config = {**SMALL, "scenarios": scenarios}
        printed = jobs.run(tmp_path, "check", jobs.save(tmp_path, config)).stdout
        estimates += [line for line in printed.splitlines() if line.startswith("memory:")]
    assert estimates[0] == estimates[1]


def test_check_prints_the_spectrum_and_sizes_a_huge_grid_without_building_it(tmp_path):
    small = jobs.run(
        tmp_path, "check", jobs.save(tmp_path, SMALL), "--set", "scenarios.max_rank=2"
    ).stdout
    assert all(
        text in small for text in ("48 cells", "load rank 2", "<- cut here", "memory: about")
    )
    huge = jobs.run(tmp_path, "check", "job.toml", "--set", "mesh.cells=[400000, 400000]")
    assert "suggested processes" in huge.stdout
    assert "not enough memory" in huge.stderr
    assert not (tmp_path / "results").exists()


def test_an_interrupted_sweep_goes_on_where_it_stopped(tmp_path):
    config = merged(SMALL, problem={"minimize": "mean_std"})
    words = "sweep", jobs.save(tmp_path, config), "std_factor=0,1.5,3", "--output", "out"
    jobs.run(tmp_path, *words, "--set", "run.stop_after=11", ranks=2, status=75)
    jobs.run(tmp_path, *words, "--only", "2")
    log = jobs.run(tmp_path, *words, "--resume").stdout
    assert (log.count("already finished"), log.count("resuming after iteration 3")) == (2, 1)
    table = jobs.table(tmp_path / "out/sweep.csv")
    expected = [
        optimize(merged(config, problem={"std_factor": k})).summary["std"] for k in (0, 1.5, 3)
    ]
    assert [float(row["std"]) for row in table] == pytest.approx(expected)
    assert {"sweep.png", "designs.png"} <= {path.name for path in (tmp_path / "out").iterdir()}
    assert "already holds a result" in jobs.run(tmp_path, *words, status=2).stderr


def test_a_weak_study_grows_the_grid_and_can_be_collected_again(tmp_path):
    config = merged(SMALL, continuation={"last_iterations": 50})  # which a study must not run
    words = "scale", jobs.save(tmp_path, config), "--weak", "--output", "out"
    jobs.run(tmp_path, *words, "--ranks", "1,3", "--iterations", "2")
    first = jobs.table(tmp_path / "out/scaling.csv")
    assert [int(row["cells"]) for row in first] == pytest.approx([48, 144], rel=0.05)
    assert all(bool(row["speedup"]) == (row["oversubscribed"] == "False") for row in first)
    (tmp_path / "out/scaling.csv").unlink()
    jobs.run(tmp_path, *words, "--collect")
    assert jobs.table(tmp_path / "out/scaling.csv") == first
    for path in tmp_path.glob("out/*/point.json"):  # as if from before these keys were added
        point = json.loads(path.read_text())
        del point["solver"]["adaptive"], point["problem"]["displacements"]
        path.write_text(json.dumps(point))
    other = jobs.run(tmp_path, *words, "--ranks", "2", status=2)
    assert "a study with another base;" in other.stderr


def test_speedup_counts_cells_per_second_and_skips_oversubscribed_points():
    points = [
        (2, 100, 8.0, False),
        (4, 100, 5.0, False),
        (8, 400, 10.0, False),
        (16, 100, 1.0, True),
    ]
    table = [dict(zip(("ranks", "cells", "seconds", "oversubscribed"), point)) for point in points]
    add_speedups(table)
    assert np.allclose(
        [(row["speedup"], row["efficiency"]) for row in table[:3]], [(1, 1), (1.6, 0.8), (3.2, 0.8)]
    )
    assert "speedup" not in table[3]


def test_an_example_comes_with_its_files_and_overwrites_nothing(tmp_path):
    jobs.run(tmp_path, "example", "paper/2d_mean")
    assert {path.name for path in tmp_path.iterdir()} == {"2d_mean.toml", "loads_2d.h5"}
    (tmp_path / "2d_mean.toml").write_text("mine")
    jobs.run(tmp_path, "example", "paper/2d_mean", status=2)
    assert (tmp_path / "2d_mean.toml").read_text() == "mine"
