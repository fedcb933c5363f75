"""The local optimisation of terms a v v^† at poles x.

The amplitudes a ≥ 0 are linear and are projected out; Levenberg-Marquardt moves the poles and the
vectors. Terms that share a pole move together, and a bosonic pole at 0 (the static part) stays.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..linalg.hermitian import Array, eigh, outer, to_coordinates
from ..linalg.nonnegative import solve_nonnegative
from ..linalg.qr import orthonormal, stacked_triangle, triangle
from ..problem.compression import NEGLIGIBLE_SIGNAL, System
from ..problem.pole_sum import PoleSum
from ..problem.terms import Terms

# Large problems get fewer steps. The work is in floating-point operations, and takes about a minute.
FEWEST_STEPS, MAX_STEPS, MAX_WORK = 15, 200, 1e12
NEGLIGIBLE_GAIN = 0.02  # This gain in χ² per component is a step of a seventh of a standard deviation.
NEGLIGIBLE_SHARE = 1e-4  # Steps that gain a smaller share of χ² cannot add up to a visible change.
SLOW_STEPS = 3  # A small gain may only mean too much damping, so it must occur this often in a row.
# The damping is in units of χ², so that 1 allows a pole to move by about its own size.
LEAST_DAMPING = 1e-4  # Less damping would allow no useful longer step.
DAMPING_FACTOR = 5.0  # The damping falls by this factor after a good step, and rises after a failed one.
# A step is good if it achieves this share of its predicted gain. A worse one is corrected a few times, which
# costs less than a new Jacobian.
GOOD_QUALITY, MAX_BENDS = 0.7, 3


class Relaxed(NamedTuple):
    terms: Terms
    converged: bool

    def pole_sum(self, boson: bool) -> PoleSum:
        return PoleSum.sharp(*self.terms.masses(), boson, self.converged)


def _columns(system: System, poles: Array, vectors: Array) -> Array:
    kernel = system.kernel(poles)
    if vectors.shape[1] == 1:
        return kernel
    return system.columns(to_coordinates(outer(vectors, vectors), system.components), kernel)


def best_amplitudes(system: System, poles: Array, vectors: Array) -> Terms:
    """These terms with their best amplitudes, some of which may be zero."""
    if vectors.shape[1] > 1:
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    else:
        vectors = np.ones(vectors.shape)
    columns = _columns(system, poles, vectors)
    amplitudes = solve_nonnegative(columns, system.whitened_target)
    return Terms(poles, vectors, amplitudes, columns, system.whitened_target - amplitudes @ columns)


def rank_one_terms(system: System, poles: Array, masses: Array) -> tuple[Array, Array]:
    """Poles and vectors b with masses = Σ b b^†, less what the data cannot see."""
    values, vectors = eigh(masses)
    signals = values * np.linalg.norm(system.kernel(poles), axis=1)[:, None]
    visible = signals > NEGLIGIBLE_SIGNAL / max(len(poles), 1)
    pole, column = np.nonzero(visible)
    return poles[pole], vectors[pole, :, column] * np.sqrt(values[visible])[:, None]


def polish(system: System, terms: Terms, most_steps: int = MAX_STEPS) -> Relaxed:
    """Minimise χ² locally."""
    terms, damping, slow = terms.occupied(), 1.0, 0
    tolerance = NEGLIGIBLE_GAIN * len(system.components)
    work = system.target.size * (2 * terms.vectors.size) ** 2
    for _ in range(min(max(int(MAX_WORK / (work + 1)), FEWEST_STEPS), most_steps)):
        if len(terms) == 0 or terms.chi2 < tolerance:
            return Relaxed(terms, True)
        negligible = tolerance + NEGLIGIBLE_SHARE * terms.chi2
        model = Linearisation(system, terms)
        if model.most_gain(min(damping, LEAST_DAMPING)) < negligible:
            return Relaxed(terms, True)
        trial, is_good = model.step(damping)
        while not trial.chi2 < terms.chi2:
            damping *= DAMPING_FACTOR
            if not model.most_gain(damping) > tolerance:
                return Relaxed(terms, True)
            trial, is_good = model.step(damping)
        if is_good:
            damping /= DAMPING_FACTOR
        gain, terms = terms.chi2 - trial.chi2, trial.occupied()
        slow = slow + 1 if gain < negligible else 0
        if slow == SLOW_STEPS:
            return Relaxed(terms, True)
    return Relaxed(terms, False)


class Linearisation:
    """The Jacobian at some terms, in units of each pole's own size and of radians."""

    def __init__(self, system: System, terms: Terms) -> None:
        self._system, self._terms = system, terms
        poles, vectors, size = terms.poles, terms.vectors, terms.vectors.shape[1]
        reach = np.hypot(poles, system.axis.lowest)
        if system.axis.boson:
            reach[system.axis.is_static(poles)] = 0
        slope = terms.amplitudes[:, None] * system.slope(poles)
        self.tangents = np.empty((len(terms), 0, size))
        if size == 1:
            self._motion = np.diag(reach)
            jacobian = self._motion @ slope
        else:
            self._motion = (np.unique(poles)[:, None] == poles) * reach
            shapes = to_coordinates(outer(vectors, vectors), system.components)
            self.tangents = np.linalg.qr(vectors[:, :, None], mode="complete")[0].swapaxes(1, 2)[:, 1:]
            if np.iscomplexobj(system.components):
                self.tangents = np.concatenate([self.tangents, 1j * self.tangents], axis=1)
            turns = 2 * to_coordinates(outer(self.tangents, vectors[:, None]), system.components)
            kernel = np.repeat(terms.amplitudes[:, None] * system.kernel(poles), turns.shape[1], axis=0)
            jacobian = np.vstack(
                [
                    self._motion @ system.columns(shapes, slope),
                    system.columns(turns.reshape(len(kernel), -1), kernel),
                ]
            )
        self._unprojected = jacobian
        linear = orthonormal(terms.columns.T)
        self.jacobian = jacobian - jacobian @ linear @ linear.T
        self._gradient = self.jacobian @ terms.residual

    def most_gain(self, damping: float) -> float:
        """At least half the fall of χ² that a step with this damping promises."""
        return float(
            self._gradient @ lapack.dpotrs(self._factor(damping * self._terms.chi2), self._gradient)[0]
        )

    def significance(self) -> Array:
        """The square of each amplitude over its error, with all other parameters free: Wald's test."""
        count = len(self._terms)
        marginal = triangle(np.concatenate([self._unprojected, self._terms.columns]).T)[-count:, -count:]
        root, singular = lapack.dtrtri(marginal)
        return np.zeros(count) if singular else self._terms.amplitudes**2 / (root**2).sum(axis=1)

    @cached_property
    def _triangle(self) -> Array:
        return triangle(self.jacobian.T)

    def _factor(self, ridge: float) -> Array:
        """R with R^T R = J^T J + ridge. The normal equations would lose the digits of precise data."""
        return stacked_triangle(self._triangle, np.sqrt(ridge) * np.eye(len(self._triangle)))

    def step(self, damping: float) -> tuple[Terms, bool]:
        """Take a damped step, and say whether most of its predicted gain came true."""
        terms = self._terms
        factor = self._factor(damping * terms.chi2)
        step = lapack.dpotrs(factor, self._gradient)[0]
        expected = terms.residual - step @ self.jacobian
        good_chi2 = terms.chi2 - GOOD_QUALITY * (terms.chi2 - expected @ expected)
        trial = self._moved(step)
        # The valleys are narrow and curved: bend the step back onto the floor before refusing it.
        for _ in range(MAX_BENDS):
            if trial.chi2 < good_chi2:
                break
            step = step + lapack.dpotrs(factor, self.jacobian @ (trial.residual - expected))[0]
            bent = self._moved(step)
            if bent.chi2 >= trial.chi2:
                break
            trial = bent
        return trial, trial.chi2 < good_chi2

    def _moved(self, step: Array) -> Terms:
        cutoff, vectors, count = self._system.problem.cutoff, self._terms.vectors, len(self._motion)
        poles = np.minimum(np.maximum(self._terms.poles + step[:count] @ self._motion, -cutoff), cutoff)
        if self.tangents.size:
            vectors = vectors + (step[count:].reshape(len(vectors), 1, -1) @ self.tangents)[:, 0]
        return best_amplitudes(self._system, poles, vectors)
