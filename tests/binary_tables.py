"""Binary tables, each written by its format's own library."""

import h5py
import numpy as np
import pytest
import scipy.io

from hpc_rco.config.schema import ScenariosConfig
from hpc_rco.loads.tables.table import read_table

COLUMNS = {"Fx": [1.5, 2.5, -1], "Fy": [-20.0, 40, 0], "weight": [1.0, 2, 1]}
EXPECTED = [[1.5, -20], [2.5, 40], [-1, 0]]
FAST, SLOW = np.arange(9) / 4, np.array([0.4, 1.0, 1.6])


def read(path, **settings):
    return read_table(ScenariosConfig(table=str(path), **settings), ["Fx", "Fy"])


def parquet(path, columns):
    arrow = pytest.importorskip("pyarrow")
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(columns), path)


def matlab4(path, variables):
    scipy.io.savemat(path, variables, appendmat=False, format="4")


def matlab5(path, variables):
    scipy.io.savemat(path, variables, appendmat=False, do_compression=True)


def matlab73(path, variables):
    def store(group, items):
        for name, value in items.items():
            kind = "struct"
            if isinstance(value, dict):
                store(group.create_group(name), value)
            elif isinstance(value, str):
                group[name], kind = np.array([[ord(c)] for c in value], "u2"), "char"
            elif fields := np.asarray(value).dtype.names:
                array, heap = group.create_group(name), file.require_group("#refs#")
                for field in fields:
                    store(
                        heap, parts := {str(len(heap) + n): v for n, v in enumerate(value[field])}
                    )
                    array[field] = np.array([[heap[part].ref] for part in parts], h5py.ref_dtype)
            else:
                group[name], kind = np.atleast_2d(value).T, "double"
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def mdf_groups(path, *groups, version="4.10", **options):
    """Each group is its times and its columns."""
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version=version) as file:
        for times, columns in groups:
            file.append(
                [asammdf.Signal(np.array(v), times, name=n, **options) for n, v in columns.items()]
            )
        file.save(path.with_suffix(".mdf"), overwrite=True).rename(path)


def mdf(path, columns):
    mdf_groups(path, (np.arange(3.0), columns))


def tdms_channels(path, *channels):
    """Each channel is its group, name, values and properties."""
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(str(path)) as file:
        file.write_segment([nptdms.ChannelObject(g, n, np.array(v), p) for g, n, v, p in channels])


def tdms(path, columns):
    tdms_channels(path, *(("run", name, values, {}) for name, values in columns.items()))
