"""Estimate the errors from what no causal function can fit.

The residual of the causal projection gives a variance that is smooth along the axis; the
projection is repeated with it until the two agree. Where the data were smoothed (a spliced tail,
a Legendre filter) the residual no longer shows their error, and the level below carries over.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..linalg.hermitian import Array
from ..problem.axes import Axis, search_grid
from ..problem.problem import Problem
from ..problem.terms import Terms
from ..projection.scalar import project_scalar, refined_grid

STEEPEST_FALL = 2.5  # interaction-expansion noise falls as ω⁻², and none falls faster
BENDING_PENALTY, SLOPE_PENALTY = 3.0, 0.3
KNOT_SPACING = 0.7
CLOSELY_FITTED = 6
SMOOTH_BELOW = 0.12  # point-to-point scatter over the error, below which data count as smoothed
FEWEST_ROUGH_POINTS = 8
QUIETEST_TIME = 0.15  # the least error at any time, relative to the typical one
MAX_ROUNDS = 16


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
    terms: list[Terms | None] = [None] * len(entries)
    smoothed_from = None
    for _ in range(MAX_ROUNDS):
        weighted = [replace(entry, sigma=axis.per_row(sigma)[:, None]) for entry in entries]
        fitted = [_project(p, grid, grid_kernel, a) for p, a in zip(weighted, terms, strict=True)]
        terms = list(fitted)
        shape = (len(entries), len(sigma), axis.rows_per_point)
        whitened = np.reshape([a.residual for a in fitted], shape)
        freedom = np.reshape([_freedom(p, a) for p, a in zip(weighted, fitted, strict=True)], shape)
        # Symmetrised data have one family of rows, real or imaginary, without any noise.
        power = (whitened**2).sum(axis=(0, 1))
        noisy = power >= 0.02 * power.max()
        whitened, freedom = whitened[..., noisy], freedom[..., noisy]
        residual = whitened * sigma[:, None]
        squares, freedom = (residual**2).mean(axis=(0, 2)), freedom.mean(axis=(0, 2))
        squares = np.maximum(squares, floor**2 * freedom)

        updated = profile.fit(squares * counts, freedom, len(sigma)) / np.sqrt(counts)
        smoothed_from = _smoothed_from(axis, residual, updated)
        if smoothed_from is not None:
            misfit = profile.fit(squares, freedom, len(sigma))
            updated = profile.fit(squares * counts, freedom, smoothed_from)
            updated[:smoothed_from] /= np.sqrt(counts[:smoothed_from])
            updated[smoothed_from:] = np.maximum(updated, 2 * misfit)[smoothed_from:]
        updated = np.maximum(updated, floor)
        change, sigma = np.abs(np.log(updated / sigma)).max(), updated
        if change < 0.25:
            break
    # Where noise swamps the signal, as in the tail of a self-energy, its correlation is no matter.
    signal = np.mean([(a.amplitudes @ a.columns).reshape(len(sigma), -1) ** 2 for a in fitted], axis=(0, 2))
    informative = (signal > 4) & (np.arange(len(sigma)) < (smoothed_from or len(sigma)))
    correlation = _serial_correlation(whitened[:, informative])
    if axis.domain == "time":
        # Small errors at the ends would fix high moments, which a Fourier transform only guessed.
        scatter = sigma * np.sqrt(counts)
        least = np.sqrt(np.mean(scatter**2)) * (1 if correlation > 0.7 else QUIETEST_TIME)
        sigma = np.maximum(scatter, least) / np.sqrt(counts)
    return Noise(sigma, correlation, smoothed_from, fitted)


def _project(problem: Problem, grid: Array, grid_kernel: Array, previous: Terms | None) -> Terms:
    if previous is None:
        return project_scalar(problem, grid, grid_kernel)
    finer = refined_grid(grid, previous, problem.axis.lowest)
    kernel = np.empty((len(finer), grid_kernel.shape[1]))
    known = np.zeros(len(finer), bool)
    known[np.searchsorted(finer, grid)] = True
    kernel[known], kernel[~known] = grid_kernel, problem.axis.kernel(finer[~known])
    return project_scalar(problem, finer, kernel)


def _freedom(problem: Problem, terms: Terms) -> Array:
    """The share of each row's variance that stays in the residual: one minus its leverage."""
    columns = terms.columns
    if problem.has_constant:
        columns = np.vstack([columns, problem.whiten(problem.axis.constant_rows)])
    return np.maximum(1 - (np.linalg.qr(columns.T)[0] ** 2).sum(axis=1), 1e-3)


class Profile:
    """A standard deviation whose logarithm is a stiff, piecewise linear function of the position."""

    def __init__(self, axis: Axis) -> None:
        self._falls_slowly = axis.domain == "frequency"
        self._rows = axis.rows_per_point
        if axis.domain == "time":
            margin = axis.beta / 200
            self.position = np.log((axis.points + margin) / (axis.beta - axis.points + margin))
        else:
            # The lowest points are fitted so closely that they say little of their own errors.
            self.position = np.log(np.hypot(axis.points, axis.points[min(3, len(axis.points) - 1)]))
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
        inverse = np.linalg.inv((hats.T * weight) @ hats + self._penalty)
        knots = inverse @ (hats.T @ (weight * observed))
        for _ in range(20):  # Fisher scoring, with a cap against outliers and overshooting
            ratio = np.exp(np.minimum(observed - hats @ knots, 2.5))
            step = inverse @ (hats.T @ (weight * (ratio - 1)) - self._penalty @ knots)
            knots += np.clip(step, -2, 2)
            if np.abs(step).max() < 0.05:
                break
        log_sigma = self._hats @ knots / 2
        log_sigma[stop - 1 :] = np.maximum.accumulate(log_sigma[stop - 1 :])
        if self._falls_slowly:
            low = min(CLOSELY_FITTED, stop - 1)  # where errors may rise towards 0, but not fall
            log_sigma[:low] = np.maximum(log_sigma[:low], log_sigma[low] - 0.2)
            fall = STEEPEST_FALL * self.position
            log_sigma = np.maximum.accumulate(log_sigma + fall) - fall
        return np.exp(log_sigma)


def _smoothed_from(axis: Axis, residual: Array, sigma: Array) -> int | None:
    """The point from which the residual stays far smoother than noise of this size."""
    if axis.domain != "frequency" or len(sigma) < 3 * FEWEST_ROUGH_POINTS:
        return None
    scatter = (np.diff(residual, 4, axis=1) ** 2).mean(axis=(0, 2)) / 70
    smooth = uniform_filter1d(scatter / sigma[2:-2] ** 2, 3) < SMOOTH_BELOW**2
    surplus = np.cumsum(np.where(smooth, 1, -2)[::-1])[::-1]
    start = int(surplus.argmax())
    return max(start, FEWEST_ROUGH_POINTS) if surplus[start] >= FEWEST_ROUGH_POINTS else None


def _serial_correlation(whitened: Array) -> float:
    power = (whitened**2).sum()
    correlation = (whitened[:, 1:] * whitened[:, :-1]).sum() / power if power else 0.0
    return min(float(correlation), 0.9) if correlation * np.sqrt(whitened.size) > 2.5 else 0.0
