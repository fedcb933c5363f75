"""What the data allow for the broadened spectrum of one diagonal entry, under the fit's noise and reading."""

from dataclasses import replace

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.noise.correlation import with_independent_sum
from ..numerics.noise.dyson import usable_points
from ..numerics.problem.axes import FINE_POINTS_PER_E_FOLD, AveragedAxis, Mirror
from ..numerics.problem.binning import make_bins, no_bins
from ..numerics.problem.compression import System
from ..numerics.problem.mirror import mirror_of
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.problem.samples import Samples, reduce_samples
from ..numerics.projection.scalar import project
from ..numerics.uncertainty.bounds import extremes
from ..numerics.uncertainty.posterior import Posterior
from .record import Record

MOST_WINDOW_POINTS = 1500  # of the grid within the window, which limits the time
POINTS_PER_ETA, WINDOW_MARGIN = 8, 4.0  # of that grid, and how many η it reaches beyond the points asked for
BESIDE_LEVEL = np.logspace(-6, -2, 5)  # relative distances, since precise data let a level move very little
BEYOND_DATA, BEYOND_POLES = 3.0, 2.0  # The cutoff is so many times the highest energy of either.


def entry_bounds(
    spectra: tuple[PoleSum, ...], record: Record, index: int, z: Array, confidence: float
) -> tuple[Array, Array]:
    """The least and the greatest spectrum at each point, over all causal functions that fit this entry."""
    samples = record.diagonal.entry(index)
    if not np.any(samples.error):  # an exact zero or constant
        return np.zeros(len(z)), np.zeros(len(z))
    fitted = np.sum([part.embed_diagonal(part.on(samples.axis))[:, index] for part in spectra], axis=0)
    residual = replace(samples, data=samples.data - fitted[:, None, None]).first(usable_points(samples))
    pairs = list(zip(spectra, record.posteriors or [None] * len(spectra), strict=True))
    pairs = [
        (part, posterior)
        for part, posterior in pairs[: len(pairs) - record.static_known]
        if part.basis[index].any()
    ]
    parts = [part for part, _ in pairs]
    poles = np.concatenate([part.poles for part in parts])
    signed = np.concatenate([part.sign * part.diagonal_masses()[:, index] for part in parts])
    sign = -1.0 if signed.sum() < 0 else 1.0
    damping = sum(part.embed_diagonal(part.damping)[index].real for part in parts if part.damping is not None)

    problem = _residual_problem(residual, [pair for pair in pairs if len(pair[0].poles)], index)
    axis = replace(problem.axis, seeks_static=problem.axis.seeks_static and not record.static_known)
    farthest = max(np.abs(poles[signed != 0]).max(initial=0), np.abs(z).max())
    problem = replace(
        problem,
        axis=axis,
        values=sign * (problem.values + (signed @ axis.kernel(poles))[:, None]),
        free=("constant",) * record.has_constant + ("slope",) * record.has_slope,
        cutoff=float(max(BEYOND_DATA * axis.highest, BEYOND_POLES * farthest)),
    )
    sharp = np.concatenate([np.empty(0), *(part.poles for part in parts if not part.is_continuous)])
    grid = _grid(problem, project(problem, sharp).poles, z)
    if record.has_sum_rule and axis.mirror != "positive":  # Times at T = 0 do not see the weight at ω < 0.
        problem = replace(problem, norm=np.full((1, 1), sign * signed @ axis.residue_factor(poles)))
    images = [grid, -grid] if axis.mirror == "even" else [grid]
    resolvents = np.mean([(x if axis.boson else 1) / (z[:, None] - x) for x in images], axis=0)
    functionals = -sign * resolvents.imag / np.pi
    if damping:
        functionals = np.column_stack([functionals, np.full(len(z), 1 / np.pi)])
    return extremes(*_equations(problem, grid, damping), functionals, confidence)


def _residual_problem(
    residual: Samples, pairs: list[tuple[PoleSum, Posterior | None]], index: int
) -> Problem:
    """What the fit leaves of an entry, with the errors and the symmetry of the blocks that make it up."""
    known = [(part, posterior) for part, posterior in pairs if posterior is not None]
    if not known or len(known) < len(pairs):  # The record has the errors of a factored block, and of a draw.
        problem = reduce_samples(residual)[0]
        mirrors = [mirror_of(part, residual.axis) for part, _ in pairs]
    else:
        problem = with_independent_sum([one.noise_along(part.basis[index].conj()) for part, one in known])
        mirrors = [posterior.axis.mirror for _, posterior in known]
        error = np.ravel(np.asarray(residual.error))
        is_binned = isinstance(problem.axis, AveragedAxis)
        bins = make_bins(residual.axis, (error.min() / error) ** 2) if is_binned else no_bins(residual.axis)
        problem = replace(problem, values=problem.axis.to_rows(bins.mean(residual.data))[:, 0].real)
    mirror: Mirror = mirrors[0] if len(set(mirrors)) == 1 else "none"
    return replace(problem, axis=problem.axis.with_mirror(mirror))


def _grid(problem: Problem, levels: Array, z: Array) -> Array:
    axis, eta = problem.axis, z.imag.min()
    low, high = z.real.min() - WINDOW_MARGIN * eta, z.real.max() + WINDOW_MARGIN * eta
    window = np.linspace(low, high, min(int(POINTS_PER_ETA * (high - low) / eta), MOST_WINDOW_POINTS))
    beside = np.outer(levels, 1 + np.outer([-1, 1], BESIDE_LEVEL)).ravel()
    grid = np.concatenate(
        [axis.real_grid(problem.cutoff, FINE_POINTS_PER_E_FOLD), levels, beside, window, z.real]
    )
    grid = np.unique(grid if axis.mirror == "none" else np.abs(grid))
    is_ruled_out = (grid == 0) & (axis.mirror == "positive" or axis.boson and not axis.seeks_static)
    return grid[(np.abs(grid) <= problem.cutoff) & ~is_ruled_out]


def _equations(problem: Problem, grid: Array, damping: float) -> tuple[Array, Array]:
    """The kernel on the grid, followed by that of a damping if there is one, and the target."""
    if not damping:
        system = System(problem)
        return system.kernel(grid), system.target[0]
    flat = problem.axis.term_rows(("damping",))
    rows = np.vstack([problem.values.T + damping * flat, problem.axis.kernel(grid), flat])
    whitened = problem.without_free_terms(problem.whiten(rows))
    return whitened[1:], whitened[0]
