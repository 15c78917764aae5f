"""One verification, from a result's folder to DIR/verified. Collective."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpc_rco.errors import InputError
from hpc_rco.export.products import export
from hpc_rco.parallel.collective import Comm, on_root
from hpc_rco.problem.model import Model
from hpc_rco.run.output import holding
from hpc_rco.run.study import Study
from hpc_rco.storage.files import write_json
from hpc_rco.storage.result import load_json, open_result
from hpc_rco.verification.comparison import compare, share_over_limit
from hpc_rco.verification.original import quiet
from hpc_rco.verification.preparing import Prepared, prepare

log = logging.getLogger(__name__)


def _stored_summary(folder: Path) -> dict[str, Any]:
    with open_result(folder / "result.h5") as result:
        return load_json(result, "summary")


def verify(
    comm: Comm,
    folder: Path,
    cell_size: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_start: Callable[[Model], object] = lambda model: None,
) -> dict[str, Any]:
    """Returns the content of verified/summary.json. `overrides` apply to the stored config."""
    output, before = folder / "verified", on_root(comm, lambda: _stored_summary(folder))

    def mesh_anew() -> Prepared:
        with open_result(folder) as result, threadpool_limits(1):
            return prepare(result, output, cell_size, overrides or {})

    with holding(comm, folder):
        prepared = on_root(comm, mesh_anew)
        study = Study(comm, prepared.config, output, True, prepared.loads, on_start=on_start)
        try:
            with quiet("hpc_rco.mesh"):  # whose advice is for a mesh that the user made
                found, model = study.evaluate(1.0)
        except InputError as error:
            raise InputError(
                f"the design as meshed in {output} cannot be solved: {error}"
            ) from error
        summary = found.summary
        if "mass" in summary:
            summary["mass"] += prepared.point_mass
        summary["comparison"] = compare(before, summary, prepared, share_over_limit(model, found))
        on_root(comm, lambda: write_json(output / "summary.json", summary))
        for failure in on_root(comm, lambda: export(folder)):
            log.warning("%s; `report` can try again", failure)
    return summary
