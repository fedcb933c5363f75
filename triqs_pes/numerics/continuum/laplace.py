"""Fit one smooth model: its most probable coefficients and amplitude, and its evidence.

Precise data confine the coefficients to a narrow, curved valley. Gauss-Newton steps follow it
while the errors shrink to their true size, and the evidence is Laplace's approximation at the end.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array
from .models import Model
from .readout import Readout

MAX_ITERATIONS, MAX_TRIALS, MAX_CORRECTIONS = 120, 8, 2  # only very precise data need so many
SHORTER = 3.0  # than the trial step that failed
COLD_CHI2, WARM_CHI2 = 300.0, 1e3  # the errors start so large that the first misfit is this
LONGEST_STEP = 4.0  # in the logarithm of the density, where it is not `FAINT`
FAINT = 1e-6  # of the greatest density
GOOD_GAIN = 0.3  # share of the predicted gain that needs no correction for the valley's curvature
CLOSE, NEAR, CONVERGED = 10.0, 100.0, 0.7  # χ² still to gain
SHRINK_WHEN_CLOSE, SHRINK_WHEN_NEAR = 100.0, 10.0  # of the variance of the data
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
    model, coefficients, amplitude, length = start.model, start.coefficients, start.amplitude, 1.0
    residual = target - readout.values(model, coefficients)
    inflation = max(1.0, residual @ residual / (WARM_CHI2 if coefficients.any() else COLD_CHI2))
    for _ in range(MAX_ITERATIONS):
        spreads = np.where(model.in_process, amplitude, 1.0)
        step = _Step(model, readout, target, coefficients, residual, spreads, inflation)
        coefficients, residual, length = step.take(min(1.0, SHORTER * length) or 1.0)
        occam = ((coefficients / spreads) ** 2).sum() + step.log_determinant + 2 * model.price
        occam += AMPLITUDE_COUNTS * (2 * np.log(amplitude) + amplitude**-2 - 1)
        fitted = Fitted(model, coefficients, amplitude, -float(residual @ residual + occam) / 2)

        # MacKay's rule: the measured coefficients of the process should be of typical size.
        squares = (coefficients[model.in_process] ** 2).sum() + AMPLITUDE_COUNTS
        better = min(float(np.sqrt(squares / (step.measured + AMPLITUDE_COUNTS))), MOST_AMPLITUDE)
        gain = step.gain * length * (2 - length)
        settled = gain < CONVERGED and abs(np.log(better / amplitude)) < AMPLITUDE_TOLERANCE
        if (inflation == 1 and settled) or (gain < NEAR and -occam / 2 < hopeless):
            return fitted
        if gain < NEAR:
            amplitude = better
            inflation = max(1.0, inflation / (SHRINK_WHEN_CLOSE if gain < CLOSE else SHRINK_WHEN_NEAR))
    return replace(fitted, converged=inflation == 1 and gain < CLOSE)


class _Step:
    """One Gauss-Newton step, for data whose variance is `inflation` times the true one."""

    def __init__(
        self,
        model: Model,
        readout: Readout,
        target: Array,
        coefficients: Array,
        residual: Array,
        spreads: Array,
        inflation: float,
    ) -> None:
        self._model, self._readout, self._target = model, readout, target
        self._start, self._residual, self._spreads, self._inflation = (
            coefficients,
            residual,
            spreads,
            inflation,
        )
        jacobian = readout.jacobian(model, coefficients)
        right, singular, left = np.linalg.svd((jacobian * spreads).T, full_matrices=False)
        filters = singular / (singular**2 + inflation)
        self._inverse = (spreads[:, None] * right * filters) @ left
        self._step = self._inverse @ (residual + jacobian @ coefficients) - coefficients
        self._effect = jacobian @ self._step
        self._before = self._cost(coefficients, residual)
        self.gain = self._before - self._cost(coefficients + self._step, residual - self._effect)
        self.log_determinant = float(np.log1p(singular**2).sum())
        self.measured = float((right[model.in_process] ** 2 @ (singular * filters)).sum())

    def _cost(self, coefficients: Array, residual: Array) -> float:
        scaled = coefficients / self._spreads
        return float(residual @ residual / self._inflation + scaled @ scaled)

    def _trial(self, coefficients: Array) -> tuple[float, Array, Array]:
        residual = self._target - self._readout.values(self._model, coefficients)
        return self._cost(coefficients, residual), coefficients, residual

    def take(self, longest: float) -> tuple[Array, Array, float]:
        """The new coefficients, their residual, and the share of the step that was taken."""
        masses = self._model.masses(self._start)
        change = np.abs(self._model.change(self._step))[masses >= FAINT * masses.max()].max()
        length = min(longest, LONGEST_STEP / max(change, LONGEST_STEP))
        for _ in range(MAX_TRIALS):
            cost, coefficients, residual = self._trial(self._start + length * self._step)
            expected = self._residual - length * self._effect
            for _ in range(MAX_CORRECTIONS):
                if self._before - cost > GOOD_GAIN * self.gain * length * (2 - length):
                    break
                corrected = self._trial(coefficients + self._inverse @ (residual - expected))
                if not corrected[0] < cost:
                    break
                cost, coefficients, residual = corrected
            if cost <= self._before:
                return coefficients, residual, length
            length /= SHORTER
        return self._start, self._residual, 0.0
