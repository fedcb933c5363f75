"""From the continua D of a block's diagonal entries to the whole causal matrix.

Each entry (i, j) is (D_i + D_j) / 2 times a smooth Gaussian process, as it would be if the eigenvectors
turned slowly along the axis. That is linear, and the entries are independent of each other, so each has the
amplitude that its own evidence asks for: one that vanishes by symmetry takes up no noise. Negative
eigenvalues are then turned positive, and the result is bent until it fits the data as well as before.
"""

import numpy as np

from ..linalg.hermitian import Array, hermitian_part, matrix_function
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from .bending import MET, bend
from .entries import EntryEquations
from .fields import effects_of, likeliest_field, smooth_modes

FIELD_LENGTH, FIELD_ORDER = 3.0, 2.5  # These describe the Matérn process. Its length is in widths of a band.
AMPLITUDES = np.geomspace(1e-4, 3, 40)  # They reach from what no plot shows to more than causality allows.
UNCONVERGED_CHI2 = 10.0  # No converged fit is so far off for each of its equations.


def matrix_continuum(system: System, like: PoleSum, vectors: Array, diagonal: Array) -> PoleSum:
    """The matrix at the poles of `like`, given its masses (d, poles) along these orthonormal vectors."""
    typical = diagonal.mean(axis=0)
    equations = EntryEquations(system, like.poles, vectors, typical, np.sqrt(typical))
    targets = equations.targets(system.target[None])
    masses = diagonal.T[None, :, :, None] * np.eye(len(vectors))
    modes = smooth_modes(like, np.ones(len(like.poles)), FIELD_LENGTH, FIELD_ORDER)
    effects, residual = effects_of(equations, masses, modes), targets - equations.values(masses)
    variances = _variances(equations, effects[0], residual[0])[..., None, None]
    field, misfit = likeliest_field(equations, effects, modes, residual, variances)
    masses = matrix_function(np.abs, masses + hermitian_part(field @ masses))
    masses = bend(equations, masses, targets - misfit, MET)
    masses = hermitian_part(equations.outward(masses[0]))
    converged = system.chi2(system.kernel(like.poles), masses) < UNCONVERGED_CHI2 * system.target.size
    return PoleSum.plain(like.poles, masses, like.widths, like.boson, converged)


def _variances(equations: EntryEquations, effects: Array, residual: Array) -> Array:
    """The variance (d, d) of each entry's process, averaged in its logarithm with the evidence as weight."""
    whitening = np.linalg.inv(np.linalg.cholesky(equations.entry_covariance))
    directions, signal, _ = np.linalg.svd(whitening @ effects, full_matrices=False)
    measured = (directions.swapaxes(2, 3) @ whitening @ residual[..., None])[..., 0]
    expected = 1 + np.multiply.outer(AMPLITUDES, signal) ** 2
    costs = ((measured**2 + measured.swapaxes(0, 1) ** 2) / 2 / expected + np.log(expected)).sum(axis=-1)
    evidence = np.exp((costs.min(axis=0) - costs) / 2)
    return np.exp(np.tensordot(np.log(AMPLITUDES**2), evidence / evidence.sum(axis=0), 1))
