"""Give a problem its errors: the user's, checked against the data, or estimated ones."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array, matrix_function, to_matrices
from ..problem.axes import log_grid
from ..problem.problem import Problem
from ..problem.symmetry import entry_vectors
from .scatter import LEAST_FREEDOM, Profile, estimate_noise

# No fit aims at more digits than this. Beyond a few orbitals, the last two cost most of the time.
PRECISION, PRECISION_OF_LARGE_BLOCKS, LARGE_BLOCK = 1e-10, 1e-8, 5
LEAST_MAGNITUDE = 1e-4  # of the largest; a value that happens to be near zero is no more precise for it
EXACT_BELOW = 10.0  # times the precision: such a misfit may be the grid's own
MOST_NOISE_ENTRIES = 4  # each costs a scalar estimate, and four halve its uncertainty

# A fit absorbs most of a drift, so a modest correlation of the residual already means the full one.
MOST_DRIFT, FULL_DRIFT_CORRELATION = 3.0, 0.35
MOST_DRIFT_OF_SIGNAL = 0.05  # more would be a guess that wipes out very noisy data
DRIFT_LENGTH = 0.7  # in the logarithm of the frequency: one doubling
ZERO_FREQUENCY = 1 / 3  # of the lowest: where a boson's ν = 0 stands on that logarithmic axis

# The errors of a matrix's components
POINTS_PER_E_FOLD = 4  # enough to span the kernel
NEGLIGIBLE_SIGNAL = 0.1  # in standard deviations: what may stay in the residual
LEAST_DEGREES = 12  # of freedom; fewer do not fix a variance to 40%
DEGREES_PER_COMPONENT = 3  # from which on their covariance, and not only its diagonal, can be measured
# Variances count as equal up to this margin on the Marchenko-Pastur range, or on these ranges in
# standard errors, over the whole axis and over its first part. All are several times what chance gives.
MARGIN, RANGE, EARLY_RANGE, EARLY_SHARE = 1.5, 7.0, 9.0, 0.25
QUIETEST_COMPONENT = 0.03  # least variance of one, relative to the mean: symmetry may hide its noise
LEAST_VARIANCE = 1e-6  # whitened; keeps the logarithm of a vanishing residual finite


@dataclass(frozen=True)
class Weighted:
    problem: Problem
    support: Array  # poles of the projection, near which a grid needs no more refining
    smoothed_from: int | None = None
    drift: float = 0.0
    exact: bool = False  # no noise shows above the precision that a fit aims at


def magnitudes(problem: Problem) -> Array:
    """The size of each point, to which its rounding errors are proportional."""
    sizes = np.linalg.norm(problem.values.reshape(len(problem.axis.points), -1), axis=1)
    # A transform rounds like its largest value.
    least = LEAST_MAGNITUDE if problem.axis.domain == "frequency" else 1
    return np.maximum(sizes, least * sizes.max())


def precision_floor(problem: Problem) -> Array:
    """The least error of each point."""
    return (PRECISION if problem.size < LARGE_BLOCK else PRECISION_OF_LARGE_BLOCKS) * magnitudes(problem)


def with_estimated_errors(problem: Problem, counts: Array, guess: Array | None = None) -> Weighted:
    vectors = entry_vectors(problem)
    if len(vectors) > MOST_NOISE_ENTRIES:
        vectors = vectors[np.linspace(0, len(vectors) - 1, MOST_NOISE_ENTRIES).round().astype(int)]
    floor, axis = precision_floor(problem), problem.axis
    noise = estimate_noise(
        [replace(problem.along(v), decorrelate=None) for v in vectors], counts, floor, guess
    )
    sigma = axis.per_row(noise.sigma)[:, None].repeat(len(problem.components), axis=1)
    problem = replace(problem, sigma=sigma, decorrelate=None)
    support = np.concatenate([terms.poles for terms in noise.terms])
    if np.median((noise.sigma / floor)[: noise.smoothed_from]) < EXACT_BELOW:
        return Weighted(problem, support, exact=True)
    if problem.size > 1:
        rough = axis.rows_per_point * (noise.smoothed_from or len(axis.points))
        problem = _with_component_errors(problem, vectors, rough, noise.serial_correlation)
    drift = MOST_DRIFT * min(noise.serial_correlation / FULL_DRIFT_CORRELATION, 1)
    strongest = max(np.abs(terms.amplitudes @ terms.columns).max(initial=0) for terms in noise.terms)
    drift = min(drift, MOST_DRIFT_OF_SIGNAL * strongest)
    drifts = np.full(len(axis.points), drift)
    if noise.smoothed_from is not None:  # whose errors are nothing but drift
        drifts[noise.smoothed_from :] = max(drift, 1.0)
    return Weighted(
        _with_drift(problem, drifts) if drifts.any() else problem, support, noise.smoothed_from, drift
    )


def _with_drift(problem: Problem, drift: Array) -> Problem:
    """Add errors that vary slowly along the axis, `drift` times the size of the scatter.

    A fit absorbs most of such errors, so its residual can tell that they exist but not their size.
    """
    axis = problem.axis
    position = (
        np.log(np.maximum(axis.points, ZERO_FREQUENCY * axis.lowest))
        if axis.domain == "frequency"
        else Profile(axis).position
    )
    slow = np.exp(-np.abs(position[:, None] - position) / DRIFT_LENGTH)
    total = np.hypot(1, drift)
    correlation = (np.eye(len(position)) + np.outer(drift, drift) * slow) / np.outer(total, total)
    root = matrix_function(lambda values: values**-0.5, correlation)
    decorrelate = np.kron(root, np.eye(problem.axis.rows_per_point))
    return replace(problem, sigma=problem.sigma * axis.per_row(total)[:, None], decorrelate=decorrelate)


def with_given_errors(problem: Problem) -> Weighted:
    floor = problem.axis.per_row(precision_floor(problem))[:, None]
    return Weighted(replace(problem, sigma=np.maximum(problem.sigma, floor)), np.empty(0))


def _with_component_errors(problem: Problem, entries: Array, rows: int, correlation: float) -> Problem:
    """Tell noisy matrix components from quiet ones, by what no sum of real poles can fit."""
    axis, count = problem.axis, len(problem.components)
    kernel = problem.whiten(axis.kernel(log_grid(axis.lowest, problem.cutoff, POINTS_PER_E_FOLD)))[:, :rows]
    data = problem.whiten(problem.values.T)[:, :rows]
    _, singular, directions = np.linalg.svd(
        kernel / np.linalg.norm(kernel, axis=1)[:, None], full_matrices=False
    )
    signal = directions[singular > NEGLIGIBLE_SIGNAL * singular[0] / np.linalg.norm(data)]
    freedom = (rows - len(signal)) * (1 - correlation) / (1 + correlation)
    if freedom < LEAST_DEGREES:
        return problem
    residual = data - data @ signal.T @ signal
    if freedom > DEGREES_PER_COMPONENT * count:
        variances, rotation = np.linalg.eigh(residual @ residual.T)
        chance = (1 + np.sqrt(count / freedom)) ** 2 / (1 - np.sqrt(count / freedom)) ** 2
    else:
        variances, rotation = (residual**2).sum(axis=1), np.eye(count)
        chance = np.exp(RANGE * np.sqrt(2 / freedom))
    # Components may also differ in how their noise falls, which an average over the axis hides.
    residual = rotation.T @ residual
    early = (residual[:, : int(EARLY_SHARE * rows)] ** 2).sum(axis=1)
    chance_early = np.exp(EARLY_RANGE * np.sqrt(2 / (EARLY_SHARE * freedom)))
    if variances.max() <= MARGIN * chance * variances.min() and early.max() <= chance_early * early.min():
        return problem
    points = rows // axis.rows_per_point
    kept = np.maximum(1 - (signal**2).sum(axis=0), LEAST_FREEDOM).reshape(points, -1).mean(axis=1)
    squares = (residual**2).reshape(count, points, -1).mean(axis=2)
    squares = squares + QUIETEST_COMPONENT * squares.mean(axis=0) + LEAST_VARIANCE * kept
    profile = Profile(axis)
    relative = axis.per_row(np.transpose([profile.fit(s, kept, points) for s in squares]))
    rotated = replace(
        problem,
        components=to_matrices(rotation.T, problem.components),
        values=problem.values @ rotation,
        sigma=problem.sigma * relative,
    )
    # The entries' own estimate stands: it used causality, and so reaches lower frequencies.
    level = np.sqrt(np.mean([rotated.along(v).sigma ** 2 for v in entries], axis=0))
    return replace(rotated, sigma=rotated.sigma * problem.sigma / level)
