"""What independent runs tell of the errors of their mean."""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from ..linalg.hermitian import Array
from ..problem.problem import Problem
from .correlation import LEAST_SIZE, covariance_components, fit_sizes, trusted_points, with_covariance
from .profile import profile_of
from .scatter import FEWEST_ROUGH_POINTS, smooth_from
from .weighting import Errors, noisy_rows

DRIFT_POINTS = 40  # A change of the spectrum from run to run shows in so many lowest points.
FEWEST_MODES = 2.0  # The noise has at least so many independent modes, though few runs may suggest fewer.


def as_series(problem: Problem, deviations: Array) -> Array:
    """From (runs, rows, components) to (runs, series, points), in units of the problem's errors."""
    per_point = problem.axis.rows_per_point
    scaled = (deviations / problem.sigma).reshape(len(deviations), -1, per_point, deviations.shape[2])
    scaled = scaled[:, :, noisy_rows(problem)[:per_point]]
    series = scaled.reshape(*scaled.shape[:2], -1).swapaxes(1, 2)
    return series[:, np.abs(series).max(axis=(0, 2)) > 0]


def _smoothed_from(problem: Problem, series: Array) -> int | None:
    """The point from which each run differs smoothly from the others, if their lower points do not."""
    flat = series.reshape(-1, series.shape[2])
    first = smooth_from(problem.axis, flat, np.sqrt((flat**2).mean(axis=0)) + np.finfo(float).tiny ** 0.5)
    return None if first == FEWEST_ROUGH_POINTS else first


def with_errors_of_runs(errors: Errors, series: Array, scale: float) -> Errors:
    """The runs' own covariance outweighs a model of it once they are many.

    The `series` are scaled like the errors of the mean, and `scale` is the spectrum's typical energy.
    """
    problem, runs, flat = errors.problem, len(series), series.reshape(-1, series.shape[2])
    samples, points = (runs - 1) * series.shape[1], trusted_points(errors, scale)
    if (
        spliced := _smoothed_from(problem, series)
    ) is not None:  # Such a tail says nothing of the noise below.
        errors, points = replace(errors, smoothed_from=spliced, correlated=True), spliced
    scatter = flat.T @ flat * (runs - 1) / runs
    sigma = problem.row_sigma[:: problem.axis.rows_per_point]
    variance = np.diag(scatter) / samples * sigma**2
    profile = profile_of(problem.axis).fit(
        variance + np.finfo(float).eps * variance.max(), np.ones(len(sigma)), points
    )
    components = covariance_components(problem, errors.counts, scale, profile)
    start = np.full(len(components), np.median(profile / sigma) ** 2 / len(components))
    window = np.ascontiguousarray(components[:, :points, :points])
    sizes = fit_sizes(window, start, start * LEAST_SIZE, [], scatter[:points, :points], samples)[0]
    weight = len(sigma)  # as many samples as an empirical covariance needs to be regular
    covariance = (weight * np.tensordot(sizes, components, 1) + scatter) / (weight + samples)
    return replace(errors, problem=with_covariance(problem, covariance), known=True, final=False)


def chance_of_trend(series: Array) -> tuple[float, float]:
    """The size of a steady change from run to run over that of their scatter, and its chance."""
    runs = len(series)
    values = series[:, :, :DRIFT_POINTS]
    ramp = np.arange(runs) - (runs - 1) / 2
    trend = np.tensordot(ramp / np.linalg.norm(ramp), values, 1)
    rest = (values - np.multiply.outer(ramp / np.linalg.norm(ramp), trend)).reshape(-1, values.shape[2])
    covariance = rest.T @ rest / (runs - 2)
    scatter = np.trace(covariance) + np.finfo(float).eps * (trend**2).sum()
    modes = max(scatter**2 / max((covariance**2).sum(), np.finfo(float).tiny), FEWEST_MODES)
    modes = min(modes, values.shape[2]) * np.sqrt(values.shape[1])  # different series may correlate too
    ratio = float((trend**2).sum() / scatter)
    return float(np.sqrt(ratio)), float(fdtrc(modes, modes * (runs - 2), ratio))
