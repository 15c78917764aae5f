"""design.vtkhdf for ParaView, copied in chunks from a result. The format is VTKHDF 2.0."""

from collections.abc import Iterator
from pathlib import Path

import h5py

from hpc_rco.export.stored.base import StoredMesh
from hpc_rco.storage.files import new_hdf5, replacing
from hpc_rco.storage.result import load_json

#: Cell fields of the final design alone, by their names here and in a result that has them.
_FINAL_FIELDS = {
    "von_mises": "von_mises",
    "peak_stress": "peak_stress",
    "peak_scenario": "peak_scenario",
    "share": "mesh/shares",
    "thickness": "mesh/thicknesses",
}


def _in_time(name: str, snapshots: list[Path], result: h5py.File) -> Iterator[h5py.Dataset]:
    for snapshot in snapshots:
        with h5py.File(snapshot, "r", locking=False) as earlier:
            yield earlier[name]
    yield result[name]


def write_vtkhdf(path: Path, mesh: StoredMesh) -> None:
    """The snapshots of earlier iterations that lie beside `path` become its first time steps."""
    result = mesh.result
    last = load_json(result, "summary")["iterations"]
    found = {int(p.stem.split("-")[1]): p for p in path.parent.glob("snapshot-[0-9]*.h5")}
    earlier = sorted(iteration for iteration in found if iteration < last)
    paths = [found[iteration] for iteration in earlier]
    with replacing(path) as partial, new_hdf5(partial) as file:
        root = file.create_group("VTKHDF")
        root.attrs["Version"] = [2, 0]
        layout = mesh.describe_for_vtk(root)
        if earlier:
            layout.set_times([*earlier, last])
        for name in ("density", "x"):
            layout.add_field("CellData", name, _in_time(name, paths, result), len(paths) + 1)
        for name, stored in _FINAL_FIELDS.items():
            if stored in result:
                layout.add_field("CellData", name, [result[stored]], 1)
        layout.add_field("PointData", "displacement", [result["displacement"]], 1)
