"""Bring points in any order, on either half-axis, onto one sorted half."""

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import FEWEST_POINTS, SINGLE_PRECISION
from ..numerics.problem.samples import Samples

SAME_POINT = 1e-7  # relative; what single precision leaves between ω and its mirror image
COPIED = 1e-12  # relative; two measured halves never agree as well
LOW_POINTS = 10  # where the halves are compared: higher up, noise hides any difference
BROKEN_HALVES, PLAINLY_BROKEN = 0.1, 0.3  # of the signal: more than a solver's bias; more than its noise
BEYOND_ERRORS = 4.0  # times the given errors, which are often too small by a factor of two
LEAST_WEIGHT = 1e-100  # of a point, against the most precise one: its square is still a number
SMOOTH_STEPS = 0.7  # half of the √2 by which differences magnify white noise
FAR_FROM_HERMITIAN = 0.2  # of the signal; less is taken for noise, which the Hermitian part averages


def fold(
    axis: Axis, data: Array, error: Array | None, covariance: Array | None, real_share: Array | None
) -> Samples:
    """Sort the points, mirror negative frequencies by G(-iω) = G(iω)^†, and merge what coincides."""
    mirrored = axis.points < 0
    order = np.argsort(np.abs(axis.points), kind="stable")
    points, mirrored, data = np.abs(axis.points)[order], mirrored[order], data[order]
    data[mirrored] = dagger(data[mirrored]) if data.ndim == 3 else data[mirrored].conj()
    starts = np.flatnonzero(np.diff(points, prepend=-np.inf) > SAME_POINT * points)
    if len(starts) < FEWEST_POINTS:
        raise InputError(
            f"there are only {len(starts)} distinct points, counting ±ω once; pass at least {FEWEST_POINTS}"
        )
    counts = np.diff(starts, append=len(points))
    precision = np.ones((len(points),) + (1,) * (data.ndim - 1))
    if error is not None:
        error = error[order]
        if error.ndim == 3:
            error[mirrored] = error[mirrored].swapaxes(1, 2)
        precision = np.maximum(error.min() / error, LEAST_WEIGHT) ** 2
    shares = precision / np.repeat(np.add.reduceat(precision, starts), counts, axis=0)
    mean = np.add.reduceat(shares * data, starts)
    scatter = data - np.repeat(mean, counts, axis=0)
    paired = counts > 1
    if paired.any():
        _check_halves(mean[paired], scatter[starts[paired]], None if error is None else error[starts[paired]])
    if axis.domain == "time" and data.ndim == 3:
        _check_hermitian(mean)
    # A half that was copied from the other adds no information.
    copies = np.abs(scatter).max() <= COPIED * np.abs(data).max()
    folded = Axis(axis.domain, points[starts], axis.boson, axis.beta)
    if error is not None:
        error = np.sqrt(np.add.reduceat(shares ** (1 if copies else 2) * error**2, starts))
    if covariance is None:
        share = None if real_share is None else np.add.reduceat(real_share[order], starts) / counts
        return Samples(folded, mean, error, real_share=share)
    rows = _fold_covariance(_row_covariance(covariance, axis), order, mirrored, counts)
    error = np.sqrt(np.abs(np.diag(rows)).reshape(len(starts), -1).sum(axis=1))
    if not np.all(error > 0) or np.linalg.eigvalsh(rows)[0] < -SINGLE_PRECISION * error.max() ** 2:
        raise InputError("the covariance is not positive; pass one that is, or standard deviations")
    sigma = folded.per_row(error) / np.sqrt(axis.rows_per_point)
    return Samples(folded, mean, error.reshape(-1, *[1] * (data.ndim - 1)), rows / np.outer(sigma, sigma))


def _fold_covariance(rows: Array, order: Array, mirrored: Array, counts: Array) -> Array:
    """The same sorting, mirroring and merging, on both sides of the rows' covariance."""
    per_point, starts = len(rows) // len(order), np.cumsum(counts) - counts
    factors = np.where(mirrored[:, None], [1, -1][:per_point], 1) / np.repeat(counts, counts)[:, None]
    for _ in range(2):
        by_point = rows.reshape(len(order), per_point, -1)[order] * factors[..., None]
        rows = np.add.reduceat(by_point, starts).reshape(per_point * len(starts), -1).T
    return rows


def _row_covariance(covariance: Array, axis: Axis) -> Array:
    count = len(axis.points)
    if axis.domain != "frequency":
        if len(covariance) != count:
            raise InputError(
                f"the covariance has {len(covariance)} rows for {count} points; pass one row for each"
            )
        return covariance.real
    if len(covariance) == count:  # <δ δ*> of noise without a preferred phase
        covariance = np.block([[covariance.real, -covariance.imag], [covariance.imag, covariance.real]]) / 2
    interleave = np.arange(2 * count).reshape(2, count).T.ravel()
    return covariance.real[np.ix_(interleave, interleave)]


def _check_halves(mean: Array, scatter: Array, error: Array | None) -> None:
    low = slice(0, LOW_POINTS)
    # Measured against the part that varies, or a large constant would hide anything.
    size = min(np.linalg.norm(mean[low] - mean[-1].real), np.linalg.norm(mean[low]))
    mismatch = np.linalg.norm(scatter[low])
    noise = (
        0.0 if error is None else BEYOND_ERRORS * np.linalg.norm(np.broadcast_to(error[low], mean[low].shape))
    )
    # Noise differs from one frequency to the next; a broken symmetry does not.
    systematic = (
        len(mean) < FEWEST_POINTS or np.linalg.norm(np.diff(scatter[low], axis=0)) < SMOOTH_STEPS * mismatch
    )
    if mismatch > max(BROKEN_HALVES * size, noise, SINGLE_PRECISION * np.abs(mean).max()) and (
        systematic or mismatch > PLAINLY_BROKEN * np.linalg.norm(mean[low])
    ):
        raise InputError(
            f"the two halves break G(-iω) = G(iω)^† by {mismatch / max(size, mismatch):.0%}; check the "
            "order of the frequencies and the indices, or pass the positive half alone"
        )


def _check_hermitian(data: Array) -> None:
    """In time every value is Hermitian, and only that part is fitted."""
    rest = data - dagger(data)
    if np.linalg.norm(rest) > max(
        FAR_FROM_HERMITIAN * np.linalg.norm(data), 2 * np.linalg.norm(np.diff(rest, axis=0))
    ):
        raise InputError(
            "the values are far from Hermitian, which G(τ) must be; check the indices and the mesh"
        )
