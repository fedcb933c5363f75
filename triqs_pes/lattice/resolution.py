"""Notice the peaks of A(k, ω) that are too sharp for the frequencies at which it is evaluated."""

import numpy as np

from ..numerics.linalg.hermitian import Array

SHARP_HALF_WIDTH = 0.25  # in steps; the points then give a Lorentzian between 0.65 and 1.5 of its weight


def unresolved_weight(green: Array, omega: Array) -> float:
    """The total weight of such peaks in some traces of G, which are (..., ω).

    A sharp peak shows in Re G even if Im G misses it: 1 / G ≈ (ω - energy + i width) / weight crosses zero.
    """
    *curves, left = np.nonzero(np.diff(green.real > 0))
    steps = omega[left + 1] - omega[left]
    with np.errstate(all="ignore"):  # G vanishes at a pole of Σ
        before, after = 1 / green[(*curves, left)], 1 / green[(*curves, left + 1)]
        weights = steps / (after - before).real
        widths = weights * (before + after).imag / 2
    return float(weights[(weights > 0) & (widths < SHARP_HALF_WIDTH * np.abs(steps))].sum())
