"""How the errors correlate along the axis, found by the evidence for a model of the spectrum.

A causal function can bend through smooth errors, so no projection's residual shows them. A model
that prefers smooth spectra does. The covariance is a sum of components, each a way in which
solvers err, and their sizes maximise the evidence of the model's linearisation.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, qr

from ..linalg.hermitian import Array
from ..problem.axes import Axis
from ..problem.problem import Problem
from .scatter import Profile

ITERATIONS = 12  # the sizes of redundant components converge slowly, but their sum has by then
LARGEST_UPDATE = 20.0  # of a size in one iteration, so that none vanishes on a poor start
ROUNDING = 1e-12  # what binning leaves of a constant
JITTER = 1e-10  # keeps a correlation matrix positive in double precision
SLOW_LENGTH, SMOOTH_LENGTH = 0.7, 0.5  # in the logarithm of the frequency
RISE_BELOW = 0.15  # of the spectrum's scale: Monte Carlo noise is largest at the lowest frequencies
TRUSTED_SCALES = 4.0  # of the spectrum; beyond them a smoothed tail holds little but its moments
NEGLIGIBLE_SIGNAL = 1e-2  # in standard deviations


@dataclass(frozen=True)
class Series:
    """Rows of one kind, such as real parts, in units of their first errors: noise + signal @ N(0, 1)."""

    values: Array  # (kinds, points)
    signal: Array  # (kinds, points, parameters)

    @staticmethod
    def of_rows(problem: Problem, values: Array, signal: Array, points: int) -> "Series":
        """The first `points` of a scalar problem's rows, without any kind of row that has no noise."""
        per_point = problem.axis.rows_per_point
        sigma, kinds = problem.sigma[: per_point * points], noisy_rows(problem)[:per_point]
        directions, singular, _ = np.linalg.svd(signal[: len(sigma)] / sigma, full_matrices=False)
        signal = (directions * singular)[:, singular > NEGLIGIBLE_SIGNAL]
        values = values[: len(sigma)] / sigma[:, 0]
        return Series(
            values.reshape(points, per_point).T[kinds],
            signal.reshape(points, per_point, signal.shape[1]).swapaxes(0, 1)[kinds],
        )


def noisy_rows(problem: Problem) -> Array:
    """Which rows have noise. Symmetrised data have a constant real or no imaginary part."""
    noisy = np.ones(len(problem.values), bool)
    if problem.axis.domain == "frequency":
        real, imaginary = np.ptp(problem.values[::2], axis=0).max(), np.abs(problem.values[1::2]).max()
        rounding = ROUNDING * np.abs(problem.values).max()
        noisy[::2], noisy[1::2] = real > rounding, imaginary > rounding or real <= rounding
    return noisy


def covariance_components(
    axis: Axis, counts: Array, sigma: Array, scale: float, dyson: Array | None, profile: Array | None = None
) -> Array:
    """Covariances (k, points, points) in units of the first errors `sigma`; the first is theirs.

    `scale` is the spectrum's distance from 0. If the data are a self-energy, `dyson` is the factor by
    which Dyson's equation magnifies errors. `profile` is the size of the errors, if runs show it.
    """
    flat, white = np.ones(len(sigma)), np.diag(1 / counts)
    slow = _rough(Profile(axis).position, SLOW_LENGTH)
    if axis.domain != "frequency":
        known = sigma if profile is None else profile
        shapes = [(known, np.eye(len(sigma))), (known, slow)]
    else:
        near = _rough(axis.points, scale)
        smooth = _smooth(np.log(np.maximum(axis.points, axis.lowest / 2)), SMOOTH_LENGTH)
        rise, growing = 1 / (1 + axis.points / (RISE_BELOW * scale)), 1 + (axis.points / scale) ** 2
        if profile is not None:
            shapes = [
                (profile, np.eye(len(sigma))),
                (profile, near),
                (profile, smooth),
                (profile * rise, near),
            ]
            shapes += [(flat, white), (growing, white), (flat, near), (growing, near), (growing, smooth)]
        elif dyson is None:
            shapes = [
                (flat, white),
                (flat, near),
                (1 / growing, near),
                (growing**-0.25, smooth),
                (rise, near),
            ]
        else:
            shapes = [(flat, white), (growing, white), (flat, near), (growing, near), (growing, smooth)]
            shapes.append((dyson * rise, near))
    components = [np.outer(shape / sigma, shape / sigma) * correlation for shape, correlation in shapes]
    return np.array([np.eye(len(sigma)), *(c / np.median(np.diag(c)) for c in components)])


