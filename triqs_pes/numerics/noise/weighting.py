"""Give a problem its errors: the user's, checked against the data, or estimated ones."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array, to_matrices
from ..problem.axes import Axis, log_grid
from ..problem.compression import NEGLIGIBLE_SIGNAL, POINTS_PER_E_FOLD
from ..problem.problem import Problem
from ..problem.symmetry import FEWEST_PENCIL_ORBITALS, entry_vectors
from ..problem.terms import Terms
from ..projection.scalar import project
from .profile import profile_of
from .scatter import FEWEST_ROUGH_POINTS, LEAST_FREEDOM, estimate_noise, serial_correlation, smooth_from

# No fit aims at more digits than this. Beyond a few orbitals, the last two cost most of the time.
PRECISION, PRECISION_OF_PENCIL = 1e-10, 1e-8
ROUNDING = 1e-12  # what binning leaves of a constant
LEAST_MAGNITUDE = 1e-4  # of the largest; a value that happens to be near zero is no more precise for it
EXACT_BELOW = 10.0  # times the precision: such a misfit may be the grid's own
MOST_NOISE_ENTRIES = 4  # each costs a scalar estimate, and four halve its uncertainty

VISIBLE = 3.0  # standard deviations, from which on something stands out of the noise
RESCALE_ABOVE = 2.0  # χ² per row under given errors; the √2 between a value and its parts explains so much

# The errors of a matrix's components
LEAST_DEGREES = 12  # Fewer degrees of freedom do not fix a variance to 40%.
DEGREES_PER_COMPONENT = 3  # With more, the components' covariance can be measured, and not only its diagonal.
EQUAL_WITHIN = 7.0  # Variances count as equal if their range is within so many standard errors.
# Symmetry may hide a component's noise, so it gets at least this share of the mean variance.
QUIETEST_COMPONENT = 0.03


@dataclass(frozen=True)
class Errors:
    """A problem with its first errors, and what is known of them. Their correlation is found later."""

    problem: Problem
    counts: Array  # of the samples behind each point
    projections: list[Terms]  # of some entries, under no constraint
    known: bool = False  # from the user or from runs, so that they can only be added to
    final: bool = False  # for a given covariance or exact data, to which nothing is added
    correlated: bool = False  # the residual of the projection shows that they are not white
    smoothed_from: int | None = None  # the first point of a tail that was fitted or filtered
    factors: Array | None = None  # by which given errors had to be raised at each point
    outliers: tuple[int, ...] = ()  # the points that count for less, since they stray far from the others
    are_unseen: bool = False  # the points are too few to show their errors, which are only a bound

    @property
    def support(self) -> Array:
        return np.concatenate([terms.poles for terms in self.projections])

    @property
    def are_invisible(self) -> bool:
        return self.final and not self.known


def magnitudes(problem: Problem) -> Array:
    """The size of each point, to which its rounding errors are proportional."""
    sizes = np.linalg.norm(problem.values.reshape(len(problem.axis.points), -1), axis=1)
    # A transform rounds like its largest value.
    least = LEAST_MAGNITUDE if problem.axis.domain == "frequency" else 1
    return np.maximum(sizes, least * sizes.max())


def precision_floor(problem: Problem) -> Array:
    """The least error of each point."""
    return (PRECISION if problem.size < FEWEST_PENCIL_ORBITALS else PRECISION_OF_PENCIL) * magnitudes(problem)


def spread_over(vectors: Array) -> Array:
    """The few vectors whose entries stand for a whole block."""
    if len(vectors) <= MOST_NOISE_ENTRIES:
        return vectors
    return vectors[np.unique(np.linspace(0, len(vectors) - 1, MOST_NOISE_ENTRIES).round().astype(int))]


def first_errors(problem: Problem, counts: Array, given: bool, guess: Array | None = None) -> Errors:
    """From the residual of the causal projection. `guess` holds the errors of an earlier fit."""
    axis, vectors = problem.axis, spread_over(entry_vectors(problem))
    terms: tuple[str, ...] = ()
    if axis.domain == "frequency":
        terms = ("constant",) if axis.boson else ("constant", "slope", "damping")
    # A free damping could be negative and undo causality. Far poles stand in for a positive one.
    problem = replace(problem, free=terms[:2])
    errors = _checked(problem, vectors, counts) if given else _estimated(problem, vectors, counts, guess)
    errors = replace(errors, problem=replace(errors.problem, free=terms))
    if len(terms) > 1 and all(
        visible(axis, one)[0].min(initial=np.inf) > axis.highest for one in errors.projections
    ):
        # The whole spectrum lies beyond the data, so a slope is most of what they show of it.
        problem = replace(errors.problem, free=terms[:1])
        return replace(
            errors, problem=problem, projections=[project(problem.along(v), errors.support) for v in vectors]
        )
    return errors


def visible(axis: Axis, projection: Terms) -> tuple[Array, Array]:
    """The distances from 0 and the masses of the poles that stand out of the noise."""
    seen = projection.amplitudes * np.linalg.norm(projection.columns, axis=1) > VISIBLE
    return np.hypot(projection.poles[seen], axis.lowest), projection.amplitudes[seen]


def _estimated(problem: Problem, vectors: Array, counts: Array, guess: Array | None) -> Errors:
    floor, axis = precision_floor(problem), problem.axis
    noise = estimate_noise(
        [replace(problem.along(v), decorrelate=None) for v in vectors], counts, floor, guess
    )
    sigma = axis.per_row(noise.sigma)[:, None].repeat(len(problem.components), axis=1)
    problem = replace(problem, sigma=sigma, decorrelate=None)
    # Smooth noise may be causal at the lowest frequencies, so the misfit of the rest must be small too.
    if noise.unseen is not None:
        hidden = axis.per_row(np.maximum(noise.unseen, floor))[:, None]
        return Errors(
            replace(problem, sigma=np.broadcast_to(hidden, sigma.shape)), counts, noise.terms, are_unseen=True
        )
    is_invisible = noise.sigma < EXACT_BELOW * floor.max()
    if min(is_invisible[: noise.smoothed_from].mean(), is_invisible.mean()) > 1 / 2:
        return Errors(problem, counts, noise.terms, final=True)
    if problem.size > 1:
        rough = axis.rows_per_point * (noise.smoothed_from or len(axis.points))
        problem = _with_component_errors(problem, vectors, rough, noise.correlation)
    correlated = noise.correlation > 0 or noise.smoothed_from is not None
    return Errors(
        problem,
        counts,
        noise.terms,
        correlated=correlated,
        smoothed_from=noise.smoothed_from,
        outliers=noise.outliers,
    )


def _checked(problem: Problem, vectors: Array, counts: Array) -> Errors:
    """Keep the user's errors, but raise them where no causal function can live up to them."""
    axis, noisy = problem.axis, noisy_rows(problem)
    sigma = problem.sigma
    if not noisy.all() and np.all(sigma[::2] == sigma[1::2]):
        sigma = np.sqrt(2) * sigma  # symmetrised data have their whole error in one part
    problem = replace(problem, sigma=np.maximum(sigma, axis.per_row(precision_floor(problem))[:, None]))
    bridge = _bridge_over_splice(problem, counts)
    problem = replace(problem, sigma=problem.sigma * axis.per_row(bridge)[:, None])
    found = [project(problem.along(vector), np.empty(0), goal=len(noisy) / 2) for vector in vectors]
    misfit = sum(terms.chi2 for terms in found) / sum(max(noisy.sum() - len(terms), 1) for terms in found)
    factors = np.full(len(counts), np.sqrt(misfit) if misfit > RESCALE_ABOVE else 1.0)
    errors = Errors(problem, counts, found, known=True, final=True)
    if problem.decorrelate is None:
        by_point = np.array([terms.residual[noisy] for terms in found]).reshape(len(found), len(counts), -1)
        residual = by_point.swapaxes(1, 2).reshape(-1, len(counts))
        if misfit > RESCALE_ABOVE:
            squares = (residual**2).mean(axis=0) + LEAST_FREEDOM
            factors = np.maximum(profile_of(axis).fit(squares, np.ones(len(counts)), len(counts)), 1)
        smoothed_from = smooth_from(axis, residual, factors)
        if smoothed_from == FEWEST_ROUGH_POINTS:  # no point scatters, so the error bars are all that is known
            smoothed_from = None
        correlated = serial_correlation(residual / factors) > 0 or smoothed_from is not None
        errors = replace(errors, final=False, correlated=correlated, smoothed_from=smoothed_from)
    return replace(
        errors,
        problem=replace(problem, sigma=problem.sigma * axis.per_row(factors)[:, None]),
        factors=factors * bridge,
    )


