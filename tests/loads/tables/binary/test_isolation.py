"""A binary table is read in a process of its own."""

import logging

import pytest
from binary_tables import COLUMNS, EXPECTED, matlab73, mdf, read
from problems import cantilever

from hpc_rco import InputError, evaluate


@pytest.fixture
def in_this_process():
    """Overrides the fixture of conftest.py."""


@pytest.mark.parametrize("save", [matlab73, mdf])
def test_numbers_notes_and_errors_come_back(path, save, caplog):
    save(path, COLUMNS)
    with caplog.at_level(logging.INFO):
        assert [part.tolist() for part in read(path)] == [EXPECTED, [1, 2, 1], [1, 2, 3]]
    assert caplog.text.count("gives the rows' relative probabilities") == 1
    with pytest.raises(InputError, match="no column for the load Fx"):
        read(path, columns={"Fx": "Fq"})


def test_a_library_that_crashes_gives_a_refusal(path, tmp_path, monkeypatch):
    (tmp_path / "nptdms.py").write_text("import signal\nsignal.raise_signal(signal.SIGFPE)")
    monkeypatch.syspath_prepend(tmp_path)
    path.write_bytes(b"TDSm\x0e".ljust(28, b"\0"))
    with pytest.raises(InputError, match=r"log\.dat: it is damaged: the TDMS library crashes"):
        read(path)


@pytest.mark.mpi
def test_every_rank_gets_the_loads_of_a_bar(folder, comm):
    if comm.rank == 0:
        matlab73(folder / "log.mat", {"Fx": [1.0, 2, 3]})
    comm.Barrier()
    config = cantilever((6, 3), (6, 3), material={"young": 1, "poisson": 0})
    config["loads"] = [{"name": "Fx", "where": {"x": 6}, "force": [1, 0]}]
    config["scenarios"] = {"table": str(folder / "log.mat")}
    assert evaluate(config).compliances == pytest.approx([2, 8, 18], rel=1e-5)  # F^2 L / E A
