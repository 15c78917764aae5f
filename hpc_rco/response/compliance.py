"""C_i = f_i . K^-1 f_i in every scenario, and the gradient of any weighted sum of them.

Everything here is collective.
"""

import numpy as np

from hpc_rco.helpers.arrays import Array, chunks
from hpc_rco.parallel.collective import total
from hpc_rco.response.analysis import SCENARIOS_AT_ONCE, Analysis
from hpc_rco.response.base import ScenarioValues
from hpc_rco.response.basis import Group


def compliances(analysis: Analysis) -> ScenarioValues:
    return ScenarioValues(analysis.compliances, lambda weights: _gradients(analysis, weights))


def _mixture(group: Group, weights: Array) -> Array:
    """X = V^T diag(w) V. Each rank adds up a share of the scenarios."""
    rows, weights = group.coefficients.mine, group.mine(weights)
    if 2 * len(used := np.flatnonzero(weights)) < len(weights):  # as in a worst case
        rows, weights = rows[used], weights[used]
    mixture = np.zeros((rows.shape[1],) * 2)
    for part in chunks(len(weights), SCENARIOS_AT_ONCE):
        mixture += (rows[part].T * weights[part]) @ rows[part]
    return total(group.coefficients.comm, mixture)


def strain_energies(analysis: Analysis, weights: Array) -> Array:
    """(rows, owned cells): each cell's part of the compliances, summed by each row of `weights`."""
    structure, energies = analysis.structure, np.zeros((len(weights), len(analysis.design.density)))
    for group in analysis.basis.groups:
        solved = analysis.of_group(group)
        mixtures = np.array([_mixture(group, row) for row in weights]) * structure.scale
        energies += structure.mixed_energies(solved.fields, solved.sizes, mixtures)
    return energies * analysis.design.moduli


def _gradients(analysis: Analysis, weights: Array) -> Array:
    """2 tr(X Q^T dB) - tr(X Q^T dK Q), with X the mixture of each row of `weights`."""
    gradients = np.zeros((len(weights), len(analysis.design.density)))
    for group in analysis.basis.groups:
        solved = analysis.of_group(group)
        mixtures = np.array([_mixture(group, row) for row in weights])
        if analysis.basis.body:
            for gradient, mixture in zip(gradients, mixtures):
                gradient += 2 * analysis.body_work(solved, mixture, group.loads)
        gradients -= analysis.mixed_energies(solved, mixtures)
    return gradients
