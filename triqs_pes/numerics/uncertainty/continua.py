"""Draws of a continuum: smooth random changes of its masses, less what the data would notice.

A draw has the masses R φ(H) R, where R is the root of the fit's. The Hermitian field H is a Gaussian
process around one of the rival models, and φ(H) = H + √(1 + H²) is positive. Unlike the exponential's,
its slope is bounded, so one factorisation of the equations at H = 0 serves every step of every draw.

Every model rounds band edges off, and no Gaussian process would sharpen them again. So some draws start
not from the fit, but from copies of it with ever fainter wings.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk
from scipy.ndimage import maximum_filter1d

from ..continuum.bands import POINTS_PER_BAND
from ..continuum.models import matern_basis
from ..linalg.hermitian import (
    Array,
    eigh,
    from_eigen,
    hermitian_part,
    matrix_function,
    outer,
    to_coordinates,
    to_matrices,
    traces,
)
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from .posterior import Alternatives

# The sizes of the process and of the trimming make the central 90% hold known spectra about that often.
AMPLITUDE, LENGTH, ORDER = 0.5, 0.5, 1.5  # of the Matérn process; the length is in widths of a band
TRIMMINGS = (0.4, 0.2, 0.2, 0.2)  # the chances that a draw's wings are trimmed 0, 1, 2 or 3 times
WING_DEPTH, TRIM = 3.0, 2.0  # in e-folds: a density this far below its peak loses that much each time
PEAK_RANGE = 2.0  # in widths of a band: how far that peak may be
FLOOR_WIDTH = 0.35  # in lowest frequencies: the bottom of a dip at ω = 0, which the data cannot resolve
MOST_RATIO = 10.0  # of a rival's mass to the average; beyond, φ is too flat or too steep to converge
STEPS, RELAXATION = 12, 0.8  # φ's slope nears 2, where whole steps would oscillate
ATTEMPTS = 8  # each with half the field of the last
JITTER = 1e-13  # of the diagonal, per equation: keeps them positive where a mass has an empty direction
CHUNK_ELEMENTS = 500_000  # of the draws that are solved together


def draw_masses(
    system: System,
    part: PoleSum,
    alternatives: tuple[Alternatives, ...],
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Masses (count, poles, k, k) at the poles of `part`."""
    masses = part.masses if np.iscomplexobj(system.components) else part.masses.real
    kernel, basis = system.kernel(part.poles), _smooth_basis(part)
    trim = _trimming_field(part, system.axis.lowest)
    trimmings = rng.choice(len(TRIMMINGS), count, p=TRIMMINGS)
    drawn = np.empty((count, *masses.shape), np.result_type(masses, system.components))
    step = max(1, CHUNK_ELEMENTS // masses.size)
    for trimmed in range(trimmings.max() + 1):
        equations = _Equations(system, kernel, basis, masses)
        members = np.flatnonzero(trimmings == trimmed)
        for start in range(0, len(members), step):
            chunk = members[start : start + step]
            fields = equations.random_fields(len(chunk), rng) + _rival_fields(alternatives, len(chunk), rng)
            drawn[chunk] = equations.solve(fields, equations.random_noise(len(chunk), rng))
        masses = equations.solve(trim[None], np.zeros((1, *system.target.shape)))[0]
        del equations  # whose factor is the largest array of a large block
    return drawn


def _smooth_basis(part: PoleSum) -> Array:
    """The process along the grid, which is fine where the spectrum is. A static part varies alone."""
    broad = part.widths[:, 0] > 0
    smooth = matern_basis(np.arange(broad.sum()) / POINTS_PER_BAND, LENGTH, ORDER)
    basis = np.zeros((len(broad), smooth.shape[1]))
    basis[broad] = smooth
    return AMPLITUDE * np.column_stack([basis, broad, np.eye(len(broad))[:, ~broad]])


def _trimming_field(part: PoleSum, lowest: float) -> Array:
    """Lowers the wings of bands. A dip ∝ ω² is no wing: it keeps its shape, and loses only its floor."""
    broad, strength = part.widths[:, 0] > 0, np.zeros(len(part.poles))
    squares = part.poles[broad] ** 2
    density = np.maximum(part.amplitudes[broad] / part.widths[broad].sum(axis=1), np.finfo(float).tiny)
    faint = _faintness(np.log(density))
    wing = np.minimum(faint, _faintness(np.log(density) - np.log(squares + lowest**2)))
    strength[broad] = np.maximum(wing, faint / (1 + squares / (FLOOR_WIDTH * lowest) ** 2))
    return np.multiply.outer(-np.sinh(TRIM * strength), np.eye(len(part.constant)))


def _faintness(logarithm: Array) -> Array:
    """From 0 at a peak to 1 far below the nearest one."""
    depth = maximum_filter1d(logarithm, 2 * int(PEAK_RANGE * POINTS_PER_BAND) + 1) - logarithm
    return np.minimum(depth / WING_DEPTH, 1) ** 2


def _rival_fields(alternatives: tuple[Alternatives, ...], count: int, rng: np.random.Generator) -> Array:
    """Fields that turn the average of each entry's models into one of them."""
    fields: Array = np.zeros(())
    for entry in alternatives:
        mean = np.maximum(entry.weights @ entry.masses, np.finfo(float).tiny)
        chosen = rng.choice(len(entry.weights), count, p=entry.weights / entry.weights.sum())
        ratios = np.clip(entry.masses[chosen] / mean, 1 / MOST_RATIO, MOST_RATIO)
        fields = fields + np.multiply.outer((ratios - 1 / ratios) / 2, outer(entry.vector, entry.vector))
    return fields


class _Equations:
    """The system's equations for relative changes of some masses, scaled to be of about unit size."""

    def __init__(self, system: System, kernel: Array, basis: Array, masses: Array) -> None:
        self._system, self._components, self._basis = system, system.components, basis
        self._roots = matrix_function(lambda values: np.sqrt(np.maximum(values, 0)), masses)
        typical = (kernel.T * traces(masses) / masses.shape[1]) @ basis
        directions, singular, _ = np.linalg.svd(
            np.hstack([typical, np.eye(len(typical))]), full_matrices=False
        )
        self._scaling = directions / singular
        self._kernel = kernel @ self._scaling
        self._excess = system.excess(kernel, masses) @ self._scaling
        self._covariance = self._scaling.T @ system.covariance @ self._scaling
        self._factor = self._factorise()

    def _factorise(self) -> tuple[Array, bool]:
        count, rank = len(self._components), self._kernel.shape[1]
        # The covariance of the fields at two poles is the product of their modes, for each component alike.
        effects = to_coordinates(self._dressed(self._components[:, None]), self._components)
        effects = effects.transpose(1, 0, 2).reshape(len(self._kernel), -1)  # (poles, changed × seen)
        normal = np.zeros((count * rank, count * rank), order="F")
        for mode in self._basis.T:
            jacobian = (effects.T @ (mode[:, None] * self._kernel)).reshape(count, -1)
            normal = dsyrk(1.0, jacobian.T, beta=1.0, c=normal, overwrite_c=True)
        for index, covariance in enumerate(np.broadcast_to(self._covariance, (count, rank, rank))):
            own = slice(index * rank, (index + 1) * rank)
            normal[own, own] += covariance
        normal[np.diag_indices(len(normal))] *= 1 + JITTER * len(normal)
        return cho_factor(normal, overwrite_a=True, check_finite=False)

    def random_fields(self, count: int, rng: np.random.Generator) -> Array:
        coefficients = rng.normal(size=(count, self._basis.shape[1], len(self._components)))
        return to_matrices(self._basis @ coefficients, self._components) / np.sqrt(self._roots.shape[1])

    def random_noise(self, count: int, rng: np.random.Generator) -> Array:
        noise: Array = rng.normal(size=(count, *self._system.target.shape))
        if self._system.metric is not None:
            noise = np.linalg.solve(self._system.metric, noise.transpose(1, 2, 0)).transpose(2, 0, 1)
        return noise @ self._scaling

    def solve(self, fields: Array, noise: Array) -> Array:
        """Masses near those of the `fields`, whose equations differ from the target by about the `noise`."""
        unit = np.eye(self._roots.shape[1])
        factors = np.broadcast_to(unit, fields.shape).astype(np.result_type(fields, self._components))
        waiting = np.arange(len(fields))
        for attempt in range(ATTEMPTS):
            current = 0.5**attempt * fields[waiting]
            change, slack = self._correction(current, 0.5**attempt * (noise[waiting] + self._excess))
            current = current + change
            for _ in range(STEPS):
                values, vectors = eigh(current)
                positive = from_eigen(np.exp(np.arcsinh(values)), vectors)
                change, moved = self._correction(positive - unit, slack)
                # The equations are linear in the masses, so this solves them; it must only be causal.
                exact = positive + change
                done = (eigh(exact)[0] > 0).all(axis=(1, 2))
                factors[waiting[done]] = exact[done]
                waiting, current = waiting[~done], (current + RELAXATION * change)[~done]
                slack = (slack + RELAXATION * (moved - slack))[~done]
                if not len(waiting):
                    return hermitian_part(self._dressed(factors))
        return hermitian_part(self._dressed(factors))

    def _correction(self, changes: Array, noise: Array) -> tuple[Array, Array]:
        """The least smooth change to add to `changes`, and the new noise, for the two to cancel."""
        residual = (
            to_coordinates(self._dressed(changes), self._components).swapaxes(1, 2) @ self._kernel + noise
        )
        dual = -cho_solve(self._factor, residual.reshape(len(residual), -1).T, check_finite=False)
        dual = dual.T.reshape(residual.shape)
        pull = self._dressed(to_matrices(self._kernel @ dual.swapaxes(1, 2), self._components))
        smooth = self._basis @ (self._basis.T @ to_coordinates(pull, self._components))
        return to_matrices(smooth, self._components), noise + (self._covariance @ dual[..., None])[..., 0]

    def _dressed(self, matrices: Array) -> Array:
        if self._roots.shape[1] == 1:
            return self._roots**2 * matrices
        return self._roots @ matrices @ self._roots
