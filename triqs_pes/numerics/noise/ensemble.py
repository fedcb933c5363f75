"""Learn the noise from the many entries of a large matrix, and where its spectrum has weight.

Every entry is a sum over the same real poles. So the entries are taken as independent draws from one
Gaussian: masses of either sign on a grid, with a variance `prior`, plus noise. Both variances are set to
their likeliest values by MacKay's iteration, which needs only the covariance of the rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..linalg.hermitian import Array, dagger, matrix_function, standard_components, to_coordinates
from ..linalg.qr import triangle
from ..problem.axes import Axis, log_grid
from ..problem.binning import make_bins
from ..problem.pole_sum import MatrixNoise, combine_factors
from ..problem.problem import Problem
from ..problem.samples import Samples, correlation_whitening
from .profile import profile_of
from .scatter import LEAST_FREEDOM
from .weighting import LEAST_MAGNITUDE, PRECISION

GRID_DENSITY = 8  # So many points per e-fold interpolate the kernel of any pole to rounding.
REACH = 30.0  # The grid ends at this multiple of the highest sampled energy.
VARIANCE_ROUNDS = 14  # Each round changes a variance by a factor of up to about a hundred.
PRIOR_BLUR = 0.6  # The prior is blurred over so many grid steps, or it would collapse onto a few points.
UNSEEN = 1e-24  # A mass whose signal has less than this share of the greatest power is ruled out.
FIRST_NOISE = 1e-2  # The iteration starts from this noise, relative to the data.
ROUNDING = 1e-13  # Complex arithmetic gives a real matrix an imaginary part of up to this relative size.
UNEVEN_NOISE = 30.0  # A smaller ratio between the variances of the orbitals costs no accuracy.
QUIETEST_ORBITAL = 1e-6  # One round takes no variance to be below this share of the largest.


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Rows of Hermitian matrices, with a Gaussian model of their entries."""

    axis: Axis
    rows: Array  # (rows, d, d)
    sigma: Array  # (points,): of each row, in the mean square over the entries
    decorrelate: Array | None  # (rows, rows); whitens rows / sigma
    free: tuple[str, ...]  # as in a `Problem`
    grid: Array
    prior: Array  # (grid,)

    def whitening(self) -> Array:
        """The matrix that gives rows independent errors of 1."""
        scaling = np.diag(1 / self.axis.per_row(self.sigma))
        return scaling if self.decorrelate is None else self.decorrelate @ scaling

    def as_problem(self, norm: Array | None) -> Problem:
        """The same data as a `Problem`. That holds a basis of all components, so it suits few orbitals."""
        size = self.rows.shape[1]
        real = np.isrealobj(self.rows) and (norm is None or np.isrealobj(norm))
        components = standard_components(size, real)
        values = to_coordinates(self.rows, components)
        sigma = np.outer(
            self.axis.per_row(self.sigma), np.full(len(components), size / len(components) ** 0.5)
        )
        return Problem(self.axis, components, values, sigma, self.decorrelate, self.free, norm, self.grid[-1])

    @cached_property
    def term_estimator(self) -> Array:
        """The combinations (terms, rows) of rows that give the best free terms."""
        whitening = self.whitening()
        return np.linalg.pinv(whitening @ self.axis.term_rows(self.free).T) @ whitening

    def without_free_terms(self, rows: Array) -> Array:
        """Rows (on the first axis) less the free terms that fit them best."""
        if not self.free:
            return rows
        return rows - np.tensordot(
            self.axis.term_rows(self.free).T, np.tensordot(self.term_estimator, rows, 1), 1
        )

    def free_terms(self, poles: Array, factors: Array) -> Array:
        """The free terms, as matrices, that fit the data best together with these poles."""
        of_poles = combine_factors(self.term_estimator @ self.axis.kernel(poles).T, factors)
        return np.tensordot(self.term_estimator, self.rows, 1) - of_poles

    def residual(self, poles: Array, factors: Array) -> Array:
        """The rows less these poles and the best free terms."""
        return self.without_free_terms(self.rows - combine_factors(self.axis.kernel(poles).T, factors))

    def scatter(self, rows: Array) -> tuple[Array, Array]:
        """What the model leaves of these rows, and the share of the noise in each that it leaves."""
        whitening = self.whitening()
        kernel = whitening @ self.without_free_terms(self.axis.kernel(self.grid).T) * np.sqrt(self.prior)
        left, singular, _ = np.linalg.svd(kernel, full_matrices=False)
        fitted = left * singular / np.hypot(1, singular)
        whitened = np.tensordot(whitening, self.without_free_terms(rows), 1)
        freedom = 1 - (fitted**2).sum(axis=1)
        freedom -= (self.term_estimator * self.axis.term_rows(self.free)).sum(axis=0)
        residual = whitened - np.tensordot(fitted, np.tensordot(fitted.T, whitened, 1), 1)
        return residual, freedom.clip(LEAST_FREEDOM)


