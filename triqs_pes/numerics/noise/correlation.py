"""How the errors correlate along the axis, found by the evidence for a model of the spectrum.

A causal function can bend through smooth errors, so no projection's residual shows them. A model
that prefers smooth spectra does. The covariance is a sum of components, each a way in which
solvers err, and their sizes maximise the evidence of the model's linearisation.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..linalg.hermitian import Array
from ..linalg.qr import orthonormal
from ..problem.axes import for_each_row
from ..problem.compression import NEGLIGIBLE_SIGNAL
from ..problem.problem import Problem
from .profile import profile_of
from .weighting import Errors, noisy_rows

ITERATIONS = 9  # the sizes of redundant components converge slowly, but their sum has by then
LARGEST_UPDATE = 20.0  # of a size in one iteration, so that none vanishes on a poor start
FIRST_SIZE, LEAST_SIZE = 0.3, 1e-9  # of each component, relative to the first errors
DECISIVE = 4.0  # gain in log evidence that overrules errors which show no sign of being wrong
GENEROUS = 3e-3  # of the function: more than the smooth errors of most runs
DRIFT = 9.0  # variance of slow errors over that of the scatter, until a smooth model shows less
FAIR_SHARE = 0.5  # of the mean of the components; below 1, so that data without such errors can shed them all
JITTER = 1e-10  # keeps a correlation matrix positive in double precision
SLOW_LENGTH, SMOOTH_LENGTH = 0.7, 0.5  # in the logarithm of the frequency
RISE_BELOW = 0.15  # of the spectrum's scale: Monte Carlo noise is largest at the lowest frequencies
TRUSTED_SCALES = 3.0  # of the spectrum; beyond them a smoothed tail holds little but its moments


@dataclass(frozen=True)
class Series:
    """Rows of one kind, such as real parts, in units of their first errors: noise + signal @ N(0, 1)."""

    values: Array  # (kinds, points)
    signal: Array  # (kinds, points, parameters)

    @staticmethod
    def of_rows(problem: Problem, values: Array, signal: Array, points: int) -> "Series":
        """The first `points` of a scalar problem's rows, without any kind of row that has no noise.

        The problem's free terms join the signal, with a prior as wide as the data.
        """
        terms = problem.axis.term_rows(problem.free)
        terms *= np.abs(problem.values).max() / np.abs(terms).max(axis=1, keepdims=True)
        signal = np.column_stack([signal, terms.T])
        per_point = problem.axis.rows_per_point
        sigma, kinds = problem.sigma[: per_point * points], noisy_rows(problem)[:per_point]
        directions, singular, _ = np.linalg.svd(signal[: len(sigma)] / sigma, full_matrices=False)
        signal = (directions * singular)[:, singular > NEGLIGIBLE_SIGNAL]
        values = values[: len(sigma)] / sigma[:, 0]
        return Series(
            values.reshape(points, per_point).T[kinds],
            signal.reshape(points, per_point, signal.shape[1]).swapaxes(0, 1)[kinds],
        )


def with_correlation(
    errors: Errors, series: list[Series], scale: float, dyson: Array | None, is_smooth: bool
) -> tuple[Problem, float]:
    """The problem with the likeliest covariance, and its log evidence.

    `scale` is the typical energy of the spectrum. If the data are a self-energy, `dyson` is the factor by
    which Dyson's equation magnifies errors. Unless the model `is_smooth`, it bends through
    part of the errors, and so can only add to the first ones.
    """
    problem, points = errors.problem, trusted_points(errors, scale)
    components = covariance_components(problem, errors.counts, scale, dyson)
    of_solver = len(components)
    if errors.smoothed_from is not None and errors.smoothed_from < points:
        components = np.concatenate([components, [_splice(problem, errors.smoothed_from, points)]])
    window, nothing = np.ascontiguousarray(components[:, :points, :points]), np.zeros((points, points))
    least = np.full(len(components), LEAST_SIZE)
    least[0] = LEAST_SIZE if is_smooth and not errors.known else 1.0
    are_bars_slow = errors.correlated and errors.factors is not None
    if are_bars_slow:  # error bars say nothing of their correlation, so half their variance may be drift
        least[:2] = 0.5
    elif errors.correlated and not errors.known and not is_smooth:
        if errors.smoothed_from is None:
            least[1] = DRIFT
        elif dyson is None:  # Poles hide smooth errors, which may be as large anywhere as where they show.
            least[2] = 1 / window[2].diagonal().min()
    at_scale = min(int(np.searchsorted(problem.axis.points, scale)), len(errors.counts) - 1)
    variances = (
        components[:of_solver, at_scale, at_scale]
        if is_smooth and problem.axis.domain == "frequency"
        else None
    )
    sizes, evidence = fit_sizes(window, np.maximum(FIRST_SIZE, least), least, series, nothing, 0, variances)
    if not are_bars_slow and (errors.known or not errors.correlated):
        plain = fit_sizes(window[:1], np.ones(1), np.ones(1), series, nothing, 0)[1]
        if evidence < plain + DECISIVE:
            if errors.smoothed_from is None:
                return problem, plain
            sizes, evidence = np.eye(len(sizes))[0], plain
    relative = _with_untrusted_tail(problem, np.tensordot(sizes, components, 1), points)
    return with_covariance(problem, relative), evidence


def with_generous_errors(errors: Errors, size: float, scale: float, dyson: Array | None) -> Problem:
    """With smooth errors so large that no model of a function of this `size` begins by fitting noise."""
    problem, axis = errors.problem, errors.problem.axis
    if axis.domain != "frequency":  # a drift like the scatter, since times have no typical value
        drift = covariance_components(problem, errors.counts, scale, None)[1]
        return with_covariance(problem, _correlation_of(problem) + DRIFT * drift)
    generous = (
        GENEROUS * size / problem.row_sigma[::2] * (1 if dyson is None else 1 + (axis.points / scale) ** 2)
    )
    return with_covariance(
        problem, _correlation_of(problem) + np.outer(generous, generous) * _rough(axis.points, scale)
    )


def covariance_components(problem: Problem, counts: Array, scale: float, dyson: Array | None) -> Array:
    """The ways in which solvers err, as covariances (k, points, points) in units of the problem's errors.

    The first is the problem's own, and the second a slow drift of that size. In frequency, the third is
    smooth and equally large everywhere.
    """
    axis, sigma = problem.axis, problem.row_sigma[:: problem.axis.rows_per_point]
    position = (
        np.log(axis.points + axis.lowest / 2) if axis.domain == "frequency" else profile_of(axis).position
    )
    shapes = [(sigma, _rough(position, SLOW_LENGTH))]
    if axis.domain == "frequency":
        flat, white = np.ones(len(sigma)), np.diag(1 / counts)
        near, smooth = _rough(axis.points, scale), _smooth(position, SMOOTH_LENGTH)
        # Errors near τ = 0 and β have this correlation.
        of_ends = 1 / (1 + ((axis.points[:, None] - axis.points) / (2 * scale)) ** 2)
        rise, growing = 1 / (1 + axis.points / (RISE_BELOW * scale)), 1 + (axis.points / scale) ** 2
        shapes.append((flat, near))
        if dyson is None:
            rising = np.sqrt(1 - 1 / growing)
            shapes += [
                (flat, white),
                (1 / growing, near),
                (growing**-0.25, smooth),
                (rise, near),
                (rising, of_ends),
            ]
        else:
            shapes += [
                (dyson, white),
                (growing, near),
                (growing, smooth),
                (dyson * rise, near),
                (growing, of_ends),
            ]
    components = [np.outer(shape / sigma, shape / sigma) * correlation for shape, correlation in shapes]
    return np.array([_correlation_of(problem), *(c / np.median(np.diag(c)) for c in components)])


def trusted_points(errors: Errors, scale: float) -> int:
    """How many points show their errors. A filter removes the scatter, but leaves slow errors visible."""
    points = errors.problem.axis.points
    if errors.smoothed_from is None:
        return len(points)
    return max(errors.smoothed_from, int(np.searchsorted(points, TRUSTED_SCALES * scale)))


def _splice(problem: Problem, first: int, points: int) -> Array:
    """The covariance of a smoothed tail that does not match the data before its `first` point."""
    axis, sigma = problem.axis, problem.row_sigma[:: problem.axis.rows_per_point]
    shape = np.maximum(1 - axis.points[first - 1] / np.maximum(axis.points, axis.lowest), 0) / sigma
    shape /= np.median(shape[first:points])
    return np.outer(shape, shape) * _smooth(np.log(axis.points + axis.lowest / 2), SMOOTH_LENGTH)


def _with_untrusted_tail(problem: Problem, relative: Array, points: int) -> Array:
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
    components: Array,
    sizes: Array,
    least: Array,
    series: list[Series],
    scatter: Array,
    samples: int,
    variances: Array | None = None,
) -> tuple[Array, float]:
    """The likeliest sizes, by MacKay's fixed point, and their log evidence.

    `scatter` is the sum of the outer products of `samples` further series that are pure noise.

    Errors that look like a spectrum cannot be measured, and the likeliest size of such a component is 0.
    But a solver that errs in one way errs in the others too. So if the first components' `variances` at a
    typical point are given, each has a prior that expects it to be a fair share of the others there.
    """
    points, flat = components.shape[1], components.reshape(len(components), -1)
    for _ in range(ITERATIONS if len(components) > 1 else 1):
        root = _inverse_root((sizes @ flat).reshape(points, points))
        precision, log_root = root.T @ root, np.log(np.diag(root)).sum()
        expected, observed, evidence = samples * precision, np.zeros(precision.shape), samples * log_root
        if samples:
            observed += precision @ scatter @ precision
            evidence -= (precision * scatter).sum() / 2
        for one in series:
            kinds, _, parameters = one.signal.shape
            whitened = (one.values @ root.T).ravel()
            stacked = np.vstack([(root @ one.signal).reshape(len(whitened), parameters), np.eye(parameters)])
            q = orthonormal(stacked)
            fitted = q.T[:, : len(whitened)] @ whitened
            residual = whitened - q[: len(whitened)] @ fitted
            evidence += kinds * log_root - np.log(np.abs(np.einsum("ij,ij->j", q, stacked))).sum()
            evidence -= (residual @ residual + ((q[len(whitened) :] @ fitted) ** 2).sum()) / 2
            pulls = residual.reshape(kinds, points) @ root
            absorbed = np.hstack(list(root.T @ q[: len(whitened)].reshape(kinds, points, parameters)))
            observed += pulls.T @ pulls
            expected += kinds * precision - absorbed @ absorbed.T
        found, counts = sizes * (flat @ observed.ravel()), sizes * (flat @ expected.ravel())
        if variances is not None:  # the prior counts as one measurement
            shared = slice(len(variances))
            own = sizes[shared] * variances
            found[shared] += FAIR_SHARE * own[1:].mean() / own
            counts[shared] += 1
        ratio = found / np.maximum(counts, np.finfo(float).tiny)
        sizes = np.maximum(sizes * np.clip(ratio, 1 / LARGEST_UPDATE, LARGEST_UPDATE), least)
    return sizes, float(evidence)


def with_covariance(problem: Problem, relative: Array) -> Problem:
    """The problem with this covariance of its points, in units of its `sigma`."""
    factors = np.sqrt(np.diag(relative))
    decorrelate = for_each_row(_inverse_root(relative) * factors, problem.axis.rows_per_point)
    return replace(
        problem, sigma=problem.sigma * problem.axis.per_row(factors)[:, None], decorrelate=decorrelate
    )


def with_independent_sum(problems: list[Problem]) -> Problem:
    """The first of these scalar problems, with the errors of a sum of them all."""
    sigma = np.sqrt(np.sum([problem.sigma**2 for problem in problems], axis=0))
    if len(problems) == 1 or all(problem.decorrelate is None for problem in problems):
        return replace(problems[0], sigma=sigma)
    roots = [np.linalg.inv(problem.whiten(np.diag(sigma[:, 0]))) for problem in problems]
    return replace(
        problems[0], sigma=sigma, decorrelate=_inverse_root(np.sum([root.T @ root for root in roots], axis=0))
    )


def _correlation_of(problem: Problem) -> Array:
    """The inverse of `with_covariance`."""
    step = problem.axis.rows_per_point
    if problem.decorrelate is None:
        return np.eye(len(problem.axis.points))
    root = np.linalg.inv(problem.decorrelate[::step, ::step])
    return root @ root.T


def _inverse_root(covariance: Array) -> Array:
    factor, failure = lapack.dpotrf(covariance + np.diag(JITTER * np.diag(covariance)), lower=1)
    if failure:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return lapack.dtrtri(factor, lower=1, overwrite_c=True)[0]


def _rough(position: Array, length: float) -> Array:
    return np.exp(-np.abs(position[:, None] - position) / length)


def _smooth(position: Array, length: float) -> Array:
    """Matérn's correlation of order 5/2."""
    distance = np.sqrt(5) * np.abs(position[:, None] - position) / length
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
