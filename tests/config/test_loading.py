import re

import numpy as np
import pytest
from problems import ROOT, cantilever

from hpc_rco import InputError, load_config, make_config
from hpc_rco.config.loading import parse_value
from hpc_rco.config.writing import config_text

TEXT = '# Träger\n[mesh]\nfile = "parts/a.msh"\n[problem]\nvolume_fraction = 0.4\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_saved_on_windows_loads_with_paths_beside_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes(
        TEXT.replace("\n", "\r\n").replace('"parts/a.msh"', r"'parts\a.msh'").encode(encoding)
    )
    config = load_config(tmp_path / "a.toml")
    assert (config.mesh.file, config.problem.volume_fraction) == (
        str(tmp_path / "parts/a.msh"),
        0.4,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[mesh\n", "line 1"),
        ('[mesh]\nfile = "parts\\top.msh"', "single quotes"),
        ("", "mesh is missing"),
    ],
)
def test_a_broken_file_is_named_with_the_cause(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        load_config(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("design.raduis", 2, "unknown key design.raduis; did you mean 'radius'"),
        (
            "loads.tip.where.surfce",
            True,
            "unknown key loads[0].where.surfce; did you mean 'surface'",
        ),
        ("loads.1.amplitude", {"normel": [0, 1]}, "did you mean 'normal'"),
        (
            "loads.1.amplitude",
            {"uniform": [1, 0]},
            "loads[1].amplitude: uniform must be [low, high]",
        ),
        ("loads.tip.pressure", 1, "loads[0]: give exactly one of"),
        ("loads.nope.force", [1, 0], "loads has no entry nope"),
        ("mesh.cells", [4, 0], "mesh.cells[1] = 0"),
        ("mesh.cells", [4, 2.5], "mesh.cells[1] = 2.5"),
        ("material.poisson", 0.5, "material.poisson = 0.5"),
        ("material.young", float("nan"), "material.young = nan"),
        ("material.young", True, "material.young = True"),
        ("problem.volume_fraction", 40, "problem.volume_fraction = 40"),
        ("problem.minimize", "average", "'mean', 'mean_std'"),
        ("problem.minimize", "volume", "needs limits"),
        ("supports.0.fix", "xq", "letters out of xyz"),
        ("supports.0.where", {"x": [2, 1]}, "[low, high]"),
        ("supports", {"where": {"x": 0}}, "[[supports]]"),
        ("run.walltime", "3h", "HH:MM:SS"),
        ("continuation.tolerance", [1e-3, 0], "both or neither"),
    ],
)
def test_a_bad_value_is_named_by_its_key(key, value, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_config(cantilever(), {key: value})


def test_an_override_is_toml_or_a_bare_word_and_displaces_its_rival():
    assert [parse_value(text) for text in ("3", "[1, 2.5]", "gamg", "03:50:00")] == [
        3,
        [1, 2.5],
        "gamg",
        "03:50:00",
    ]
    config = make_config(cantilever(), {"scenarios.table": "t.csv", "run.walltime": "1-00:00:01"})
    assert config.scenarios.count is None
    assert config.run.walltime_seconds() == 86401


def test_the_schedule_raises_the_penalty_and_then_beta_with_geometric_tolerances():
    stages = {"penalty": [1, 3], "beta": [0, 4], "tolerance": [1e-2, 1e-4]}
    schedule = make_config(cantilever(continuation=stages)).continuation.schedule()
    assert np.allclose(schedule, [(1, 0, 1e-2), (3, 0, 1e-3), (3, 4, 1e-4)], atol=0)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "configs").rglob("*.toml")), ids=lambda path: path.stem
)
def test_each_shipped_config_loads_and_survives_being_written_out(path, tmp_path):
    config = load_config(path)
    (tmp_path / "again.toml").write_text(config_text(config.tables()))
    assert load_config(tmp_path / "again.toml").tables() == config.tables()
