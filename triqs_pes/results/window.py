"""Where on the real axis a fit has its weight."""

import numpy as np

from ..numerics.linalg.hermitian import Array
from .access import parts_of, record_of
from .fit import Fit

FAINT_SHARE = 0.003  # of the weight, on either side: too little to see in a plot
MARGIN = 0.2  # of the range, so that the outermost peaks show their flanks
# Beyond the highest frequency and this many times the distance of the pole that shapes the data most,
# weight stands in for a constant or an error of the tail, and may be millions.
LOCATED = 50.0
EMPTY_WINDOW = 10.0  # in lowest frequencies; any range shows a spectrum of zero


def window_of(fit: Fit) -> tuple[float, float]:
    """A range around 0 that shows all but the faintest weight, and that which the data cannot locate."""
    poles, weights = _weight_by_pole(fit)
    axis = record_of(fit).diagonal.axis
    lowest = axis.lowest
    if not weights.any():
        return -EMPTY_WINDOW * lowest, EMPTY_WINDOW * lowest
    distances = np.hypot(poles, lowest)
    reach = max(axis.highest, LOCATED * distances[(weights / distances**2).argmax()])
    weights = np.where(distances <= reach, weights, 0)
    ends = poles[np.searchsorted(np.cumsum(weights) / weights.sum(), [FAINT_SHARE, 1 - FAINT_SHARE])]
    low, high = min(ends[0], 0.0), max(ends[1], 0.0)
    margin = max(MARGIN * (high - low), lowest)
    return float(low - margin), float(high + margin)


def share_outside(fit: Fit, low: float, high: float) -> float:
    poles, weights = _weight_by_pole(fit)
    return float(weights @ ((poles < low) | (poles > high)) / weights.sum()) if weights.any() else 0.0


def _weight_by_pole(fit: Fit) -> tuple[Array, Array]:
    poles = np.concatenate([part.poles for part in parts_of(fit)])
    masses = np.concatenate([part.amplitudes for part in parts_of(fit)])
    order = np.argsort(poles)
    return poles[order], np.abs(record_of(fit).diagonal.axis.residue_factor(poles) * masses)[order]
