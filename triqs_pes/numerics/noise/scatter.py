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
from .profile import profile_of

MAX_ROUNDS = 16  # Each round gains about a digit, and double precision has no more.
SETTLED = 0.25  # A few dozen points do not fix log σ more closely than this.
CONFIRMED = 0.7  # A guess that is so near in log σ has given the right residual already.
# Real or imaginary parts have no noise if their power is below this share of the others'.
NOISELESS_SHARE = 0.02
LEAST_FREEDOM = 1e-3  # This keeps the variance defined for a row that the projection fits exactly.
SIGNIFICANT_CORRELATION = 2.5  # White noise exceeds so many standard errors once in 160 times.
TRANSFORMED_CORRELATION = 0.7  # Data in time with a higher correlation were transformed from frequencies.
QUIETEST_TIME = 0.15  # No time has an error below this share of the typical one.

FEWEST_FREE_ROWS = 1.5  # A projection that leaves fewer has passed through the noise.

# Single bad points
OUTLIER_BEYOND = 5.5  # standard deviations, which Gaussian noise reaches once in ten million points
MOST_OUTLIERS = 3  # More are a misfit, or noise of another size.
NEIGHBOURS, OUTLIER_SHARE = (
    12,
    0.8,
)  # An outlier holds this share of the misfit of so many points on each side.
FIRST_OUTLIER, LEAST_OUTLIER_FREEDOM = (
    2,
    0.1,
)  # Earlier points, and those fitted more closely, cannot be checked.
STRAY_MARGIN = 3.0  # Its error is so many times its distance, so that it no longer pulls at the fit.
WORST_END_BIN = 20.0  # in standard deviations; a larger jump at τ = 0 or β is taken for a far level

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
    outliers: tuple[int, ...]  # the points whose errors were raised to their distance from the others
    unseen: float | None  # if the points are too few to show any noise, the most that they could hide


def estimate_noise(entries: list[Problem], counts: Array, floor: Array, guess: Array | None = None) -> Noise:
    """The errors shared by scalar problems, whose points are means of `counts` samples each."""
    axis = entries[0].axis
    grid, grid_kernel = search_grid(axis, entries[0].cutoff)
    profile = profile_of(axis)
    sigma = guess
    if sigma is None:
        sigma = np.maximum(max(entry.values.std() for entry in entries) / np.sqrt(counts), floor)
    fitted: list[Terms] = []
    if guess is not None:  # The misfit of the coarse grid would spoil it.
        guessed = (replace(entry, sigma=axis.per_row(guess)[:, None]) for entry in entries)
        fitted = [project_scalar(problem, grid, grid_kernel) for problem in guessed]
    # A peak near ω = 0, or a static part, moves the first frequencies alone.
    may_stray = np.arange(len(counts)) >= (0 if axis.domain == "time" else FIRST_OUTLIER)
    smoothed_from, strays = None, np.zeros(len(counts))
    for done in range(MAX_ROUNDS):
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
        free_rows = freedom.sum() * len(residual) / len(entries)
        was_found = strays > 0
        if (worst := _outlier(squares / sigma**2, freedom, may_stray & (strays == 0))) is not None:
            strays[worst] = (
                np.sqrt(squares[worst]) / freedom[worst] * (np.count_nonzero(strays) < MOST_OUTLIERS)
            )
        # The others predict a point that hardly counts, with this variance.
        distances, predictions = squares, sigma**2 * (1 - freedom) / freedom
        if strays.any():
            freedom = np.where(strays > 0, LEAST_FREEDOM, freedom)
            squares = np.where(strays > 0, LEAST_FREEDOM * np.median(squares), squares)

        updated = profile.fit(squares * counts, freedom, len(sigma)) / np.sqrt(counts)
        smoothed_from = smooth_from(axis, residual, updated)
        if smoothed_from is not None:
            misfit = profile.fit(squares, freedom, len(sigma))
            updated = profile.fit(squares * counts, freedom, smoothed_from)
            updated[:smoothed_from] /= np.sqrt(counts[:smoothed_from])
            updated[smoothed_from:] = np.maximum(updated, MISFIT_MARGIN * misfit)[smoothed_from:]
            updated = profile.without_steep_rise(updated)
        updated = np.maximum(updated, floor)
        if np.abs(np.log(updated / sigma))[strays == 0].max() < SETTLED:
            is_cleared = was_found & (distances < OUTLIER_BEYOND**2 * (updated**2 + predictions))
            strays[is_cleared], may_stray[is_cleared] = 0, False
        updated = np.maximum(updated, STRAY_MARGIN * strays)
        change, sigma = np.abs(np.log(updated / sigma)).max(), updated
        if change < (SETTLED if done or guess is None else CONFIRMED):
            break
    correlation = serial_correlation(whitened[:, :smoothed_from])
    if axis.domain == "time":
        # Small errors at the ends would fix high moments, which a Fourier transform only guessed.
        scatter = sigma * np.sqrt(counts)
        least = np.sqrt(np.mean(scatter[strays == 0] ** 2)) * (
            1 if correlation > TRANSFORMED_CORRELATION else QUIETEST_TIME
        )
        sigma = np.maximum(scatter, least) / np.sqrt(counts)
        strays = np.maximum(strays, _jumps_at_ends(axis, fitted, sigma))
        sigma = np.maximum(sigma, STRAY_MARGIN * strays)
    unseen = _hidden_noise(entries, fitted) if free_rows < FEWEST_FREE_ROWS else None
    return Noise(sigma, correlation, smoothed_from, fitted, tuple(np.flatnonzero(strays).tolist()), unseen)


def _outlier(squares: Array, freedom: Array, allowed: Array) -> int | None:
    """The point without which nearly all the whitened `squares` around it would go, if there is one."""
    if len(squares) <= 2 * NEIGHBOURS:
        return None
    around = np.convolve(squares, np.ones(2 * NEIGHBOURS + 1), "same")
    shares = squares / freedom / around * (allowed & (freedom > LEAST_OUTLIER_FREEDOM))
    return int(shares.argmax()) if shares.max() > OUTLIER_SHARE else None


def _jumps_at_ends(axis: Axis, fitted: list[Terms], sigma: Array) -> Array:
    """What the poles that only τ = 0 or β can see add there. Solvers often get those two bins wrong."""
    jumps = np.zeros(len(sigma))
    for terms in fitted:
        far = np.abs(terms.poles) > axis.highest
        jumps = np.maximum(jumps, np.abs(terms.amplitudes[far] @ axis.kernel(terms.poles[far])))
    return np.where((axis.depth == 0) & (jumps > 3 * sigma) & (jumps < WORST_END_BIN * sigma), jumps, 0)


def _hidden_noise(entries: list[Problem], fitted: list[Terms]) -> float:
    """Larger noise would have made the data acausal, since it would outweigh the least visible poles."""
    weakest = []
    for entry, terms in zip(entries, fitted, strict=True):
        flat = replace(entry, sigma=np.ones(entry.sigma.shape))
        signals = flat.without_free_terms(terms.amplitudes[:, None] * entry.axis.kernel(terms.poles))
        weakest.append(np.linalg.svd(signals, compute_uv=False)[-3:].max(initial=0))
    return float(np.mean(weakest))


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
