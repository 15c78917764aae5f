"""A writer of Exodus II, with the node and side numbering of that format's manual."""

import h5py
import numpy as np
from scipy.io import netcdf_file

from hpc_rco.mesh.shapes import shape

#: The corners, from 1, that each further node lies between.
FURTHER_NODES = {
    "triangle": "12 23 31",
    "quad": "12 23 34 41 1234",
    "tetra": "12 23 31 14 24 34",
    "wedge": "12 23 31 14 25 36 45 56 64 1254 2365 3146",
    "hexahedron": "12 23 34 41 15 26 37 48 56 67 78 85 12345678 1234 5678 1485 2376 1265 3487",
}
SIDES = {
    "triangle": "12 23 31",
    "quad": "12 23 34 41",
    "tetra": "124 234 143 132",
    "wedge": "1254 2365 1463 132 456",
    "hexahedron": "1265 2376 3487 1584 1432 5678",
}
TYPES = {"triangle": "TRI", "quad": "QUAD", "tetra": "TETRA", "wedge": "WEDGE", "hexahedron": "HEX"}


def _corners(words):
    return [[int(digit) - 1 for digit in word] for word in words.split()]


def _names(*names):
    return np.array([list(name.ljust(33, "\0")) for name in names], "S1")


def variables(points, name, cells):
    """A block `body`, a node set with the id 7 at x = 0, and a side set `end` at the greatest x."""
    cell = shape(name)
    between = [[n] for n in range(cell.corners)] + _corners(FURTHER_NODES[cell.family])
    places = [cell.nodes[corners].mean(axis=0).tolist() for corners in between[: len(cell.nodes)]]
    order = [cell.nodes.tolist().index(place) for place in places]
    at_end = points[cells, 0] == points[:, 0].max()
    sides = np.array([at_end[:, corners].all(axis=1) for corners in _corners(SIDES[cell.family])])
    side, element = np.nonzero(sides)
    return {
        **{f"coord{axis}": values for axis, values in zip("xyz", points.T)},
        "node_num_map": 10 * np.arange(1, len(points) + 1),
        "connect1": cells[:, order] + 1,
        "eb_prop1": np.array([3]),
        "eb_names": _names("body"),
        "node_ns1": np.flatnonzero(points[:, 0] == 0) + 1,
        "ns_prop1": np.array([7]),
        "ns_names": _names(""),
        "elem_ss1": element + 1,
        "side_ss1": side + 1,
        "ss_prop1": np.array([1]),
        "ss_names": _names("end"),
    }


def write_exodus(path, points, name, cells, hdf5=False):
    kind = f"{TYPES[shape(name).family]}{cells.shape[1]}"
    arrays = variables(points, name, cells)
    if hdf5:
        with h5py.File(path, "w") as file:
            file.update(arrays)
            file["connect1"].attrs["elem_type"] = np.bytes_(kind)
        return
    with netcdf_file(path, "w", version=2) as file:
        for key, values in arrays.items():
            axes = [f"{key}_{axis}" for axis in range(values.ndim)]
            for axis, length in zip(axes, values.shape):
                file.createDimension(axis, length)
            code = {"f": "d", "i": "i", "S": "c"}[values.dtype.kind]
            file.createVariable(key, code, axes)[:] = values
        file.variables["connect1"].elem_type = kind
