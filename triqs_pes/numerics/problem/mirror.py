"""Between a spectrum on a mirrored axis, which has only poles at ω ≥ 0, and the whole spectrum."""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array
from .axes import Axis, Mirror
from .pole_sum import PoleSum

ROUNDING = 1e-9  # Imposing the sum rule leaves less than this between a mass and its image.


def unfolded(half: PoleSum, mirror: Mirror) -> PoleSum:
    """The whole spectrum. The grid of a continuum stays in order, and a static part follows it."""
    if mirror == "none":
        return half
    poles, masses, widths = np.abs(half.poles), half.masses, half.widths
    if not half.is_factored and (not half.is_continuous or half.poles.min() < 0):
        # A pole and its image may both have mass. The one at ω > 0 comes last, and gives the widths.
        poles, owner = np.unique(poles, return_inverse=True)
        masses, widths = (
            np.tensordot(np.arange(len(poles))[:, None] == owner, masses, 1),
            np.zeros((len(poles), 2)),
        )
        widths[owner] = half.widths
        if half.is_continuous and poles[0] == 0:
            poles, masses, widths = (np.roll(array, -1, axis=0) for array in (poles, masses, widths))
    if mirror == "even":
        paired = np.flatnonzero(poles)[::-1]
        masses = _scaled(half, masses, np.where(poles > 0, 0.5, 1))
        poles, masses = np.append(-poles[paired], poles), np.concatenate([masses[paired], masses])
        widths = np.concatenate([widths[paired, ::-1], widths])
    else:  # the first triangle of a one-sided spectrum must not reach below 0
        widths = np.minimum(widths, poles[:, None])
    order = slice(None) if half.is_continuous else np.argsort(poles)
    return replace(half, poles=poles[order], masses=masses[order], widths=widths[order])


def folded(whole: PoleSum, mirror: Mirror) -> PoleSum:
    """The inverse of `unfolded`."""
    if mirror != "even":
        return whole
    kept = whole.poles >= 0
    masses = _scaled(whole, whole.masses[kept], np.where(whole.poles[kept] > 0, 2.0, 1))
    return replace(whole, poles=whole.poles[kept], masses=masses, widths=whole.widths[kept])


def mirror_of(whole: PoleSum, axis: Axis) -> Mirror:
    """The symmetry that `unfolded` gave to a spectrum, for one that is kept without a posterior."""
    if axis.domain == "time" and axis.beta == np.inf and (whole.poles >= 0).all():
        return "positive"
    order = np.argsort(whole.poles)
    poles, amplitudes = whole.poles[order], whole.amplitudes[order]
    is_even = poles.any() and np.array_equal(poles, -poles[::-1])
    return "even" if is_even and np.allclose(amplitudes, amplitudes[::-1], rtol=ROUNDING, atol=0) else "none"


def _scaled(like: PoleSum, masses: Array, factors: Array) -> Array:
    return (masses.T * (np.sqrt(factors) if like.is_factored else factors)).T
