"""Bring points in any order, on either half-axis, onto one sorted half."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import FEWEST_POINTS, SIGNIFICANT, SINGLE_PRECISION
from ..numerics.problem.samples import Samples
from .covariance import errors_and_correlation
from .triangles import LOWEST_POINTS

SAME_POINT = float(np.finfo(np.float32).eps)  # ω and its mirror image may have been rounded separately
COPIED = 1e-12  # relative; two halves that were measured separately never agree this well
LEAST_PRECISION = 1e-100  # of a point, relative to the best one, so that its square does not underflow
BROKEN_SYMMETRY = 0.1  # of the signal; a solver's bias is smaller, and is averaged away


def fold(
    axis: Axis, data: Array, error: Array | None, covariance: Array | None, real_share: Array | None
) -> Samples:
    """Sort the points, mirror negative frequencies by G(-iω) = G(iω)^†, and merge what coincides."""
    mirrored = axis.points < 0
    order = np.argsort(np.abs(axis.points), kind="stable")
    points, mirrored, data = np.abs(axis.points)[order], mirrored[order], data[order]
    data[mirrored] = dagger(data[mirrored]) if data.ndim == 3 else data[mirrored].conj()
    starts = np.flatnonzero(np.diff(points, prepend=-np.inf) > SAME_POINT * points)
    check_enough(len(starts))
    counts = np.diff(starts, append=len(points))
    precision = np.ones((len(points),) + (1,) * (data.ndim - 1))
    if error is not None:
        error = error[order]
        if error.ndim == 3:
            error[mirrored] = error[mirrored].swapaxes(1, 2)
        precision = np.maximum(error.min() / error, LEAST_PRECISION) ** 2
    shares = precision / np.repeat(np.add.reduceat(precision, starts), counts, axis=0)
    mean = np.add.reduceat(shares * data, starts)
    deviation = data - np.repeat(mean, counts, axis=0)
    paired = counts > 1
    if paired.any():
        _check_halves(
            mean[paired], deviation[starts[paired]], None if error is None else error[starts[paired]]
        )
    if axis.domain == "time" and data.ndim == 3 and _is_broken(mean - dagger(mean), 2 * np.linalg.norm(mean)):
        raise InputError(
            "the values are far from Hermitian, which G(τ) must be; check the indices and the mesh"
        )
    # A half that was copied from the other adds no information.
    copies = np.abs(deviation).max() <= COPIED * np.abs(data).max()
    folded = Axis(axis.domain, points[starts], axis.boson, axis.beta)
    if error is not None:
        error = np.sqrt(np.add.reduceat(shares ** (1 if copies else 2) * error**2, starts))
    if covariance is None:
        share = None if real_share is None else np.add.reduceat(real_share[order], starts) / counts
        return Samples(folded, mean, error, real_share=share)
    owners = np.repeat(np.arange(len(starts)), counts)[np.argsort(order)]
    error, correlation = errors_and_correlation(covariance, folded, owners, axis.points < 0)
    return Samples(folded, mean, error.reshape(-1, *[1] * (data.ndim - 1)), correlation)


def check_enough(count: int) -> None:
    if count < FEWEST_POINTS:
        raise InputError(
            f"there are only {count} distinct points, counting ±ω once; pass at least {FEWEST_POINTS}"
        )


def _check_halves(mean: Array, deviation: Array, error: Array | None) -> None:
    """Compare G(iω) with G(-iω)^†, of which `deviation` is half the difference."""
    low = slice(LOWEST_POINTS)
    # A large constant would hide any difference, so we compare with the part that varies.
    size = min(np.linalg.norm(mean[low] - mean[-1].real), np.linalg.norm(mean[low]))
    errors = 0.0 if error is None else np.linalg.norm(np.broadcast_to(error[low], mean[low].shape))
    mismatch = np.linalg.norm(deviation[low])
    beyond_errors = mismatch > max(SIGNIFICANT * errors, SINGLE_PRECISION * np.abs(mean).max())
    if beyond_errors and _is_broken(deviation[low], size):
        raise InputError(
            f"the two halves break G(-iω) = G(iω)^† by {mismatch / max(size, mismatch):.0%}; check the "
            "order of the frequencies and the indices, or pass the positive half alone"
        )


def _is_broken(deviation: Array, signal: Any) -> bool:
    """Whether a deviation from a symmetry is large, and too smooth along the axis to be noise."""
    # The first step is left out, because a signal such as 1 / ω² falls there as steeply as noise does.
    noise = np.linalg.norm(np.diff(deviation[1:], axis=0)) / np.sqrt(2)
    return bool(np.linalg.norm(deviation) > max(BROKEN_SYMMETRY * signal, SIGNIFICANT * noise))
