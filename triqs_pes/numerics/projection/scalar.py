"""The projection of a scalar function, which is non-negative least squares."""

import numpy as np

from ..linalg.hermitian import Array
from ..linalg.nonnegative import solve_nonnegative
from ..problem.axes import SEARCH_POINTS_PER_E_FOLD, search_grid
from ..problem.problem import Problem
from ..problem.terms import Terms

# A pole between two points of a grid shows as masses at both, and lies close to their centre of mass.
NEIGHBOURS = 3 / SEARCH_POINTS_PER_E_FOLD  # Two masses within this relative distance may be one pole.
# New points lie around their centre, in units of their gap.
BETWEEN = np.array([-0.15, -0.02, 0, 0.02, 0.15])
# New points also lie at these relative distances from each mass.
AROUND = np.array([-0.07, -0.007, 0.007, 0.07])
MAX_REFINEMENTS = 14  # Each refinement gains about a digit, and double precision has no more.
SLOW_GAIN = 0.05  # A refinement that lowers χ² by a smaller share is the last one.


def project(problem: Problem, near: Array, goal: float = 0.0) -> Terms:
    """The projection within the cutoff, on a grid that is refined until χ² reaches `goal` or stops falling.

    `near` holds the poles of an earlier projection, which saves most of the refinements.
    """
    grid, kernel = search_grid(problem.axis, problem.cutoff)
    near = near if problem.axis.mirror == "none" else np.abs(near)
    terms = project_scalar(problem, *with_points(problem, grid, kernel, near), near=near)
    for _ in range(MAX_REFINEMENTS):
        if terms.chi2 <= goal:
            break
        finer = refine(problem, grid, kernel, terms)
        gain, terms = terms.chi2 - finer.chi2, min(terms, finer, key=lambda either: either.chi2)
        if gain < 1 + SLOW_GAIN * terms.chi2:
            break
    return terms


def project_scalar(problem: Problem, grid: Array, kernel: Array, near: Array | None = None) -> Terms:
    """Project onto masses on the sorted `grid`, whose rows are `kernel`.

    It saves time to pass the poles `near` which the masses are expected.
    """
    columns = problem.whiten(kernel)
    target = problem.whiten(problem.values[:, 0])
    columns, target = problem.without_free_terms(columns), problem.without_free_terms(target)
    likely = None if near is None or len(grid) == 0 else np.searchsorted(grid[:-1], near)
    if problem.norm is None:
        masses = solve_nonnegative(columns, target, likely)
    else:
        weight = problem.sum_rule_weight
        masses = solve_nonnegative(
            np.concatenate([weight * problem.axis.residue_factor(grid)[:, None], columns], axis=1),
            np.concatenate([weight * problem.norm[0].real, target]),
            likely,
        )
    used = masses > 0
    masses, columns = masses[used], columns[used]
    residual = target - masses @ columns
    return Terms(grid[used], np.ones((len(masses), 1)), masses, columns, residual)


def finer_points(terms: Terms, lowest: float) -> Array:
    """The support of a projection, and further points wherever it suggests a pole off the grid."""
    poles, masses = terms.poles, terms.amplitudes
    # A pole that falls between points a relative step h apart is missed by h² of its signal at most.
    signals = masses**2 * np.einsum("ij,ij->i", terms.columns, terms.columns)
    strong = signals > SEARCH_POINTS_PER_E_FOLD**4 * terms.chi2 / len(terms.residual)
    scale, gaps = np.hypot(poles, lowest), poles[1:] - poles[:-1]
    centres = poles[:-1] + gaps * masses[1:] / (masses[1:] + masses[:-1])
    close = (gaps < NEIGHBOURS * np.maximum(scale[1:], scale[:-1])) & strong[1:] & strong[:-1]
    between = centres[close, None] + gaps[close, None] * BETWEEN
    around = poles[strong, None] + scale[strong, None] * AROUND
    return np.concatenate([poles, between.ravel(), around.ravel()])


def refine(problem: Problem, grid: Array, kernel: Array, terms: Terms) -> Terms:
    """Project again, on the grid with this kernel and on the finer points that `terms` suggest."""
    finer = with_points(problem, grid, kernel, finer_points(terms, problem.axis.lowest))
    return project_scalar(problem, *finer, near=terms.poles)


def with_points(problem: Problem, grid: Array, kernel: Array, points: Array) -> tuple[Array, Array]:
    """The grid and its kernel, with those `points` added that lie within it."""
    points = points[(points > grid[0]) & (points < grid[-1])]
    joined, order = np.unique(np.concatenate([grid, points]), return_index=True)
    return joined, np.concatenate([kernel, problem.axis.kernel(points)])[order]
