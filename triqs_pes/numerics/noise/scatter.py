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
from ..projection.scalar import project_scalar, refine
from .profile import Profile

MAX_ROUNDS = 16  # Each round gains about a digit, and double precision has no more.
SETTLED = 0.25  # A few dozen points do not fix log σ more closely than this.
# Real or imaginary parts have no noise if their power is below this share of the others'.
NOISELESS_SHARE = 0.02
LEAST_FREEDOM = 1e-3  # This keeps the variance defined for a row that the projection fits exactly.
SIGNIFICANT_CORRELATION = 2.5  # White noise exceeds so many standard errors once in 160 times.
TRANSFORMED_CORRELATION = 0.7  # Data in time with a higher correlation were transformed from frequencies.
QUIETEST_TIME = 0.15  # No time has an error below this share of the typical one.

# Smoothed tails
SMOOTH_BELOW = 0.12  # Points are smooth if they scatter by less than this share of their error.
FEWEST_ROUGH_POINTS = 8  # So many rough points fix the noise, and as many smooth ones make a tail.
ROUGH_VOTES = 2  # In finding the start of a tail, one rough point outweighs so many smooth ones.
MISFIT_MARGIN = 2.0  # The error of a smooth tail shows only in part, since causal functions absorb the rest.
FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)  # It keeps the variance of white noise.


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
            fitted = [refine(p, grid, grid_kernel, t) for p, t in zip(weighted, fitted, strict=True)]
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
            updated = profile.without_steep_rise(updated)
        updated = np.maximum(updated, floor)
        change, sigma = np.abs(np.log(updated / sigma)).max(), updated
        if change < SETTLED:
            break
    correlation = serial_correlation(whitened[:, :smoothed_from])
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
    return float(correlation) if significant else 0.0
