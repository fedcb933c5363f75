"""The local optimisation of terms a v v^† at poles x.

The amplitudes a ≥ 0 are linear and are projected out; Levenberg-Marquardt moves the poles and the
vectors. Terms that share a pole move together, and a bosonic pole at 0 (the static part) stays.
"""

import numpy as np
from scipy.linalg import lapack

from ..linalg.hermitian import Array, eigh, outer, to_coordinates
from ..linalg.nonnegative import solve_nonnegative, triangle
from ..problem.compression import System
from ..problem.terms import Terms

MAX_STEPS, MAX_WORK = 200, 1e12  # the work in floating-point operations, for large blocks
INVISIBLE = 0.05  # a term's whole signal, in standard deviations


def _columns(system: System, poles: Array, vectors: Array) -> Array:
    kernel = system.kernel(poles)
    if vectors.shape[1] == 1:
        return kernel
    return system.columns(to_coordinates(outer(vectors, vectors), system.components), kernel)


def weigh(system: System, poles: Array, vectors: Array) -> Terms:
    """These terms with their best amplitudes, some of which may be zero."""
    if vectors.shape[1] > 1:
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    else:
        vectors = np.ones(vectors.shape)
    columns = _columns(system, poles, vectors)
    amplitudes = solve_nonnegative(columns, system.whitened_target)
    residual = system.whitened_target - amplitudes @ columns
    return Terms(poles, vectors, amplitudes, columns, residual, float(residual @ residual))


def occupied(terms: Terms) -> Terms:
    keep = terms.amplitudes > 0
    if keep.all():
        return terms
    return Terms(
        terms.poles[keep],
        terms.vectors[keep],
        terms.amplitudes[keep],
        terms.columns[keep],
        terms.residual,
        terms.chi2,
    )


def rank_one_terms(system: System, poles: Array, masses: Array) -> tuple[Array, Array]:
    """Poles and vectors b with masses = Σ b b^†, less what the data cannot see."""
    values, vectors = eigh(masses)
    visible = values * np.linalg.norm(system.kernel(poles), axis=1)[:, None] > INVISIBLE / max(len(poles), 1)
    pole, column = np.nonzero(visible)
    return poles[pole], vectors[pole, :, column] * np.sqrt(values[visible])[:, None]


def polish(system: System, terms: Terms, goal: float = np.inf) -> tuple[Terms, bool]:
    """Minimise χ² locally, giving up once it will clearly stay above `goal`. Says if it converged."""
    terms, damping, slow = occupied(terms), 1.0, 0
    tolerance = 0.02 * len(system.components)
    work = system.target.size * (2 * terms.vectors.size) ** 2
    for _ in range(int(np.clip(MAX_WORK / (work + 1), 15, MAX_STEPS))):
        if len(terms) == 0 or terms.chi2 < tolerance:
            return terms, True
        model = Linearisation(system, terms)
        for _ in range(8):
            trial, quality = model.step(damping)
            if trial.chi2 < terms.chi2:
                break
            damping *= 5
        else:
            return terms, True
        damping *= 0.1 if quality > 0.95 else 0.3 if quality > 0.7 else 0.7 if quality > 0.3 else 2
        gain, terms = terms.chi2 - trial.chi2, occupied(trial)
        # A small gain may only mean too much damping, so it must repeat.
        slow = slow + 1 if gain < max(tolerance + 1e-4 * terms.chi2, 0.03 * (terms.chi2 - goal)) else 0
        if slow == 3:
            return terms, True
    return terms, False


class Linearisation:
    """The Jacobian at some terms, in units of each pole's own size and of radians."""

    def __init__(self, system: System, terms: Terms) -> None:
        self._system, self._terms = system, terms
        poles, vectors, size = terms.poles, terms.vectors, terms.vectors.shape[1]
        self._motion = np.diag(np.where(system.axis.is_static(poles), 0, np.hypot(poles, system.axis.lowest)))
        slope = terms.amplitudes[:, None] * system.slope(poles)
        self._tangents = np.empty((len(terms), 0, size))
        if size == 1:
            jacobian = self._motion @ slope
        else:
            self._motion = (np.unique(poles)[:, None] == poles) @ self._motion
            shapes = to_coordinates(outer(vectors, vectors), system.components)
            self._tangents = np.linalg.qr(vectors[:, :, None], mode="complete")[0].swapaxes(1, 2)[:, 1:]
            if np.iscomplexobj(system.components):
                self._tangents = np.concatenate([self._tangents, 1j * self._tangents], axis=1)
            turns = 2 * to_coordinates(outer(self._tangents, vectors[:, None]), system.components)
            kernel = np.repeat(terms.amplitudes[:, None] * system.kernel(poles), turns.shape[1], axis=0)
            jacobian = np.vstack(
                [
                    self._motion @ system.columns(shapes, slope),
                    system.columns(turns.reshape(len(kernel), -1), kernel),
                ]
            )
        reflectors, scalars = lapack.dgeqrf(terms.columns.T)[:2]
        linear = lapack.dorgqr(reflectors, scalars)[0]
        self.jacobian = jacobian - jacobian @ linear @ linear.T
        self._gram = self.jacobian @ self.jacobian.T
        self._triangle: Array | None = None

    def _factor(self, ridge: float) -> Array:
        """R with R^T R = J^T J + ridge, from the normal equations while they keep enough digits."""
        count = len(self._gram)
        if ridge > 1e-13 * self._gram.diagonal().max():
            factor, failed = lapack.dpotrf(self._gram + ridge * np.eye(count))
            if not failed:
                return factor
        if self._triangle is None:
            self._triangle = triangle(self.jacobian.T)
        return lapack.dtpqrt(count, min(count, 32), self._triangle, np.sqrt(ridge) * np.eye(count))[0]

    def step(self, damping: float) -> tuple[Terms, float]:
        """A damped step, and the share of its predicted gain that came true."""
        terms = self._terms
        factor = self._factor(damping * terms.chi2)
        step = lapack.dpotrs(factor, self.jacobian @ terms.residual)[0]
        expected = terms.residual - step @ self.jacobian
        predicted = max(terms.chi2 - expected @ expected, 1e-14 * terms.chi2)
        trial = self._moved(step)
        # The valleys are narrow and curved: bend the step back onto the floor before refusing it.
        for _ in range(3):
            if terms.chi2 - trial.chi2 > 0.7 * predicted:
                break
            step = step + lapack.dpotrs(factor, self.jacobian @ (trial.residual - expected))[0]
            bent = self._moved(step)
            if bent.chi2 >= trial.chi2:
                break
            trial = bent
        return trial, (terms.chi2 - trial.chi2) / predicted

    def _moved(self, step: Array) -> Terms:
        cutoff, vectors, count = self._system.problem.cutoff, self._terms.vectors, len(self._motion)
        poles = np.minimum(np.maximum(self._terms.poles + step[:count] @ self._motion, -cutoff), cutoff)
        if self._tangents.size:
            vectors = vectors + (step[count:].reshape(len(vectors), 1, -1) @ self._tangents)[:, 0]
        return weigh(self._system, poles, vectors)
