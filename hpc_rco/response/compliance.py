"""C_i = f_i . K^-1 f_i in every scenario, and the gradient of any weighted sum of them.

Everything here is collective.
"""

import numpy as np

from hpc_rco.helpers.arrays import Array, as_rows, chunks, share
from hpc_rco.parallel.collective import Comm, total
from hpc_rco.response.analysis import SCENARIOS_AT_ONCE, Analysis
from hpc_rco.response.base import ScenarioValues
from hpc_rco.solvers.base import BATCH


def compliances(analysis: Analysis) -> ScenarioValues:
    return ScenarioValues(analysis.compliances, lambda weights: _gradient(analysis, weights))


def _mixture(comm: Comm, coefficients: Array, weights: Array) -> Array:
    """X = V^T diag(w) V. Each rank adds up a share of the scenarios."""
    mine = share(len(weights), comm.size, comm.rank)
    rows, weights = coefficients[mine], weights[mine]
    if 2 * len(used := np.flatnonzero(weights)) < len(weights):  # as in a worst case
        rows, weights = rows[used], weights[used]
    mixture = np.zeros((rows.shape[1],) * 2)
    for part in chunks(len(weights), SCENARIOS_AT_ONCE):
        mixture += (rows[part].T * weights[part]) @ rows[part]
    return total(comm, mixture)


def _gradient(analysis: Analysis, weights: Array) -> Array:
    """2 tr(X Q^T dB) - tr(X Q^T dK Q), with X the mixture.

    The second term is a sum of energies along the eigenvectors of X.
    """
    gradient = np.zeros(len(analysis.mesh.cell_ids))
    for group in analysis.basis.groups:
        mixture = _mixture(analysis.comm, group.coefficients, weights[group.scenarios])
        values, vectors = np.linalg.eigh(mixture)
        matter = np.abs(values) > 1e-14 * np.abs(values).max()
        solved = analysis.of_group(group)
        if analysis.basis.body:
            gradient += 2 * analysis.body_work(solved, mixture, group.loads)
        values, vectors = values[matter], vectors[:, matter].T * solved.sizes
        for batch in chunks(len(values), BATCH if len(solved.fields) > BATCH else 5):
            combined = vectors[batch] @ as_rows(solved.fields)
            fields = combined.reshape(-1, *solved.fields.shape[1:])
            gradient -= analysis.energies(fields, values[batch])
    return gradient
