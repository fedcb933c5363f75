"""Fit one smooth model: its most probable coefficients and amplitude, and its evidence.

Precise data confine the coefficients to a narrow, curved valley. Levenberg-Marquardt steps follow
it while the errors shrink to their true size, and the evidence is Laplace's approximation at the end.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..linalg.hermitian import Array
from ..linalg.qr import stacked_triangle, triangle
from .models import Model
from .readout import Readout

MAX_ITERATIONS, MAX_TRIALS = 120, 8  # only very precise data need so many
STIFFER = 3.0  # the factor on the damping after a poor step; a failed step applies it twice
FIRST_CHI2 = 1e3  # the errors start so large that the first misfit is this
MOST_LOG_CHANGE = 4.0  # in the logarithm of the density, where it is not `UNWATCHED`
UNWATCHED = 1e-6  # of the greatest density
GOOD_GAIN = 0.6  # share of the predicted gain that needs no correction for the valley's curvature
CLOSE, APPROACHING, CONVERGED = 10.0, 100.0, 0.3  # χ² still to gain
STEPS_TO_COME = 10.0  # all later steps together gain at most so many times as much as the last one
SHRINK_WHEN_CLOSE, SHRINK_WHEN_APPROACHING = 100.0, 10.0  # of the variance of the data
AMPLITUDE_COUNTS = 2.0  # the expected amplitude counts as much as this many measured coefficients
MOST_AMPLITUDE, AMPLITUDE_TOLERANCE = 15.0, 0.2  # beyond, a process is no longer smooth; in its logarithm


@dataclass(frozen=True)
class Fitted:
    model: Model
    coefficients: Array
    amplitude: float
    log_evidence: float
    converged: bool = True

    @staticmethod
    def unfitted(model: Model) -> "Fitted":
        return Fitted(model, np.zeros(len(model.in_process)), 1.0, -np.inf)

    @property
    def spreads(self) -> Array:
        """The prior standard deviation of each coefficient."""
        return np.where(self.model.in_process, self.amplitude, 1.0)


def fit_model(start: Fitted, readout: Readout, target: Array, hopeless: float = -np.inf) -> Fitted:
    """Fit whitened equations, unless the evidence cannot rise above `hopeless`."""
    model, coefficients, amplitude, damping = start.model, start.coefficients, start.amplitude, 1.0
    residual = target - readout.values(model, coefficients)
    inflation = max(1.0, residual @ residual / FIRST_CHI2)
    for iteration in range(MAX_ITERATIONS):
        last = Fitted(model, coefficients, amplitude, -np.inf)
        step = _Linearised(last, readout, target, residual, inflation)
        coefficients, residual, gain, damping = step.step(damping)
        if gain >= APPROACHING and iteration < MAX_ITERATIONS - 1:
            continue
        occam = ((coefficients / last.spreads) ** 2).sum() + step.log_determinant + 2 * model.price
        occam += AMPLITUDE_COUNTS * (2 * np.log(amplitude) + amplitude**-2 - 1)
        fitted = Fitted(model, coefficients, amplitude, -float(residual @ residual + occam) / 2)

        # MacKay's rule: the measured coefficients of the process should be of typical size.
        squares = (coefficients[model.in_process] ** 2).sum() + AMPLITUDE_COUNTS
        better = min(float(np.sqrt(squares / (step.measured + AMPLITUDE_COUNTS))), MOST_AMPLITUDE)
        settled = gain < CONVERGED and abs(np.log(better / amplitude)) < AMPLITUDE_TOLERANCE
        # A misfit that is left under inflated errors can only grow as they shrink.
        least_misfit = max(residual @ residual / inflation - STEPS_TO_COME * gain, 0)
        if (inflation == 1 and settled) or -(occam + least_misfit) / 2 < hopeless:
            return fitted
        amplitude = better
        inflation = max(1.0, inflation / (SHRINK_WHEN_CLOSE if gain < CLOSE else SHRINK_WHEN_APPROACHING))
    return replace(fitted, converged=inflation == 1 and gain < CLOSE)


class _Linearised:
    """The model near some coefficients, for data whose variance is `inflation` times the true one."""

    def __init__(
        self, fitted: Fitted, readout: Readout, target: Array, residual: Array, inflation: float
    ) -> None:
        self._model, self._start, self._spreads = fitted.model, fitted.coefficients, fitted.spreads
        self._readout, self._target, self._residual, self._inflation = readout, target, residual, inflation
        self._jacobian = readout.jacobian(self._model, self._start)
        self._scaled = self._jacobian * self._spreads
        self._upper = triangle(self._scaled.T)

    @property
    def log_determinant(self) -> float:
        """Of the covariance of the data under the prior, with their true errors."""
        return 2 * float(np.log(np.abs(self._root(1.0).diagonal())).sum())

    @property
    def measured(self) -> float:
        """How many coefficients of the process the data determine."""
        of_process = self._scaled[:, self._model.in_process]
        return float((lapack.dtrtrs(self._root(self._inflation), of_process, trans=1)[0] ** 2).sum())

    def _root(self, variance: float) -> Array:
        """The Cholesky factor of J Jᵀ + variance. Forming the product would lose half the digits."""
        return stacked_triangle(self._upper, np.sqrt(variance) * np.eye(len(self._upper)))

    def _solve(self, root: Array, residual: Array) -> Array:
        return self._spreads * (lapack.dpotrs(root, residual)[0] @ self._scaled)

    def step(self, damping: float) -> tuple[Array, Array, float, float]:
        """The new coefficients, their residual, the gain that was predicted, and the next step's damping.

        Damping holds back only what the data hardly determine, which is the motion along the valley.
        """
        masses, before = self._model.masses(self._start), self._cost(self._start, self._residual)
        visible = masses >= UNWATCHED * masses.max()
        for _ in range(MAX_TRIALS):
            root, pull = self._root(self._inflation * damping), self._start / damping
            step = self._solve(root, self._residual + self._jacobian @ pull) - pull
            step *= MOST_LOG_CHANGE / max(np.abs(self._model.change(step))[visible].max(), MOST_LOG_CHANGE)
            expected = self._residual - self._jacobian @ step
            gain = before - self._cost(self._start + step, expected)
            cost, coefficients, residual = self._trial(self._start + step)
            for _ in range(MAX_TRIALS):
                if before - cost > GOOD_GAIN * gain:
                    break
                corrected = self._trial(coefficients + self._solve(root, residual - expected))
                if not corrected[0] < cost:
                    break
                cost, coefficients, residual = corrected
            if cost <= before:
                damping *= 1 / STIFFER if before - cost > GOOD_GAIN * gain else STIFFER
                return coefficients, residual, gain, max(damping, 1.0)
            damping *= STIFFER**2
        return self._start, self._residual, 0.0, 1.0

    def _cost(self, coefficients: Array, residual: Array) -> float:
        scaled = coefficients / self._spreads
        return float(residual @ residual / self._inflation + scaled @ scaled)

    def _trial(self, coefficients: Array) -> tuple[float, Array, Array]:
        residual = self._target - self._readout.values(self._model, coefficients)
        return self._cost(coefficients, residual), coefficients, residual
