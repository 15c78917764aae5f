"""The manual against the product."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import jobs
import pytest
from problems import ROOT

import hpc_rco
from hpc_rco.config.loading import table_in
from hpc_rco.config.regions import Region
from hpc_rco.config.schema import Config

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_config_reference_has_every_key_with_its_default():
    tables = {name: table_in(field.annotation) for name, field in Config.model_fields.items()}
    assert tables.pop("units") is None, "the one key that is in no table"
    assert "`units = " in (ROOT / "docs/config.md").read_text()
    sections = dict(
        part.split("\n", 1) for part in (ROOT / "docs/config.md").read_text().split("\n## ")[1:]
    )
    assert list(sections) == [*tables, "regions"]
    for name, table in {**tables, "regions": Region}.items():
        rows = dict(re.findall(r"^\| `(\w+)` \|(.*?)\|", sections[name], re.MULTILINE))
        assert set(rows) == set(table.model_fields), name
        for key, field in table.model_fields.items():
            if isinstance(field.default, int | float | str | list):
                assert tomllib.loads("v = " + rows[key].strip(" `"))["v"] == field.default, key


def test_the_python_examples_run_and_the_page_names_the_whole_api(tmp_path):
    assert (
        "average load"
        in jobs.run(tmp_path, program=["-c", "\n".join(blocks("docs/api.md", "python"))]).stdout
    )
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in hpc_rco.__all__ if f"`{name}" not in page] == ["__version__"]


def test_the_tutorial_runs_when_cut_short(tmp_path):
    """On coarse cells, for two iterations. Finishing has tests of its own."""
    pytest.importorskip("cascadio")
    coarse = " --set mesh.cell_size=3 --set 'continuation.stages=[[3, 0]]'"
    coarse += " --set continuation.max_iterations=2"
    lines = "".join(blocks("docs/tutorial.md", "bash")).replace(" --finish", "").splitlines()
    script = [line + coarse if ".toml" in line else line for line in lines]
    # Two iterations meet no limit, which is exit status 3.
    script = [f"{line} || [ $? = 3 ]" if line.startswith("mpiexec") else line for line in script]
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(
        ["bash", "-ec", "\n".join(script)],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        stdin=subprocess.DEVNULL,
        check=True,
        timeout=300,
    )
    first, second = (jobs.summary(tmp_path / "results" / n) for n in ("envelope", "envelope-2"))
    assert (first["scenarios"], first["load_rank"], second["scenarios"]) == (3000, 6, 1000)
    assert (tmp_path / "results/envelope/design.stl").stat().st_size > 84
    assert (tmp_path / "setup/setup.html").exists()


def test_the_readmes_config_is_valid():
    config = hpc_rco.make_config(tomllib.loads(blocks("README.md", "toml")[0]))
    assert hpc_rco.evaluate(config).summary["load_rank"] == len(config.loads)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in [
            h.lower().replace(" ", "-")
            for h in re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
        ]


def test_imports_point_only_up_the_architectures_table():
    rows = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    order = [*re.findall(r"`(\w+)`", " ".join(rows)), "__init__", "__main__"]
    for path in (ROOT / "hpc_rco").rglob("*.py"):
        own = path.relative_to(ROOT / "hpc_rco").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hpc_rco"):
                parts = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert max(map(order.index, parts)) <= order.index(own), (path, node.module)
