"""The range of a linear functional over all scalar causal functions that fit the data.

The set χ² ≤ χ²_min + Δ is convex. Its extreme in the direction c is found by non-negative least
squares with one more equation, c · masses = goal, whose goal moves until χ² reaches the limit.
"""

import numpy as np
from scipy.stats import chi2 as chi2_distribution

from ..linalg.hermitian import Array
from ..linalg.nonnegative import solve_nonnegative

MAX_STEPS = 40
WEIGHT = 1e3  # The added equation is scaled so that the functional's largest possible value is about this.
RISE_TOLERANCE = 0.03  # The search ends when the rise of χ² is within this share of the allowed one.


def extremes(kernel: Array, target: Array, functionals: Array, confidence: float) -> tuple[Array, Array]:
    """The least and the greatest value of each row of `functionals`, whose columns are `kernel`'s rows."""
    masses = solve_nonnegative(kernel, target)
    least = float(((masses @ kernel - target) ** 2).sum())
    # The true function exceeds the least χ² by what the projection absorbs of the noise: about as
    # many degrees of freedom as it has occupied points.
    allowance = float(chi2_distribution.ppf(confidence, np.count_nonzero(masses) + 1))
    low = [-_greatest(kernel, target, -row, masses, least, allowance) for row in functionals]
    high = [_greatest(kernel, target, row, masses, least, allowance) for row in functionals]
    return np.array(low), np.array(high)


def _greatest(
    kernel: Array, target: Array, functional: Array, best: Array, least: float, allowance: float
) -> float:
    scale = np.abs(functional).max() * best.sum()
    if scale == 0:
        return 0.0
    columns = np.column_stack([kernel, functional * WEIGHT / scale])
    start = float(best @ columns[:, -1])
    low, high, push, bound = 0.0, np.inf, allowance, np.inf
    for _ in range(MAX_STEPS):
        reached = solve_nonnegative(columns, np.append(target, start + push)) @ columns
        rise = max(float(((reached[:-1] - target) ** 2).sum()) - least, 0.0)
        low, high = (low, push) if rise > allowance else (push, high)
        # By duality, no function that fits the data beats the tangent at the point just found.
        multiplier = 2 * (start + push - reached[-1])
        if multiplier > 0:
            bound = min(bound, reached[-1] + (allowance - rise) / multiplier)
        if abs(rise - allowance) < RISE_TOLERANCE * allowance:
            break
        push = 5 * push if np.isinf(high) else (low + high) / 2
    return float(bound * scale / WEIGHT)
