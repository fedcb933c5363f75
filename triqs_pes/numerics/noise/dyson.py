"""Where a raw self-energy stops being a measurement.

A solver measures G with an error δ, and Dyson's equation gives Σ = G₀⁻¹ - 1 / (G + δ). Once δ rivals
G ≈ 1 / iω, that is no longer the true Σ plus an error: it tends to iω plus a constant, with wild outliers.
"""

import numpy as np

from ..problem.conventions import SECOND_DIFFERENCE
from ..problem.samples import Samples

MOST_RELATIVE_NOISE = 0.15  # δ over G, which is the scatter of Σ over ω; δ then never comes near G
GROWTH = 4.0  # of the scatter over its least value; only Dyson's equation makes noise grow so
WINDOW = 12  # points, whose median scatter is known to about a quarter


def usable_points(samples: Samples) -> int:
    """The number of points below the frequency at which the noise of G rivals G."""
    axis, count = samples.axis, len(samples.data)
    if axis.domain != "frequency" or axis.boson or count < 2 * WINDOW + 2 or not samples.can_be_cut:
        return count
    squares = np.abs(np.diff(samples.data, 2, axis=0).reshape(count - 2, -1)) ** 2
    roughness = np.sqrt(squares.sum(axis=1) / samples.size) / SECOND_DIFFERENCE
    scatter = np.median(roughness[: len(roughness) // WINDOW * WINDOW].reshape(-1, WINDOW), axis=1)
    middles = WINDOW * np.arange(len(scatter)) + WINDOW // 2
    lost = scatter > np.maximum(
        MOST_RELATIVE_NOISE * axis.points[middles], GROWTH * np.minimum.accumulate(scatter)
    )
    return int(middles[lost.argmax()]) if lost.any() else count