@dataclass(frozen=True, eq=False)
class Learned:
    ensemble: Ensemble  # of mixing⁻¹ @ data @ mixing⁻¹^†, whose noise is even
    noise: MatrixNoise

    def unmixed(self, matrix: Array) -> Array:
        """From the basis of the data to that of the ensemble; real where both are."""
        inverse = np.linalg.inv(self.noise.mixing)
        return inverse @ (matrix if matrix.imag.any() else matrix.real) @ dagger(inverse)

    def with_errors_times(self, factor: float) -> "Learned":
        ensemble = replace(self.ensemble, sigma=factor * self.ensemble.sigma)
        return Learned(ensemble, replace(self.noise, sigma=factor * self.noise.sigma))


def learn(samples: Samples, free: tuple[str, ...]) -> Learned:
    """Estimate the noise and the prior. Given errors, averaged over the entries, are a lower limit."""
    axis, error = samples.axis, samples.error
    if error is not None:
        error = np.sqrt((error**2).mean(axis=(1, 2)) / axis.rows_per_point)
    weights = np.ones(len(axis.points)) if error is None else (error.min() / error) ** 2
    bins = make_bins(axis, weights)
    rows, counts = bins.axis.to_rows(bins.mean(samples.data)), bins.counts
    if np.abs(rows.imag).max() <= ROUNDING * np.abs(rows.real).max():
        rows = rows.real

    # Without a constant, the prior would grow far out to imitate whatever the noise has of one.
    loose = tuple(dict.fromkeys(("constant", *free))) if axis.domain == "frequency" else ()

    def fitted(rows: Array) -> Ensemble:
        sizes = _sizes(bins.axis, rows)
        least = np.maximum(PRECISION * sizes, 0 if error is None else bins.error_of_mean(error))
        sigma = np.maximum(FIRST_NOISE * sizes, least) if samples.correlation is None else least
        grid = log_grid(axis.lowest, REACH * axis.highest, GRID_DENSITY)
        prior = _first_prior(bins.axis, rows, grid)
        decorrelate = None if samples.correlation is None else correlation_whitening(samples.correlation)
        guess = Ensemble(bins.axis, rows, sigma, decorrelate, loose, grid, prior)
        return _likeliest(guess, counts, least)

    ensemble = fitted(rows)
    mixing, pattern = _mixing_and_pattern(ensemble)
    if not np.array_equal(mixing, np.eye(len(mixing))):
        inverse = np.linalg.inv(mixing)
        ensemble = fitted(inverse @ rows @ dagger(inverse))
    sigma = np.repeat(ensemble.sigma * np.sqrt(counts), counts)
    return Learned(replace(ensemble, free=free), MatrixNoise(sigma, mixing, pattern))


def ensemble_of(problem: Problem) -> Ensemble:
    """The ensemble of a problem whose errors are known. They are averaged over the entries."""
    axis, rows = problem.axis, problem.matrices
    whitening = np.diag(problem.size / np.linalg.norm(problem.sigma, axis=1))
    if problem.decorrelate is not None:
        whitening = problem.decorrelate @ whitening
    grid = log_grid(axis.lowest, problem.cutoff, GRID_DENSITY)
    prior = _first_prior(axis, rows, grid)
    ensemble = Ensemble(axis, rows, np.ones(len(axis.points)), whitening, problem.free, grid, prior)
    kernel, data = (
        whitening @ ensemble.without_free_terms(a) for a in (axis.kernel(grid).T, covariance_root(rows))
    )
    for _ in range(VARIANCE_ROUNDS):
        prior = likelier_prior(prior, kernel, data)
    return replace(ensemble, prior=prior)


