"""Step 1 for one block: project its entries onto the causal functions."""

from dataclasses import replace

import numpy as np

from ...numerics.linalg.hermitian import Array
from ...numerics.problem.problem import Problem
from ...numerics.problem.symmetry import entry_vectors
from ...numerics.problem.terms import Terms
from ...numerics.projection import scalar
from ..stages import Interpreted, Projected

CHANCE = 4.0  # standard deviations by which χ² may exceed its expected value
GRID_PRECISION = 3e-7  # a smaller misfit of exact data may be the grid's own
WIDER = (1, 10, 100)  # times the cutoff


def project(interpreted: Interpreted) -> Projected:
    """The readings were judged with masses of either sign. Positive ones may need a wider cutoff.

    If none can meet what the user stated, the data are fitted as they are, and it is imposed afterwards.
    """
    weighed = interpreted.weighed
    vectors, support = entry_vectors(weighed.problem), weighed.errors.support
    rows = len(vectors) * len(weighed.problem.values)
    margin, least = 1 + CHANCE * np.sqrt(2 / rows), None
    if weighed.errors.correlated:  # such errors are only known roughly as yet
        margin *= CHANCE
    for problem in (interpreted.problem, interpreted.unconstrained):
        for factor in WIDER:
            wider = replace(problem, cutoff=min(factor * problem.cutoff, weighed.problem.cutoff))
            entries, misfit = _project_entries(wider, vectors, support)
            if misfit > margin * rows and least is None:
                least = _project_entries(
                    replace(weighed.problem, free=weighed.problem.free[:2]), vectors, support
                )[1]
            if misfit <= margin * max(rows, least or 0):
                return Projected(interpreted, wider, vectors, entries)
    problem = replace(weighed.problem, free=weighed.problem.free[:1])
    return Projected(interpreted, problem, vectors, _project_entries(problem, vectors, support)[0])


def project_if_it_fits(interpreted: Interpreted | None) -> Projected | None:
    """For a scalar's reading that no competition chose: None unless it fits the data within their noise."""
    if interpreted is None:
        return None
    problem, rows = interpreted.problem, len(interpreted.problem.values)
    most_chi2 = rows + np.sqrt(2 * rows)
    found = scalar.project(problem, interpreted.weighed.errors.support, goal=most_chi2)
    return (
        Projected(interpreted, problem, entry_vectors(problem), [found]) if found.chi2 <= most_chi2 else None
    )


def _project_entries(problem: Problem, vectors: Array, support: Array) -> tuple[list[Terms], float]:
    """The projections, and their χ² beyond what the grid may cause."""
    entries, misfit = [], 0.0
    for vector in vectors:
        entry = problem.along(vector)
        of_grid = GRID_PRECISION**2 * (entry.without_free_terms(entry.whiten(entry.values[:, 0])) ** 2).sum()
        entries.append(scalar.project(entry, support, of_grid))
        misfit += max(entries[-1].chi2 - of_grid, 0)
    return entries, misfit