def _bridge_over_splice(problem: Problem, counts: Array) -> Array:
    """Factors that raise given error bars to their former level, where they drop abruptly and for good.

    No measurement gains precision faster than ω², so such a tail was spliced on.
    """
    axis, window = problem.axis, FEWEST_ROUGH_POINTS
    factors = np.ones(len(counts))
    if axis.domain != "frequency" or problem.decorrelate is not None or len(counts) <= 2 * window:
        return factors
    bars = problem.row_sigma[::2] * np.sqrt(counts)
    before = np.lib.stride_tricks.sliding_window_view(bars[:-window], window).min(axis=1)
    after = np.maximum.accumulate(bars[::-1])[::-1][window : 1 - window]
    steps = (axis.points[:-1] / axis.points[1:])[window - 1 : 1 - window]
    drops = before * steps**2 / after
    if drops.max() > VISIBLE:
        first = window + drops.argmax()
        factors[first:] = before[drops.argmax()] / bars[first:]
    return factors


def noisy_rows(problem: Problem) -> Array:
    """Which rows have noise. Symmetrised data have a constant real or no imaginary part."""
    noisy = np.ones(len(problem.values), bool)
    if problem.axis.domain == "frequency":
        real, imaginary = np.ptp(problem.values[::2], axis=0).max(), np.abs(problem.values[1::2]).max()
        rounding = ROUNDING * np.abs(problem.values).max()
        noisy[::2], noisy[1::2] = real > rounding, imaginary > rounding or real <= rounding
    return noisy