def trusted_points(axis: Axis, smoothed_from: int | None, scale: float) -> int:
    """How many points show their errors. A filter removes the scatter, but leaves slow errors visible."""
    if smoothed_from is None:
        return len(axis.points)
    return max(smoothed_from, int(np.searchsorted(axis.points, TRUSTED_SCALES * scale)))


def with_untrusted_tail(problem: Problem, relative: Array, points: int) -> Array:
    """Add to a covariance the errors of a fitted, spliced or filtered tail beyond the first `points`.

    They cannot be seen, and are taken to grow as those of a raw self-energy do.
    """
    axis = problem.axis
    if points == len(axis.points):
        return relative
    sigma, last = problem.row_sigma[:: axis.rows_per_point], points - 1
    growth = np.maximum((axis.points / axis.points[last]) ** 2 - 1, 0)
    growth *= np.sqrt(relative[last, last]) * sigma[last] / sigma
    slow = np.outer(growth, growth) * _rough(np.log(np.maximum(axis.points, axis.lowest)), 1.0)
    return relative + slow + np.diag(growth > 0)  # the first errors there hold the misfit of a splice


def fit_sizes(
    components: Array, sizes: Array, least: Array, series: list[Series], scatter: Array, samples: int
) -> tuple[Array, float]:
    """The likeliest sizes, by MacKay's fixed point, and their log evidence.

    `scatter` is the sum of the outer products of `samples` further series that are pure noise.
    """
    points, flat = components.shape[1], components.reshape(len(components), -1)
    for _ in range(ITERATIONS if len(components) > 1 else 1):
        root = _inverse_root((sizes @ flat).reshape(points, points))
        precision, log_root = root.T @ root, np.log(np.diag(root)).sum()
        expected, observed = samples * precision, precision @ scatter @ precision
        evidence = samples * log_root - (precision * scatter).sum() / 2
        for one in series:
            kinds, _, parameters = one.signal.shape
            whitened = (one.values @ root.T).ravel()
            stacked = np.vstack([(root @ one.signal).reshape(len(whitened), parameters), np.eye(parameters)])
            q, r = qr(stacked, mode="economic", check_finite=False)
            fitted = q.T[:, : len(whitened)] @ whitened
            residual = whitened - q[: len(whitened)] @ fitted
            evidence += kinds * log_root - np.log(np.abs(np.diag(r))).sum()
            evidence -= (residual @ residual + ((q[len(whitened) :] @ fitted) ** 2).sum()) / 2
            pulls = residual.reshape(kinds, points) @ root
            absorbed = np.hstack(list(root.T @ q[: len(whitened)].reshape(kinds, points, parameters)))
            observed += pulls.T @ pulls
            expected += kinds * precision - absorbed @ absorbed.T
        ratio = (flat @ observed.ravel()) / np.maximum(flat @ expected.ravel(), np.finfo(float).tiny)
        sizes = np.maximum(sizes * np.clip(ratio, 1 / LARGEST_UPDATE, LARGEST_UPDATE), least)
    return sizes, float(evidence)


def with_covariance(problem: Problem, relative: Array) -> Problem:
    """The problem with this covariance of its points, in units of its `sigma`."""
    factors = np.sqrt(np.diag(relative))
    decorrelate = np.kron(_inverse_root(relative) * factors, np.eye(problem.axis.rows_per_point))
    return replace(
        problem, sigma=problem.sigma * problem.axis.per_row(factors)[:, None], decorrelate=decorrelate
    )


def correlation_of(problem: Problem) -> Array:
    """The inverse of `with_covariance`."""
    step = problem.axis.rows_per_point
    if problem.decorrelate is None:
        return np.eye(len(problem.axis.points))
    root = np.linalg.inv(problem.decorrelate[::step, ::step])
    return root @ root.T


def _inverse_root(covariance: Array) -> Array:
    errors = np.sqrt(np.diag(covariance))
    factor = np.linalg.cholesky(covariance / np.outer(errors, errors) + JITTER * np.eye(len(errors)))
    return lapack.dtrtri(factor, lower=1)[0] / errors


def _rough(position: Array, length: float) -> Array:
    return np.exp(-np.abs(position[:, None] - position) / length)


def _smooth(position: Array, length: float) -> Array:
    """Matérn's correlation of order 5/2."""
    distance = np.sqrt(5) * np.abs(position[:, None] - position) / length
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
