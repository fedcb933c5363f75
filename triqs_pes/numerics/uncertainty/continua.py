"""Draws of a continuum: smooth random changes of its masses, less what the data would notice.

A draw has the masses R φ(H) R, where R is the root of the fit's. The Hermitian field H is a Gaussian
process around one of the rival models, and φ(H) = H + √(1 + H²) is positive. Unlike the exponential's,
its slope is bounded, so one factorisation of the equations at H = 0 serves every step of every draw.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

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

AMPLITUDE, LENGTH, ORDER = 2.0, 0.7, 1.5
AMPLITUDE_SCATTER = 0.0
MOST_RATIO = 10.0
STEPS, ATTEMPTS = 12, 8
RELAXATION = 0.8
JITTER = 1e-13  # of the diagonal: keeps the equations positive where a mass has an empty direction
CHUNK_ELEMENTS = 500_000  # of the draws that are solved together


def draw_masses(
    system: System,
    part: PoleSum,
    alternatives: tuple[Alternatives, ...],
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Masses (count, poles, k, k) at the poles of `part`."""
    equations = _Equations(system, part)
    step = max(1, CHUNK_ELEMENTS // part.masses.size)
    chunks = []
    for start in range(0, count, step):
        size = min(step, count - start)
        fields = equations.random_fields(size, rng) + _rival_fields(alternatives, size, rng)
        chunks.append(equations.solve(fields, equations.random_noise(size, rng)))
    return np.concatenate(chunks)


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
    """The system's equations for relative changes of the masses, scaled to be of about unit size."""

    def __init__(self, system: System, part: PoleSum) -> None:
        self._system, self._components = system, system.components
        masses = part.masses if np.iscomplexobj(self._components) else part.masses.real
        self._roots = matrix_function(lambda values: np.sqrt(np.maximum(values, 0)), masses)
        self._basis = AMPLITUDE * _smooth_basis(part)
        kernel = system.kernel(part.poles)
        typical = (kernel.T * traces(masses) / masses.shape[1]) @ self._basis
        directions, singular, _ = np.linalg.svd(
            np.hstack([typical, np.eye(len(typical))]), full_matrices=False
        )
        self._scaling = directions / singular
        self._kernel = kernel @ self._scaling
        self._covariance = self._scaling.T @ system.covariance @ self._scaling
        self._factor = self._factorise()

    def _factorise(self) -> tuple[Array, bool]:
        count, rank = len(self._components), self._kernel.shape[1]
        effects = to_coordinates(self._dressed(self._components[:, None]), self._components)
        effects = effects.transpose(1, 0, 2).reshape(len(self._kernel), -1)  # (poles, changed × seen)
        normal = np.zeros((count * rank, count * rank))
        for mode in self._basis.T:
            jacobian = (effects.T @ (mode[:, None] * self._kernel)).reshape(count, -1)
            normal += jacobian.T @ jacobian
        diagonal = np.arange(count)
        normal.reshape(count, rank, count, rank)[diagonal, :, diagonal] += self._covariance
        normal.flat[:: len(normal) + 1] *= 1 + JITTER * len(normal)
        return cho_factor(normal.T, overwrite_a=True, check_finite=False)

    def random_fields(self, count: int, rng: np.random.Generator) -> Array:
        coefficients = rng.normal(size=(count, self._basis.shape[1], len(self._components)))
        coefficients *= np.exp(AMPLITUDE_SCATTER * rng.normal(size=(count, 1, 1)))
        return to_matrices(self._basis @ coefficients, self._components) / np.sqrt(self._roots.shape[1])

    def random_noise(self, count: int, rng: np.random.Generator) -> Array:
        noise: Array = rng.normal(size=(count, *self._system.target.shape))
        if self._system.metric is not None:
            noise = np.linalg.solve(self._system.metric, noise.transpose(1, 2, 0)).transpose(2, 0, 1)
        return noise @ self._scaling

    def solve(self, fields: Array, noise: Array) -> Array:
        """Masses near those of the `fields`, whose equations differ from the fit's by about the `noise`."""
        unit = np.eye(self._roots.shape[1])
        factors = np.broadcast_to(unit, fields.shape).astype(np.result_type(fields, self._components))
        waiting = np.arange(len(fields))
        for attempt in range(ATTEMPTS):
            shrink = 0.5**attempt
            change, slack = self._correction(shrink * fields[waiting], shrink * noise[waiting])
            current = shrink * fields[waiting] + change
            for _ in range(STEPS):
                values, vectors = eigh(current)
                positive = from_eigen(np.exp(np.arcsinh(values)), vectors)
                change, moved = self._correction(positive - unit, slack)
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


def _smooth_basis(part: PoleSum) -> Array:
    """A Matérn process along the grid, which is fine where the spectrum is. A static part varies alone."""
    broad = part.widths[:, 0] > 0
    smooth = matern_basis(np.arange(broad.sum()) / POINTS_PER_BAND, LENGTH, ORDER)
    basis = np.zeros((len(broad), smooth.shape[1]))
    basis[broad] = smooth
    return np.column_stack([basis, broad, np.eye(len(broad))[:, ~broad]])
