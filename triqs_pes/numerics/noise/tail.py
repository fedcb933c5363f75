"""Two terms of a self-energy's tail that no poles at finite energy describe: c iω and -iγ."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..linalg.hermitian import Array, outer, positive_part, to_coordinates, to_matrices
from ..linalg.nonnegative import solve_nonnegative
from ..problem.axes import Axis, log_grid, search_grid
from ..problem.problem import Problem
from ..problem.symmetry import entry_vectors
from ..projection.constraint_tests import CHANCE_ONCE, CHANCE_PER_ENTRY, CUTOFF_MARGIN

POINTS_PER_E_FOLD = 6  # enough to span the kernel
SLOPE, DAMPING = BOTH = [0, 1]
STEP = 1.5  # between the reaches that are tried
LENIENCY = 2.0  # far masses beside a slope also fit correlated noise, and so gain more than chance
SIGNIFICANCE, DISTINCT = 3.0, 2.0  # standard deviations that a term must gain, and that a trial's second must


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


def fit_tail(problem: Problem, support: Array, trial: bool) -> Tail | None:
    """The terms without which the function needs poles much further out, or is not causal.

    A `trial` is made under errors that may have swallowed the terms, so it always names one.
    """
    axis = problem.axis
    projections = _Projections(problem, support)
    reach = min(problem.cutoff, CUTOFF_MARGIN * axis.highest)
    best = projections.within(reach, BOTH)
    scale = best.reduced_chi2 if trial else max(best.reduced_chi2, 1.0)
    limit = best.chi2 + scale * LENIENCY * (CHANCE_ONCE + CHANCE_PER_ENTRY * problem.size)
    while reach > axis.lowest and (nearer := projections.within(reach / STEP, BOTH)).chi2 <= limit:
        reach, best = reach / STEP, nearer
    if reach > axis.highest:
        return None

    cutoff = CUTOFF_MARGIN * reach
    price = scale * (problem.size - 1 + (DISTINCT if trial else SIGNIFICANCE) ** 2)
    choices = [[SLOPE], [DAMPING], BOTH] if trial else [[], [SLOPE], [DAMPING], BOTH]
    kept, chosen = min(
        ((terms, projections.within(cutoff, terms)) for terms in choices),
        key=lambda choice: choice[1].chi2 + price * len(choice[0]),
    )
    if not kept:
        return None
    # Off-diagonal masses have no sign, so all are taken as Gaussian, and of the size of the largest.
    spectrum = best.mass * axis.kernel(log_grid(axis.lowest, cutoff, POINTS_PER_E_FOLD))
    matrices = np.zeros((2, problem.size, problem.size), problem.components.dtype)
    matrices[kept] = to_matrices(_regress(problem, spectrum, tail_rows(axis)[kept]), problem.components)
    # Only the projections' own terms are sure to leave causal entries.
    projectors = outer(projections.vectors, projections.vectors)
    excess = np.einsum("tij,vji->tv", matrices, projectors).real - chosen.terms.T
    matrices = matrices - np.tensordot(excess, projectors, 1)
    tail = Tail(matrices[SLOPE], positive_part(matrices[DAMPING:])[0])
    return tail if tail.slope.any() or tail.damping.any() else None


class _Projected(NamedTuple):
    chi2: float
    reduced_chi2: float
    mass: float  # of the heaviest entry
    terms: Array  # (entries, 2)


class _Projections:
    """Of each entry onto masses, a constant and some of the terms. A damping is never negative: that
    would offset a flat background of any height, and so undo causality."""

    def __init__(self, problem: Problem, support: Array) -> None:
        axis = problem.axis
        self._grid = np.union1d(search_grid(axis, CUTOFF_MARGIN * axis.highest), support)
        rows = np.vstack([axis.constant_rows, tail_rows(axis), axis.kernel(self._grid)])
        self.vectors = entry_vectors(problem)
        entries = [problem.along(vector) for vector in self.vectors]
        self._rows = [entry.whiten(np.vstack([entry.values.T, rows])) for entry in entries]

    def within(self, cutoff: float, kept: list[int]) -> _Projected:
        chi2, freedom, mass, terms = 0.0, 0, 0.0, []
        for entry in self._rows:
            (target, constant, slope, damping), kernel = entry[:4], entry[4:][np.abs(self._grid) <= cutoff]
            free, upper = np.linalg.qr(np.transpose([constant, slope] if SLOPE in kept else [constant]))
            rows = np.vstack([target, kernel, damping] if DAMPING in kept else [target, kernel])
            along_free = rows @ free
            rows -= along_free @ free.T
            masses = solve_nonnegative(rows[1:], rows[0])
            chi2 += float(((rows[0] - masses @ rows[1:]) ** 2).sum())
            freedom += max(len(target) - int(np.count_nonzero(masses)), 1)
            mass = max(mass, masses[: len(kernel)].sum())
            last_free = (along_free[0] - masses @ along_free[1:])[-1] / upper[-1, -1]
            terms.append([last_free if SLOPE in kept else 0, masses[-1] if DAMPING in kept else 0])
        return _Projected(chi2, chi2 / freedom, mass, np.array(terms))


def _regress(problem: Problem, spectrum: Array, terms: Array) -> Array:
    """The coefficients (terms, components), beside a constant and masses of unit prior."""
    columns = problem.whiten(np.vstack([spectrum, problem.axis.constant_rows, terms])).T
    q, r = np.linalg.qr(np.vstack([columns, np.eye(len(spectrum), columns.shape[1])]))
    estimator = np.linalg.solve(r[-len(terms) :, -len(terms) :], q[: len(columns), -len(terms) :].T)
    return estimator @ problem.whiten(problem.values.T).T
