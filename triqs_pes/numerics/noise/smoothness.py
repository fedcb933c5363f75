"""Where data have no scatter of their own, as after a filter, however large their smooth errors are."""

import numpy as np

from ..linalg.hermitian import Array
from ..problem.samples import Reduced
from .scatter import FEWEST_ROUGH_POINTS, FOURTH_DIFFERENCE

SMOOTH_BELOW = 0.02  # scatter over the error; noise with a drift still has a third


def smooth_from(reduced: Reduced, sigma: Array) -> int | None:
    """The point from which the samples scatter far less than these errors of their bins say."""
    samples, counts = reduced.samples, reduced.counts
    if samples.axis.domain != "frequency" or len(counts) < 3 * FEWEST_ROUGH_POINTS:
        return None
    entries = samples.data.reshape(len(samples.data), -1)
    windows = np.lib.stride_tricks.sliding_window_view(entries, len(FOURTH_DIFFERENCE), axis=0)
    squares = np.pad((np.abs(windows @ FOURTH_DIFFERENCE) ** 2).mean(axis=1), 2, "edge")
    scatter = np.sqrt(np.add.reduceat(squares, np.cumsum(counts) - counts) / counts)
    rough = np.flatnonzero(scatter > SMOOTH_BELOW * sigma * np.sqrt(counts))
    start = max(int(rough.max(initial=0)) + 1, FEWEST_ROUGH_POINTS)
    return start if start <= len(counts) - FEWEST_ROUGH_POINTS else None