def _first_prior(axis: Axis, rows: Array, grid: Array) -> Array:
    """A prior so wide that one mass at any grid point could account for the data."""
    signals = len(grid) * ((axis.kernel(grid) / axis.per_row(_sizes(axis, rows))) ** 2).mean(axis=1)
    # Times see nothing of ω < 0 at T = 0, and nothing of a far pole unless they hold the ends of the axis.
    is_seen = signals > UNSEEN * signals.max()
    return np.divide(1, signals, out=np.zeros(len(grid)), where=is_seen)


def _sizes(axis: Axis, rows: Array) -> Array:
    """The size of a typical entry at each point, to which its rounding errors are proportional."""
    sizes = np.sqrt((np.abs(rows) ** 2).reshape(len(axis.points), -1).mean(axis=1))
    least = LEAST_MAGNITUDE if axis.domain == "frequency" else 1  # a transform rounds like its largest value
    return np.maximum(sizes, least * sizes.max())


def covariance_root(matrices: Array) -> Array:
    """A square matrix R for which R R^T is the mean over the entries of these rows' products."""
    entries = (matrices.real + matrices.imag).reshape(len(matrices), -1)  # real, and of the same norm
    return triangle(entries.T).T / matrices.shape[1]


def _likeliest(ensemble: Ensemble, counts: Array, least_sigma: Array) -> Ensemble:
    """Iterate towards the likeliest prior and noise. Each point is the mean of `counts` samples."""
    root, profile = covariance_root(ensemble.rows), profile_of(ensemble.axis)
    kernel = ensemble.axis.kernel(ensemble.grid).T
    for _ in range(VARIANCE_ROUNDS):
        whitening = ensemble.whitening()
        columns, data = (whitening @ ensemble.without_free_terms(a) for a in (kernel, root))
        ensemble = replace(ensemble, prior=likelier_prior(ensemble.prior, columns, data))
        residual, freedom = ensemble.scatter(root)
        squares, freedom = (
            a.reshape(len(counts), -1).mean(axis=1) for a in ((residual**2).sum(axis=1), freedom)
        )
        if ensemble.decorrelate is None:
            squares = np.maximum(squares * ensemble.sigma**2, freedom * (least_sigma / 2) ** 2)
            sigma = profile.fit(squares * counts, freedom, len(counts)) / np.sqrt(counts)
        else:
            sigma = ensemble.sigma * np.sqrt(squares.sum() / freedom.sum())
        ensemble = replace(ensemble, sigma=np.maximum(sigma, least_sigma))
    return ensemble


def likelier_prior(prior: Array, kernel: Array, data: Array) -> Array:
    """One round of MacKay's iteration.

    The kernel (rows, grid) and the root (rows, any) of the data's covariance must be whitened.
    """
    left, singular, right = np.linalg.svd(kernel * np.sqrt(prior), full_matrices=False)
    gain = singular / (1 + singular**2)
    found = (((right.T * gain) @ (left.T @ data)) ** 2).sum(axis=1)
    expected = right.T**2 @ (gain * singular)
    found, expected = (gaussian_filter1d(a, 1.0) + np.finfo(float).tiny for a in (found, expected))
    return gaussian_filter1d(prior * (found / expected), PRIOR_BLUR, truncate=2)


def _mixing_and_pattern(ensemble: Ensemble) -> tuple[Array, Array]:
    """The change of basis that makes the noise even, and the variance of each entry after it.

    A basis that is far from orthonormal makes some combinations of orbitals small, and their noise too.
    """
    residual = ensemble.scatter(ensemble.rows)[0]
    size = residual.shape[1]
    mixing = np.eye(size)
    for _ in range(VARIANCE_ROUNDS):
        stacked = residual.reshape(-1, size)
        covariance = dagger(stacked) @ stacked
        variances = np.linalg.eigvalsh(covariance)
        if variances[-1] <= UNEVEN_NOISE * variances[0] or variances[-1] == 0:
            break
        root = matrix_function(lambda v: np.maximum(v / v[-1], QUIETEST_ORBITAL) ** 0.5, covariance)
        inverse = np.linalg.inv(root)
        mixing, residual = mixing @ root, inverse @ residual @ inverse
    pattern = (np.abs(residual) ** 2).sum(axis=0) + np.finfo(float).tiny
    return mixing * (np.sqrt(size) / np.linalg.norm(mixing)), pattern / pattern.mean()