def _with_component_errors(problem: Problem, entries: Array, rows: int, correlation: float) -> Problem:
    """Give each matrix component its own error, if their noise clearly differs.

    The noise is what no sum of real poles, with masses of either sign, can fit in the first `rows` rows.
    """
    axis, count = problem.axis, len(problem.components)
    kernel = problem.whiten(axis.kernel(log_grid(axis.lowest, problem.cutoff, POINTS_PER_E_FOLD)))[:, :rows]
    data = problem.whiten(problem.values.T)[:, :rows]
    lengths = np.linalg.norm(kernel, axis=1, keepdims=True)
    seen = lengths[:, 0] > 0  # Times without the ends of the axis see nothing of a far pole.
    _, singular, directions = np.linalg.svd(kernel[seen] / lengths[seen], full_matrices=False)
    signal = directions[singular > NEGLIGIBLE_SIGNAL * singular[0] / np.linalg.norm(data)]
    freedom = (rows - len(signal)) * (1 - correlation) / (1 + correlation)
    if freedom < LEAST_DEGREES:
        return problem
    residual = data - data @ signal.T @ signal
    rotation, chance = np.eye(count), np.exp(EQUAL_WITHIN * np.sqrt(2 / freedom))
    if freedom > DEGREES_PER_COMPONENT * count:
        rotation = np.linalg.eigh(residual @ residual.T)[1]
        # Even the eigenvalues of white noise have a range, which Marchenko and Pastur derived.
        chance = max(chance, (1 + np.sqrt(count / freedom)) ** 2 / (1 - np.sqrt(count / freedom)) ** 2)
    residual = rotation.T @ residual
    variances = (residual**2).sum(axis=1)
    if variances.max() <= chance * variances.min():
        return problem
    points = rows // axis.rows_per_point
    kept = np.maximum(1 - (signal**2).sum(axis=0), LEAST_FREEDOM).reshape(points, -1).mean(axis=1)
    squares = (residual**2).reshape(count, points, -1).mean(axis=2)
    squares = squares + QUIETEST_COMPONENT * squares.mean(axis=0) + np.finfo(float).eps
    profile = profile_of(axis)
    relative = axis.per_row(np.transpose([profile.fit(s, kept, points) for s in squares]))
    rotated = replace(
        problem,
        components=to_matrices(rotation.T, problem.components),
        values=problem.values @ rotation,
        sigma=problem.sigma * relative,
    )
    # Keep the overall level of the earlier estimate, which used causality and so reaches lower frequencies.
    level = np.sqrt(np.mean([rotated.along(v).sigma ** 2 for v in entries], axis=0))
    return replace(rotated, sigma=rotated.sigma * problem.sigma / level)
