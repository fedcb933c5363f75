"""Estimate the errors from what no causal function can fit.

The residual of the causal projection gives a variance that is smooth along the axis; the
projection is repeated with it until the two agree. Where the data were smoothed (a spliced tail,
a Legendre filter) the residual no longer shows their error, and the level below carries over.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..linalg.hermitian import Array
from ..linalg.qr import orthonormal
from ..problem.axes import Axis, search_grid
from ..problem.problem import Problem
from ..problem.terms import Terms
from ..projection.scalar import project_scalar, refine, thinned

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

# The profile
KNOT_SPACING = 0.7  # a knot for each doubling of the frequency
BENDING_PENALTY, SLOPE_PENALTY = 3.0, 0.3  # precisions of log σ²: a power law is cheap, and a kink is not
STEEPEST_FALL = 2.5  # interaction-expansion noise falls as ω⁻², and none falls faster
FLAT_BELOW = 3  # the lowest points are fitted so closely that they say little of their own errors
CLOSELY_FITTED, MOST_DIP = 6, 0.2  # so up to this point, log σ may rise towards 0, but fall only by so much
END_MARGIN = 1 / 200  # of β: the distance from either end within which the profile in time levels off
OUTLIER = 2.5  # log of a squared residual over its variance: 3.5σ, beyond which it counts no more
MAX_SCORING_STEPS, LONGEST_STEP, SHORTEST_STEP = 20, 2.0, CONVERGED / 5  # of log σ²


@dataclass(frozen=True)
class Noise:
    sigma: Array  # (points,): of each row of that point
    serial_correlation: float  # of neighbouring residuals, if it is significant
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
        smoothed_from = _smoothed_from(axis, residual, updated)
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
    correlation = _serial_correlation(whitened[:, informative])
    if axis.domain == "time":
        # Small errors at the ends would fix high moments, which a Fourier transform only guessed.
        scatter = sigma * np.sqrt(counts)
        least = np.sqrt(np.mean(scatter**2)) * (1 if correlation > TRANSFORMED_CORRELATION else QUIETEST_TIME)
        sigma = np.maximum(scatter, least) / np.sqrt(counts)
    return Noise(sigma, correlation, smoothed_from, fitted)


def _freedom(problem: Problem, terms: Terms) -> Array:
    """The share of each row's variance that stays in the residual: one minus its leverage."""
    columns = terms.columns
    if problem.has_constant:
        columns = np.concatenate([columns, problem.constant_direction[None]])
    return np.maximum(1 - (orthonormal(columns.T) ** 2).sum(axis=1), LEAST_FREEDOM)


class Profile:
    """A standard deviation whose logarithm is a stiff, piecewise linear function of the position."""

    def __init__(self, axis: Axis) -> None:
        self._falls_slowly = axis.domain == "frequency"
        self._rows = axis.rows_per_point
        if axis.domain == "time":
            margin = END_MARGIN * axis.beta
            self.position = np.log((axis.points + margin) / (axis.beta - axis.points + margin))
        else:
            self.position = np.log(np.hypot(axis.points, axis.points[min(FLAT_BELOW, len(axis.points) - 1)]))
        span = np.ptp(self.position)
        count = int(span / KNOT_SPACING) + 2
        knot = (self.position - self.position[0]) / span * (count - 1)
        self._hats = np.maximum(0, 1 - np.abs(knot[:, None] - np.arange(count)))
        slope, bend = np.diff(np.eye(count), 1, axis=0), np.diff(np.eye(count), 2, axis=0)
        self._penalty = SLOPE_PENALTY * slope.T @ slope + BENDING_PENALTY * bend.T @ bend

    def fit(self, squares: Array, freedom: Array, stop: int) -> Array:
        """The likeliest profile for the squared residuals before `stop`; it never falls beyond."""
        hats, weight = self._hats[:stop], freedom[:stop] * self._rows / 2
        observed = np.log(squares[:stop] / freedom[:stop])
        weighted = hats.T * weight
        gains = lapack.dposv(
            weighted @ hats + self._penalty, np.concatenate([weighted, self._penalty], axis=1)
        )[1]
        of_data, of_knots = gains[:, :stop], gains[:, stop:]
        knots = of_data @ observed
        for _ in range(MAX_SCORING_STEPS):  # Fisher scoring
            step = of_data @ np.expm1(np.minimum(observed - hats @ knots, OUTLIER)) - of_knots @ knots
            knots += np.minimum(np.maximum(step, -LONGEST_STEP), LONGEST_STEP)
            if np.abs(step).max() < SHORTEST_STEP:
                break
        log_sigma = self._hats @ knots / 2
        log_sigma[stop - 1 :] = np.maximum.accumulate(log_sigma[stop - 1 :])
        if self._falls_slowly:
            low = min(CLOSELY_FITTED, stop - 1)
            log_sigma[:low] = np.maximum(log_sigma[:low], log_sigma[low] - MOST_DIP)
            fall = STEEPEST_FALL * self.position
            log_sigma = np.maximum.accumulate(log_sigma + fall) - fall
        return np.exp(log_sigma)


def _smoothed_from(axis: Axis, residual: Array, sigma: Array) -> int | None:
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


def _serial_correlation(whitened: Array) -> float:
    power = (whitened**2).sum()
    correlation = (whitened[:, 1:] * whitened[:, :-1]).sum() / power if power else 0.0
    significant = correlation * np.sqrt(whitened.size) > SIGNIFICANT_CORRELATION
    return min(float(correlation), MOST_CORRELATION) if significant else 0.0
