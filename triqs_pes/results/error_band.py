"""What the data allow for the broadened spectrum of one diagonal entry."""

from dataclasses import replace

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.noise.dyson import usable_points
from ..numerics.noise.weighting import first_errors
from ..numerics.problem.axes import FINE_POINTS_PER_E_FOLD, log_grid
from ..numerics.problem.compression import System
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.problem.samples import reduce_samples
from ..numerics.projection.scalar import project
from ..numerics.readings.survey import Survey
from ..numerics.uncertainty.bounds import extremes
from .record import Record

MOST_WINDOW_POINTS = 1500  # of the grid within the window, which limits the time


def _equations(problem: Problem, grid: Array, damping: float) -> tuple[Array, Array]:
    """The kernel on the grid, followed by that of a damping if there is one, and the target."""
    if not damping:
        system = System(problem)
        return system.kernel(grid), system.target[0]
    flat = problem.axis.term_rows(("damping",))
    rows = np.vstack([problem.values.T + damping * flat, problem.axis.kernel(grid), flat])
    whitened = problem.without_free_terms(problem.whiten(rows))
    return whitened[1:], whitened[0]


def entry_bounds(
    spectra: tuple[PoleSum, ...], record: Record, index: int, z: Array, confidence: float
) -> tuple[Array, Array]:
    """The least and the greatest spectrum at each point, over all causal functions that fit this entry."""
    samples = record.diagonal.entry(index)
    axis, data = samples.axis, samples.data
    if record.static_known:
        data, spectra = data - spectra[-1].on(axis)[:, index, index, None, None], spectra[:-1]
    shares = [(s, s.masses_in(s.basis[index : index + 1])[:, 0, 0].real) for s in spectra]
    sign = max(shares, key=lambda share: share[1].sum())[0].sign
    poles = np.concatenate([s.poles[masses > 0] for s, masses in shares])
    if not np.any(samples.error):  # an exact zero or constant
        return np.zeros(len(z)), np.zeros(len(z))
    total = sum(sign * s.sign * axis.residue_factor(s.poles) @ masses for s, masses in shares)
    damping = sum(s.embed_diagonal(s.damping)[index].real for s in spectra if s.damping is not None)
    if axis.domain == "frequency":  # the constant may have been stated, and is then not free
        data = data + 1j * damping - sum(s.embed_diagonal(s.constant)[index].real for s in spectra)
    samples = replace(samples, data=sign * data, error=samples.error if record.errors_given else None)
    problem, counts = reduce_samples(samples.first(usable_points(samples)))
    if not record.errors_given:  # a record keeps the size of estimated errors, but not their correlation
        errors = first_errors(problem, counts, given=False)
        problem = Survey(errors).settle(errors)[0]
    cutoff = float(max(3 * problem.axis.highest, 2 * np.abs(poles).max(initial=0), 2 * np.abs(z).max()))
    free = ("constant",) * record.has_constant + ("slope",) * record.has_slope
    problem = replace(problem, free=free, cutoff=cutoff)
    # Precise data allow a sharp level to move very little, so the grid must be fine around each.
    sharp = np.concatenate([s.poles[m > 0] for s, m in shares if not s.is_continuous] + [np.empty(0)])
    levels = project(problem, sharp).poles
    beside = np.outer(levels, 1 + np.outer([-1, 1], np.logspace(-6, -2, 5))).ravel()
    eta = z.imag.min()
    low, high = z.real.min() - 4 * eta, z.real.max() + 4 * eta
    window = np.linspace(low, high, min(int(8 * (high - low) / eta), MOST_WINDOW_POINTS))
    grid = np.unique(
        np.concatenate(
            [log_grid(axis.lowest, problem.cutoff, FINE_POINTS_PER_E_FOLD), levels, beside, window, z.real]
        )
    )
    grid = grid[(np.abs(grid) <= problem.cutoff) & ~(axis.is_static(grid) & record.static_known)]
    if axis.domain == "time" and axis.beta == np.inf:  # these data see neither ω < 0 nor its weight
        grid = grid[grid > 0]
    elif record.has_sum_rule:
        problem = replace(problem, norm=np.full((1, 1), total))
    functionals = -sign * (axis.residue_factor(grid) / (z[:, None] - grid)).imag / np.pi
    if damping:
        functionals = np.column_stack([functionals, np.full(len(z), 1 / np.pi)])
    return extremes(*_equations(problem, grid, damping), functionals, confidence)
