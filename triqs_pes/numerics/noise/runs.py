"""What independent runs tell of the errors of their mean."""

import numpy as np
from scipy.special import fdtrc

from ..linalg.hermitian import Array
from ..problem.problem import Problem
from .correlation import covariance_components, fit_sizes, noisy_rows
from .scatter import Profile

DRIFT_POINTS = 40  # the lowest, where a change of the spectrum shows
FEWEST_MODES = 2.0  # of the noise; an estimate from so few runs can be lower by chance


def as_series(problem: Problem, deviations: Array) -> Array:
    """From (runs, rows, components) to (runs, series, points), in units of the problem's errors."""
    per_point = problem.axis.rows_per_point
    scaled = (deviations / problem.sigma).reshape(len(deviations), -1, per_point, deviations.shape[2])
    scaled = scaled[:, :, noisy_rows(problem)[:per_point]]
    series = scaled.reshape(*scaled.shape[:2], -1).swapaxes(1, 2)
    return series[:, np.abs(series).max(axis=(0, 2)) > 0]


def covariance_of_mean(problem: Problem, series: Array, counts: Array, scale: float, points: int) -> Array:
    """In units of the problem's errors. The runs' own covariance outweighs the model's once they are many.

    The model is fitted to the first `points`, and the series are scaled like the errors of the mean.
    """
    runs, flat = len(series), series.reshape(-1, series.shape[2])
    samples = (runs - 1) * series.shape[1]
    scatter = flat.T @ flat * (runs - 1) / runs
    sigma = problem.row_sigma[:: problem.axis.rows_per_point]
    variance = np.diag(scatter) / samples * sigma**2
    floor = np.finfo(float).eps * variance.max()
    profile = Profile(problem.axis).fit(variance + floor, np.ones(len(sigma)), points)
    components = covariance_components(problem.axis, counts, sigma, scale, None, profile)
    window = np.ascontiguousarray(components[:, :points, :points])
    first = np.median(variance[:points] / sigma[:points] ** 2) + np.finfo(float).eps
    start = np.full(len(components), first / len(components))
    sizes = fit_sizes(
        window, start, start * np.finfo(float).eps ** 0.5, [], scatter[:points, :points], samples
    )[0]
    weight = len(sigma)  # as many samples as an empirical covariance needs to be regular
    return (weight * np.tensordot(sizes, components, 1) + scatter) / (weight + samples)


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
