"""What the data allow for the broadened spectrum of one diagonal entry."""

from dataclasses import replace

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.noise.tail import tail_rows
from ..numerics.noise.weighting import with_estimated_errors
from ..numerics.problem.axes import log_grid
from ..numerics.problem.compression import System
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.problem.samples import reduce_samples
from ..numerics.projection.constraint_tests import ConstraintTests
from ..numerics.uncertainty.bounds import extremes
from ..numerics.uncertainty.free_terms import blind_to
from .record import Record

MOST_WINDOW_POINTS = 1500
POINTS_PER_E_FOLD = 16  # of the grid outside the window; three times what spans the kernel
FLAT_UP_TO = 1e8  # times the cutoff; a density that is flat so far is a constant damping to that precision
MOST_LEVELS = 100  # around which the grid is refined; one entry never resolves as many


def _heaviest(poles: Array, masses: Array) -> Array:
    return poles[np.argsort(masses)[-MOST_LEVELS:]][np.sort(masses)[-MOST_LEVELS:] > 0]


def _equations(problem: Problem, grid: Array, damping: float, has_slope: bool) -> tuple[Array, Array]:
    """The kernel on the grid, followed by that of a damping if there is one, and the target."""
    if has_slope:
        problem = blind_to(problem, tail_rows(problem.axis)[:1])
    if not damping:
        system = System(problem)
        return system.kernel(grid), system.target[0]
    cutoff, flat = FLAT_UP_TO * problem.cutoff, tail_rows(problem.axis)[1]
    system = System(
        replace(problem, values=problem.values + damping * flat[:, None], norm=None, cutoff=cutoff)
    )
    far = log_grid(problem.axis.lowest, cutoff, POINTS_PER_E_FOLD)
    steps = np.hypot(far, problem.axis.lowest) * np.ptp(np.arcsinh(far[:2] / problem.axis.lowest))
    return np.vstack([system.kernel(grid), steps @ system.kernel(far) / np.pi]), system.target[0]


def entry_bounds(
    spectra: tuple[PoleSum, ...], record: Record, index: int, z: Array, confidence: float
) -> tuple[Array, Array]:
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
    reduced = reduce_samples(
        replace(samples, data=sign * data, error=samples.error if record.errors_given else None)
    )
    cutoff = float(max(3 * axis.highest, 2 * np.abs(poles).max(initial=0), 2 * np.abs(z).max()))
    problem = replace(reduced.problem, has_constant=record.has_constant, cutoff=cutoff)
    if not record.errors_given:  # a record keeps the size of estimated errors, but not their correlation
        problem = with_estimated_errors(problem, reduced.counts).problem
    # Sharp levels in precise data fit only on a grid that is refined around them.
    sharp = np.concatenate([_heaviest(s.poles, m) for s, m in shares if not s.is_continuous] + [np.empty(0)])
    refined = ConstraintTests(problem, sharp).free[0].poles
    beside = (sharp[:, None] * (1 + np.outer([-1, 1], 10.0 ** np.arange(-6, -1)).ravel())).ravel()
    eta = z.imag.min()
    low, high = z.real.min() - 4 * eta, z.real.max() + 4 * eta
    window = np.linspace(low, high, min(int(8 * (high - low) / eta), MOST_WINDOW_POINTS))
    grid = np.unique(
        np.concatenate(
            [log_grid(axis.lowest, problem.cutoff, POINTS_PER_E_FOLD), sharp, beside, refined, window, z.real]
        )
    )
    grid = grid[(np.abs(grid) <= problem.cutoff) & ~(axis.is_static(grid) & record.static_known)]
    problem = replace(problem, norm=np.full((1, 1), total) if record.has_sum_rule else None)
    functionals = -sign * (axis.residue_factor(grid) / (z[:, None] - grid)).imag / np.pi
    if damping:
        functionals = np.column_stack([functionals, np.full(len(z), 1 / np.pi)])
    return extremes(*_equations(problem, grid, damping, record.has_slope), functionals, confidence)
