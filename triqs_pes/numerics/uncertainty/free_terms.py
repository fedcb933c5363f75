"""The terms beside the poles that the data determine: a constant, a linear term and a damping."""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array, to_matrices
from ..linalg.qr import orthonormal
from ..problem.problem import Problem


def blind_to(problem: Problem, terms: Array) -> Problem:
    """The problem in which these `terms` (count, rows) may take any size."""
    if not len(terms):
        return problem
    free = orthonormal(problem.whiten(terms).T)
    whitening = np.eye(len(free)) if problem.decorrelate is None else problem.decorrelate
    return replace(problem, decorrelate=whitening - free @ (free.T @ whitening))


def draw_terms(problem: Problem, terms: Array, missing: Array, rng: np.random.Generator) -> Array:
    """Sizes (terms, draws, k, k) at which the terms supply the `missing` values (draws, rows, components)."""
    sizes = []
    for sigma, values in zip(problem.sigma.T, missing.transpose(2, 1, 0), strict=True):
        single = replace(problem, sigma=sigma[:, None])
        directions, triangle = np.linalg.qr(single.whiten(terms).T)
        seen = directions.T if problem.decorrelate is None else directions.T @ problem.decorrelate
        found = (seen / sigma) @ values
        sizes.append(np.linalg.solve(triangle, found + rng.normal(size=found.shape)))
    return to_matrices(np.stack(sizes, axis=-1), problem.components)
