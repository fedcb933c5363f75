"""Whether blocks that were called degenerate differ by more than their noise."""

from collections.abc import Mapping
from math import comb

import numpy as np
from scipy.special import stdtrit

from ..inputs.options import Options
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.conventions import SIGNIFICANT, SINGLE_PRECISION
from ..sampled import BlockName, Sampled
from .notes import Notes, doubt

COMPARED = 20  # lowest frequencies, lowest Legendre orders, or bins of time
DIFFERENCE_ORDER = 4  # of the finite difference that takes a smooth curve out of its noise
# Monte Carlo noise has slow modes, which its roughness does not show. In metals, the spins of a
# paramagnet differ by up to ten times their roughness.
BEYOND_ROUGHNESS = 15.0
FILTERED_NOISE = 0.01  # relative; a filter leaves noise that is smooth, so a smaller difference may be noise
CONFIDENCE = 0.995  # of Student's test, for a difference whose error comes from few runs


def compare_blocks(blocks: Mapping[BlockName, Sampled], options: Options) -> Notes:
    """A doubt about the block that differs most from the first, if noise cannot explain that.

    The error in the `options` is that of the mean of the blocks.
    """
    (first_name, first), *others = blocks.items()
    kept = np.abs(first.axis.points) <= (options.max_frequency or np.inf)
    signal, unequal = _summary(first, first.data, kept), {}
    for name, other in others:
        difference = other.data - first.data
        size, limit = _rms(_summary(first, difference, kept)), SINGLE_PRECISION * _rms(signal)
        if first.runs is not None and other.runs is not None:
            limit += _limit_from_runs(first, other.runs - first.runs, kept)
        elif options.error is not None:
            limit += SIGNIFICANT * np.sqrt(2 * len(blocks)) * _given_error(first, options.error, kept)
        else:
            limit += max(
                BEYOND_ROUGHNESS * _roughness(first, difference, kept), _filtered_noise(first, signal)
            )
        if size > limit:
            unequal[name] = size / max(_rms(signal), _rms(_summary(other, other.data, kept)))
    if not unequal:
        return Notes()
    worst = max(unequal, key=unequal.__getitem__)
    return doubt(
        f"the degenerate blocks {first_name!r} and {worst!r} are not equal: they differ by "
        f"{100 * unequal[worst]:.3g}%, far more than their noise, and were fitted as one all the same. "
        "Either the symmetry is broken, or the run was too short to average over a local moment"
    )


def _series(sampled: Sampled, values: Array, kept: Array) -> Array:
    """The values as (points, entries), in ascending order along one half of the axis."""
    points = sampled.axis.points
    half = np.flatnonzero(kept & (points >= 0 if points.max() > 0 else points <= 0))
    values = values if sampled.product is None else np.moveaxis(values, 0, -1)
    return values.reshape(len(points), -1)[half[np.argsort(np.abs(points[half]))]]


def _summary(sampled: Sampled, values: Array, kept: Array) -> Array:
    """The few values that hold most of the signal: the lowest points, or means over bins of time."""
    series = _series(sampled, values, kept)
    if sampled.axis.domain != "time":
        return series[:COMPARED]
    return np.array([some.mean(axis=0) for some in np.array_split(series, min(COMPARED, len(series)))])


def _roughness(sampled: Sampled, values: Array, kept: Array) -> float:
    """The error of the summary of these values, if their noise were white."""
    series = _series(sampled, values, kept)
    if len(series) <= DIFFERENCE_ORDER:
        return 0.0
    if sampled.axis.domain == "legendre":  # whose last coefficients are noise alone
        return _rms(series[-DIFFERENCE_ORDER:])
    per_bin = max(len(series) / COMPARED, 1) if sampled.axis.domain == "time" else 1
    series = series if sampled.axis.domain == "time" else series[:COMPARED]
    squares = (np.abs(np.diff(series, DIFFERENCE_ORDER, axis=0)) ** 2).mean(axis=1)
    return float(np.sqrt(np.median(squares) / comb(2 * DIFFERENCE_ORDER, DIFFERENCE_ORDER) / per_bin))


def _filtered_noise(sampled: Sampled, signal: Array) -> float:
    """A constant has no such noise, so in frequency only the variation counts."""
    is_frequency = sampled.axis.domain == "frequency"
    return FILTERED_NOISE * _rms(signal - signal[-1:].real if is_frequency else signal)


def _limit_from_runs(sampled: Sampled, differences: Array, kept: Array) -> float:
    runs = np.moveaxis(differences, 0 if sampled.product is None else 1, 0)
    summaries = np.array([_summary(sampled, run, kept) for run in runs])
    error = _rms(summaries - summaries.mean(axis=0)) / np.sqrt(max(len(runs) - 1, 1))
    factor = np.clip(stdtrit(max(len(runs) - 1, 1), CONFIDENCE), SIGNIFICANT, BEYOND_ROUGHNESS)
    return float(factor * max(error, _roughness(sampled, runs.mean(axis=0), kept)))


def _given_error(sampled: Sampled, error: Array, kept: Array) -> float:
    """The typical size of the error bars. Errors of a wrong shape are refused later, by name."""
    count = len(kept)
    if sampled.is_covariance(error):
        error = np.sqrt(np.abs(np.diag(error)).reshape(-1, count).sum(axis=0))
    if error.shape == sampled.data.shape:
        return _rms(_summary(sampled, np.abs(error), kept))
    if error.size == count:
        return _rms(_summary(sampled, np.abs(error).ravel(), kept))
    return _rms(error)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2))) if values.size else 0.0
