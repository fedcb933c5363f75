"""The range of real frequencies in which a fit visibly has its weight."""

from typing import Protocol

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.pole_sum import PoleSum
from .record import Record

VISIBLE_SHARE = 0.005  # of the weight: what a window must gain to be worth widening by a factor of e
WINDOW_MARGIN = 0.2  # of the range, so that the outermost peaks show their flanks
# Beyond the highest frequency, the data cannot tell a pole from a constant. Such a pole is shown only
# within this many times the distance of the pole that shapes the data most.
FARTHEST_LOCATED = 50.0


class HasSpectra(Protocol):
    """A `Fit`, which cannot be imported here because it draws itself in its window."""

    _spectra: tuple[PoleSum, ...]
    _record: Record


def window_of(fit: HasSpectra) -> tuple[float, float]:
    """A range around 0 that leaves out faint tails, and weight that the data cannot locate."""
    poles, weights = _weight_by_pole(fit)
    axis = fit._record.diagonal.axis
    if not weights.any():
        return -axis.highest, axis.highest
    distances = np.hypot(poles, axis.lowest)
    reach = max(axis.highest, FARTHEST_LOCATED * distances[(weights / distances**2).argmax()])
    shares = np.where(distances <= reach, weights, 0) / weights[distances <= reach].sum()
    cost = VISIBLE_SHARE * np.log(distances)
    high = poles[np.argmax(np.cumsum(shares) - np.where(poles > 0, cost, cost.min()))]
    low = poles[np.argmax(np.cumsum(shares[::-1])[::-1] - np.where(poles < 0, cost, cost.min()))]
    low, high = min(low, 0.0), max(high, 0.0)
    margin = max(WINDOW_MARGIN * (high - low), axis.lowest)
    return float(low - margin), float(high + margin)


def share_outside(fit: HasSpectra, low: float, high: float) -> float:
    poles, weights = _weight_by_pole(fit)
    return float(weights @ ((poles < low) | (poles > high)) / weights.sum()) if weights.any() else 0.0


def _weight_by_pole(fit: HasSpectra) -> tuple[Array, Array]:
    """All poles in ascending order, and the trace of the weight at each."""
    poles = np.concatenate([part.poles for part in fit._spectra])
    masses = np.concatenate([part.amplitudes for part in fit._spectra])
    order = np.argsort(poles)
    return poles[order], np.abs(fit._record.diagonal.axis.residue_factor(poles) * masses)[order]
