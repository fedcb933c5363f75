"""From the continua D of a block's diagonal entries to the whole causal matrix.

Each entry (i, j) is (D_i + D_j) / 2 times a smooth Gaussian process, as it would be if the eigenvectors
turned slowly along the axis. That is linear, and the entries are independent of each other, so each has the
amplitude that its own evidence asks for: one that vanishes by symmetry takes up no noise. Negative
eigenvalues are then turned positive, and the result is bent until it fits the data as well as before.
"""

import numpy as np

from ...progress import progress
from ..linalg.hermitian import Array, hermitian_part, matrix_function
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from .bending import MET, bend, step_along
from .entries import EntryEquations
from .fields import effects_of, likeliest_field, smooth_modes

AMPLITUDES = np.geomspace(1e-4, 3, 40)  # They reach from what no plot shows to more than causality allows.
UNCONVERGED_CHI2 = 10.0  # No converged fit is so far off for each of its equations.
ALLOWED_CHI2 = 5.0  # Bending may miss each entry of a draw by this much, while noise moves it by ten or more.
CHUNK_ELEMENTS = 50_000  # The masses of the draws that are made together stay within the cache.


def matrix_continuum(system: System, like: PoleSum, vectors: Array, diagonal: Array) -> PoleSum:
    """The matrix at the poles of `like`, given its masses (d, poles) along these orthonormal vectors."""
    typical = diagonal.mean(axis=0)
    equations = EntryEquations(system, like.poles, vectors, typical, np.sqrt(typical))
    targets = equations.targets(system.target[None])
    masses = diagonal.T[None, :, :, None] * np.eye(len(vectors))
    modes = smooth_modes(like)
    effects, residual = effects_of(equations, masses, modes), targets - equations.values(masses)
    variances = _variances(equations, effects[0], residual[0])[..., None, None]
    field, misfit = likeliest_field(equations, effects, modes, residual, variances)
    masses = matrix_function(np.abs, masses + hermitian_part(field @ masses))
    masses = bend(equations, masses, targets - misfit, MET)
    masses = hermitian_part(equations.outward(masses[0]))
    converged = system.chi2(system.kernel(like.poles), masses) < UNCONVERGED_CHI2 * system.target.size
    return PoleSum.plain(like.poles, masses, like.widths, like.boson, converged)


class MatrixSampler:
    """Draws of a matrix, from those of its diagonal entries and from the posterior of its field."""

    def __init__(self, system: System, part: PoleSum, vectors: Array) -> None:
        """The system's target holds the values of `part`."""
        self._system, typical = system, part.amplitudes / len(vectors)
        self._equations = equations = EntryEquations(system, part.poles, vectors, typical, np.sqrt(typical))
        self._masses = equations.inward(part.masses.real if np.isrealobj(system.components) else part.masses)
        self._modes, self._unit = smooth_modes(part), np.eye(len(vectors))
        self._effects = effects_of(equations, self._masses[None], self._modes)
        beside = equations.values((self._masses * (1 - self._unit))[None])
        self._variances = (_variances(equations, self._effects[0], beside[0]) * (1 - self._unit))[
            ..., None, None
        ]

    def draw(self, diagonals: Array, rng: np.random.Generator) -> Array:
        """Masses (n, poles, d, d), whose diagonal entries have the values of these (n, poles, d)."""
        drawn = np.empty((len(diagonals), *self._masses.shape), self._masses.dtype)
        chunk = max(1, CHUNK_ELEMENTS // self._masses.size)
        for first in progress(range(0, len(drawn), chunk), "draw"):
            drawn[first : first + chunk] = self._draw(diagonals[first : first + chunk], rng)
        return drawn

    def _draw(self, diagonals: Array, rng: np.random.Generator) -> Array:
        equations, unit, count = self._equations, self._unit, len(diagonals)
        sample = np.sqrt(self._variances[..., 0]) * rng.normal(
            size=(count, *unit.shape, self._modes.shape[1])
        )
        noise = equations.targets(self._system.noise(count, rng)) * (1 - unit)[..., None]
        residual = noise - (self._effects @ sample[..., None])[..., 0]
        field, misfit = likeliest_field(equations, self._effects, self._modes, residual, self._variances)
        field += equations.field(self._modes, sample)
        fitted = np.einsum("xii->xi", self._masses).real
        factors = np.sqrt(diagonals / np.maximum(fitted, np.finfo(float).tiny))
        masses = step_along(field, factors[..., None] * self._masses * factors[:, :, None])[0]
        means = self._masses * (1 - unit) + diagonals[..., None] * unit
        targets = equations.values(means) + (noise - misfit) * (1 - unit)[..., None]
        return hermitian_part(equations.outward(bend(equations, masses, targets, ALLOWED_CHI2)))


def _variances(equations: EntryEquations, effects: Array, residual: Array) -> Array:
    """The variance (d, d) of each entry's process, averaged in its logarithm with the evidence as weight."""
    whitening = np.linalg.inv(np.linalg.cholesky(equations.entry_covariance))
    directions, signal, _ = np.linalg.svd(whitening @ effects, full_matrices=False)
    measured = (directions.swapaxes(2, 3) @ whitening @ residual[..., None])[..., 0]
    expected = 1 + np.multiply.outer(AMPLITUDES, signal) ** 2
    costs = ((measured**2 + measured.swapaxes(0, 1) ** 2) / 2 / expected + np.log(expected)).sum(axis=-1)
    evidence = np.exp((costs.min(axis=0) - costs) / 2)
    return np.exp(np.tensordot(np.log(AMPLITUDES**2), evidence / evidence.sum(axis=0), 1))
