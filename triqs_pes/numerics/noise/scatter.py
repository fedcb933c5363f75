"""Estimate the errors from what no causal function can fit.

The residual of the causal projection gives a variance that is smooth along the axis; the
projection is repeated with it until the two agree. Where the data were smoothed (a spliced tail,
a Legendre filter) the residual no longer shows their error, and the level below carries over.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array
from ..linalg.qr import orthonormal
from ..problem.axes import Axis, search_grid
from ..problem.problem import Problem
from ..problem.terms import Terms
from ..projection.scalar import project_scalar, refine, thinned
from .profile import Profile

MAX_ROUNDS = 16  # each gains about a digit, and double precision has no more
CONVERGED = 0.25  # change of log σ; a few dozen points do not fix it more closely
NOISELESS_SHARE = 0.02  # of the other family's power, below which real or imaginary parts have no noise
LEAST_FREEDOM = 1e-3  # of a row that the projection fits exactly, so that its variance stays defined
INFORMATIVE_SIGNAL = 2.0  # in standard deviations
SIGNIFICANT_CORRELATION = 2.5  # in standard errors: white noise passes once in 160 times
MOST_CORRELATION = 0.9  # more would leave no independent points
TRANSFORMED_CORRELATION = 0.7  # above it, times are a transform of frequencies and not measured
QUIETEST_TIME = 0.15  # the least error at any time, relative to the typical one

# Smoothed tails
SMOOTH_BELOW = 0.12  # point-to-point scatter over the error; white noise is hardly ever so low thrice
FEWEST_ROUGH_POINTS = 8  # to take the level from; as many smooth ones make a tail
ROUGH_VOTES = 2  # smooth points that a rough one outweighs
MISFIT_MARGIN = 2.0  # a smooth error shows only by the part that no causal function absorbs
FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)  # keeps the variance of white noise


@dataclass(frozen=True)
class Noise:
    sigma: Array  # (points,): of each row of that point
    correlation: float  # of neighbouring residuals, if it is significant
    smoothed_from: int | None  # the first point of a smoothed tail
    terms: list[Terms]  # the projection of each entry


def estimate_noise(entries: list[Problem], counts: Array, floor: Array, guess: Array | None = None) -> Noise:
    """The errors shared by scalar problems, whose points are means of `counts` samples each."""
    axis = entries[0].axis
    grid = search_grid(axis, entries[0].cutoff)
    grid_kernel = axis.kernel(grid)
    profile = Profile(axis)
    sigma = guess
    if sigma is None:
        sigma = np.maximum(max(entry.values.std() for entry in entries) / np.sqrt(counts), floor)
    fitted: list[Terms] = []
    smoothed_from = None
    for _ in range(MAX_ROUNDS):
        weighted = [replace(entry, sigma=axis.per_row(sigma)[:, None]) for entry in entries]
        if fitted:
            fitted = [
                refine(p, *thinned(grid, grid_kernel, t.poles), t)
                for p, t in zip(weighted, fitted, strict=True)
            ]
        else:
            fitted = [project_scalar(problem, grid, grid_kernel) for problem in weighted]
        shape = (len(entries), len(sigma), axis.rows_per_point)
        whitened = np.array([terms.residual for terms in fitted]).reshape(shape)
        freedom = np.array([_freedom(p, t) for p, t in zip(weighted, fitted, strict=True)]).reshape(shape)
        # Symmetrised data have one family of rows, real or imaginary, without any noise.
        power = np.einsum("epf,epf->f", whitened, whitened)
        noisy = power >= NOISELESS_SHARE * power.max()
        whitened, freedom = (a.transpose(2, 0, 1)[noisy].reshape(-1, len(sigma)) for a in (whitened, freedom))
        residual = whitened * sigma
        squares, freedom = (residual**2).sum(axis=0) / len(residual), freedom.sum(axis=0) / len(residual)
        squares = np.maximum(squares, floor**2 * freedom)

        updated = profile.fit(squares * counts, freedom, len(sigma)) / np.sqrt(counts)
        smoothed_from = smooth_from(axis, residual, updated)
        if smoothed_from is not None:
            misfit = profile.fit(squares, freedom, len(sigma))
            updated = profile.fit(squares * counts, freedom, smoothed_from)
            updated[:smoothed_from] /= np.sqrt(counts[:smoothed_from])
            updated[smoothed_from:] = np.maximum(updated, MISFIT_MARGIN * misfit)[smoothed_from:]
        updated = np.maximum(updated, floor)
        change, sigma = np.abs(np.log(updated / sigma)).max(), updated
        if change < CONVERGED:
            break
    # Where noise swamps the signal, as in the tail of a self-energy, its correlation is no matter.
    signal = np.mean([(t.amplitudes @ t.columns).reshape(len(sigma), -1) ** 2 for t in fitted], axis=(0, 2))
    informative = (signal > INFORMATIVE_SIGNAL**2) & (np.arange(len(sigma)) < (smoothed_from or len(sigma)))
    correlation = serial_correlation(whitened[:, informative])
    if axis.domain == "time":
        # Small errors at the ends would fix high moments, which a Fourier transform only guessed.
        scatter = sigma * np.sqrt(counts)
        least = np.sqrt(np.mean(scatter**2)) * (1 if correlation > TRANSFORMED_CORRELATION else QUIETEST_TIME)
        sigma = np.maximum(scatter, least) / np.sqrt(counts)
    return Noise(sigma, correlation, smoothed_from, fitted)


def _freedom(problem: Problem, terms: Terms) -> Array:
    """The share of each row's variance that stays in the residual: one minus its leverage."""
    columns = np.concatenate([terms.columns, problem.free_directions.T])
    return np.maximum(1 - (orthonormal(columns.T) ** 2).sum(axis=1), LEAST_FREEDOM)


def smooth_from(axis: Axis, residual: Array, sigma: Array) -> int | None:
    """The point from which the residual stays far smoother than noise of this size."""
    if axis.domain != "frequency" or len(sigma) < 3 * FEWEST_ROUGH_POINTS:
        return None
    differences = np.array([np.convolve(series, FOURTH_DIFFERENCE, "valid") for series in residual])
    scatter = (differences**2).sum(axis=0) / (len(residual) * sigma[2:-2] ** 2)
    padded = np.concatenate([scatter[:1], scatter, scatter[-1:]])
    smooth = (padded[:-2] + scatter + padded[2:]) / 3 < SMOOTH_BELOW**2
    surplus = np.where(smooth, 1, -ROUGH_VOTES)[::-1].cumsum()[::-1]
    start = int(surplus.argmax())
    return max(start, FEWEST_ROUGH_POINTS) if surplus[start] >= FEWEST_ROUGH_POINTS else None


def serial_correlation(whitened: Array) -> float:
    power = (whitened**2).sum()
    correlation = (whitened[:, 1:] * whitened[:, :-1]).sum() / power if power else 0.0
    significant = correlation * np.sqrt(whitened.size) > SIGNIFICANT_CORRELATION
    return min(float(correlation), MOST_CORRELATION) if significant else 0.0
