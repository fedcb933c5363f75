"""How the size of the errors varies along the axis."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from ..linalg.hermitian import Array
from ..problem.axes import Axis

KNOT_SPACING = 0.7  # This gives one knot for each doubling of the frequency.
# These penalties on log σ² make a power law cheap, and a kink expensive.
BENDING_PENALTY, SLOPE_PENALTY = 3.0, 0.3
# No noise changes with a higher power of ω. That of the interaction expansion falls as ω⁻², and that of
# a self-energy rises as ω².
STEEPEST = 2.5
FLAT_BELOW = 3  # So many lowest points are fitted too closely to show their own errors.
CLOSELY_FITTED, MOST_DIP = 6, 0.2  # So below this point, log σ may fall towards ω = 0 only by this much.
# It may fall by more if, up to so many times as many points, it rises with a higher power of ω than this.
RISE_RANGE, CHANCE_RISE = 3, 1.2
END_MARGIN = 1 / 200  # The profile in time levels off within this share of β from either end.
OUTLIER = 2.5  # The log of a squared residual over its variance is capped here, at 3.5σ.
MAX_SCORING_STEPS = 20
SHORTEST_STEP = 0.05  # The iteration ends when log σ² changes by less.


class Profile:
    """A standard deviation whose logarithm is a stiff, piecewise linear function of the position."""

    def __init__(self, axis: Axis) -> None:
        self._falls_slowly = axis.domain == "frequency"
        self._rows = axis.rows_per_point
        if axis.domain == "time":
            end = min(axis.beta, 2 * axis.points[-1])
            margin = END_MARGIN * end
            self.position = np.log((axis.points + margin) / (end - axis.points + margin))
        else:
            self.position = np.log(np.hypot(axis.points, axis.points[min(FLAT_BELOW, len(axis.points) - 1)]))
        span = np.ptp(self.position)
        count = int(span / KNOT_SPACING) + 2
        knot = (self.position - self.position[0]) / span * (count - 1)
        self._hats = np.maximum(0, 1 - np.abs(knot[:, None] - np.arange(count)))
        slope, bend = np.diff(np.eye(count), 1, axis=0), np.diff(np.eye(count), 2, axis=0)
        self._penalty = SLOPE_PENALTY * slope.T @ slope + BENDING_PENALTY * bend.T @ bend

    def fit(self, squares: Array, freedom: Array, stop: int) -> Array:
        """The likeliest profile for the squared residuals before `stop`; it never falls beyond."""
        hats, weight = self._hats[:stop], freedom[:stop] * self._rows / 2
        observed = np.log(squares[:stop] / freedom[:stop])
        weighted = hats.T * weight
        gains = lapack.dposv(
            weighted @ hats + self._penalty, np.concatenate([weighted, self._penalty], axis=1)
        )[1]
        of_data, of_knots = gains[:, :stop], gains[:, stop:]
        knots = of_data @ observed
        for _ in range(MAX_SCORING_STEPS):  # Fisher scoring
            step = of_data @ np.expm1(np.minimum(observed - hats @ knots, OUTLIER)) - of_knots @ knots
            knots += step
            if np.abs(step).max() < SHORTEST_STEP:
                break
        log_sigma = self._hats @ knots / 2
        log_sigma[stop - 1 :] = np.maximum.accumulate(log_sigma[stop - 1 :])
        if self._falls_slowly:
            low = min(CLOSELY_FITTED, stop - 1)
            # At a high temperature, the noise of a self-energy rises from the very first frequency on.
            high = min(RISE_RANGE * low, stop - 1)
            rise = (log_sigma[high] - log_sigma[low]) / max(
                self.position[high] - self.position[low], SHORTEST_STEP
            )
            dip = MOST_DIP + max(rise - CHANCE_RISE, 0) * (self.position[low] - self.position[:low])
            log_sigma[:low] = np.maximum(log_sigma[:low], log_sigma[low] - dip)
            fall = STEEPEST * self.position
            log_sigma = np.maximum.accumulate(log_sigma + fall) - fall
        return np.exp(log_sigma)

    def without_steep_rise(self, sigma: Array) -> Array:
        """Raise errors that are far below later ones: poles have then bent through smooth noise."""
        rise = np.exp(STEEPEST * self.position)
        return np.maximum.accumulate((sigma / rise)[::-1])[::-1] * rise


@lru_cache(maxsize=1)
def profile_of(axis: Axis) -> Profile:
    """All entries of a matrix or a diagonal share it."""
    return Profile(axis)
