import pytest

from hpc_rco.loads.tables.binary import reading


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.dat"


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """A process for each reading takes a second. test_isolation.py pays that."""
    monkeypatch.setattr(reading, "_isolated", lambda read, path, name: read())
