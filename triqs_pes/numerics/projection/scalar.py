"""The projection of a scalar function, which is non-negative least squares."""

import numpy as np

from ..linalg.hermitian import Array
from ..linalg.nonnegative import solve_nonnegative
from ..problem.problem import Problem
from ..problem.terms import Terms


def project_scalar(problem: Problem, grid: Array, kernel: Array | None = None) -> Terms:
    """Project onto masses on `grid`, whose `kernel` the caller may have at hand."""
    columns = problem.whiten(problem.axis.kernel(grid) if kernel is None else kernel)
    target = problem.whiten(problem.values[:, 0])
    if problem.has_constant:
        constant = problem.whiten(problem.axis.constant_rows)
        constant /= np.linalg.norm(constant)
        for _ in range(2):  # once leaves rounding errors of the size of the constant
            columns = columns - np.outer(columns @ constant, constant)
            target = target - (target @ constant) * constant
    if problem.norm is None:
        masses = solve_nonnegative(columns, target)
    else:
        factor = problem.axis.residue_factor(grid)
        weight = problem.sum_rule_weight
        masses = solve_nonnegative(
            np.column_stack([weight * factor, columns]),
            np.append(weight * problem.norm.real.item(), target),
        )
    used = masses > 0
    masses, columns = masses[used], columns[used]
    residual = target - masses @ columns
    return Terms(grid[used], np.ones((len(masses), 1)), masses, columns, residual, float(residual @ residual))


def refined_grid(grid: Array, terms: Terms, lowest: float) -> Array:
    """`grid`, with extra points wherever the terms suggest a pole between two of them."""
    poles, masses = terms.poles, terms.amplitudes
    if len(poles) == 0:
        return grid
    gaps = np.diff(poles)
    centres = poles[:-1] + gaps * masses[1:] / (masses[1:] + masses[:-1])
    scale = np.hypot(poles, lowest)
    close = gaps < 0.8 * np.maximum(scale[1:], scale[:-1])
    between = centres[close, None] + gaps[close, None] * np.array([-0.15, -0.02, 0, 0.02, 0.15])
    around = poles[:, None] + scale[:, None] * np.array([-0.07, -0.007, 0, 0.007, 0.07])
    extra = np.concatenate([between.ravel(), around.ravel()])
    return np.union1d(grid, extra[(extra > grid[0]) & (extra < grid[-1])])
