from pathlib import Path

import jobs
from problems import ROOT


def test_runs_on_four_and_then_eight_ranks_equal_those_on_one(tmp_path):
    """The launcher's settings for more ranks than cores apply as they do to the command line."""
    start = "from hpc_rco.cli.launcher import yield_if_oversubscribed as wait; wait(); "
    start += f"import runpy, sys; sys.path.append({str(ROOT / 'tests')!r}); "
    start += f"runpy.run_path({str(Path(__file__).with_name('many_ranks.py'))!r})"
    done = jobs.run(tmp_path, tmp_path, ranks=8, program=["-c", start])
    assert done.stdout.count("equal on 8") == 2
