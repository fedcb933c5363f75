"""Two terms of a self-energy's tail that no poles at finite energy describe: c iω and -iγ."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array, positive_part, to_coordinates, to_matrices
from ..problem.axes import Axis, log_grid
from ..problem.problem import Problem
from ..projection.constraint_tests import CUTOFF_MARGIN, ConstraintTests

POINTS_PER_E_FOLD = 6  # enough to span the kernel


@dataclass(frozen=True)
class Tail:
    """Hermitian matrices. A slope is an artefact of Dyson's equation; a damping is physical."""

    slope: Array
    damping: Array

    def removed_from(self, problem: Problem) -> Problem:
        coordinates = to_coordinates(np.array([self.slope, self.damping]), problem.components)
        return replace(problem, values=problem.values - tail_rows(problem.axis).T @ coordinates)


def tail_rows(axis: Axis) -> Array:
    """The rows of iω and of -i."""
    return np.array([1j * axis.points, np.full(len(axis.points), -1j)]).view(float)


def fit_tail(problem: Problem, support: Array, significance: float) -> Tail | None:
    """Those of the two terms that stand out by this many standard deviations, if they leave a function
    whose poles lie within the sampled frequencies."""
    axis, terms = problem.axis, tail_rows(problem.axis)
    free = np.linalg.qr(problem.whiten(terms).T)[0]
    whitening = np.eye(len(free)) if problem.decorrelate is None else problem.decorrelate
    blind = replace(
        problem, decorrelate=whitening - free @ (free.T @ whitening), has_constant=True, norm=None
    )
    # Poles further out are little but a constant and a slope, and leave the solver only rounding to fit.
    blind = replace(blind, cutoff=min(blind.cutoff, CUTOFF_MARGIN * axis.highest))
    tests = ConstraintTests(blind, support[np.abs(support) < blind.cutoff])
    if tests.reach > axis.highest:
        return None
    cutoff, projections = tests.least_cutoff(blind)
    # Off-diagonal masses have no sign, so all are taken as Gaussian, and of the size of the largest.
    size = max(projection.amplitudes.sum() for projection in projections)
    spectrum = size * axis.kernel(log_grid(axis.lowest, min(cutoff, axis.highest), POINTS_PER_E_FOLD))
    kept = [0, 1]
    while kept:
        coordinates, errors = _regress(problem, spectrum, terms[kept])
        scores = np.sqrt(
            np.maximum(((coordinates / errors) ** 2).sum(axis=1) - len(problem.components) + 1, 0)
        )
        if scores.min() >= significance:
            matrices = np.zeros((2, problem.size, problem.size), problem.components.dtype)
            matrices[kept] = to_matrices(coordinates, problem.components)
            tail = Tail(matrices[0], positive_part(matrices[1:])[0])
            return tail if tail.slope.any() or tail.damping.any() else None
        del kept[int(scores.argmin())]
    return None


def _regress(problem: Problem, spectrum: Array, terms: Array) -> tuple[Array, Array]:
    """The coefficients (terms, components) and their errors, beside a constant and masses of unit prior."""
    columns = problem.whiten(np.vstack([spectrum, problem.axis.constant_rows, terms])).T
    q, r = np.linalg.qr(np.vstack([columns, np.eye(len(spectrum), columns.shape[1])]))
    estimator = np.linalg.solve(r[-len(terms) :, -len(terms) :], q[: len(columns), -len(terms) :].T)
    relative = problem.sigma / problem.row_sigma[:, None]
    return estimator @ problem.whiten(problem.values.T).T, np.sqrt(estimator**2 @ relative**2)
