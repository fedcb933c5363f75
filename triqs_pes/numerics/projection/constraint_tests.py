"""Step 1 on the diagonal, as a test: how well does any causal function fit under given constraints?"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..linalg.hermitian import Array
from ..linalg.qr import span
from ..problem.axes import search_grid
from ..problem.problem import Problem
from ..problem.symmetry import entry_vectors
from ..problem.terms import Terms
from .scalar import finer_points, project_scalar, refine, thinned, with_points

CHANCE_PER_ENTRY, CHANCE_ONCE = 5.0, 20.0  # rise of χ² that a true constraint may cause: 5σ for a scalar
CUTOFF_MARGIN = 3.0  # times the farthest pole that is needed: a band reaches beyond its outermost node
FAR_GROUP = 1.5  # poles within this factor of the farthest are tested together
CLEARANCE = 1.3  # one step of the search grid, by which the others may move out to replace them
MAX_REFINEMENTS = 14  # each gains about a digit, and double precision has no more
# A refinement is the last if it gains less than 1 in χ², beside this share of the way to its goal.
SLOW_SHARE, SLOW_SHARE_WITHOUT_GOAL = 0.3, 0.02
SAME_POLES_SHARE = 0.4  # of the χ² that is enough, or half the price of a pole: finer grids could gain little
GRID_PRECISION = 3e-7  # a smaller misfit of exact data may be the grid's, and rejects nothing
MOST_GRID_MISFIT = 1e-3  # of the signal, on a grid that is refined about the free poles
COMPRESS_ABOVE = 150  # rows; with fewer, the compression costs more than it saves
NEGLIGIBLE_SIGNAL = 1e-3  # in standard deviations: what that compression may lose


class ConstraintTests:
    """Likelihood-ratio tests on the entries of one problem, against their free projections."""

    def __init__(self, problem: Problem, support: Array) -> None:
        self._axis = problem.axis
        self.vectors = entry_vectors(problem)
        self._entries = [replace(problem.along(vector), norm=None) for vector in self.vectors]
        self._coarse = search_grid(self._axis, problem.cutoff)
        self._coarse_kernel = self._axis.kernel(self._coarse)
        coarse = self._coarse, self._coarse_kernel
        first = with_points(problem, *(thinned(*coarse, support) if len(support) else coarse), support)
        self.free: list[Terms] = []
        for entry in self._entries:
            terms = project_scalar(entry, *first, near=support)
            # A support from the only entry's own projection is refined already.
            if len(self._entries) > 1 or len(support) == 0:
                terms = _converge(entry, *coarse, terms, 0.0)
            self.free.append(terms)
        self.reduced_chi2 = _total(self.free) / sum(max(len(t.residual) - len(t), 1) for t in self.free)
        self._free_chi2 = [terms.chi2 for terms in self.free]
        if len(problem.values) > COMPRESS_ABOVE:
            for index in range(len(self._entries)):
                self._compress(index)
        self._least = sum(self._free_chi2)
        self._chance = (CHANCE_ONCE + CHANCE_PER_ENTRY * len(self._entries)) * max(1.0, self.reduced_chi2)
        self._signals = [((terms.amplitudes @ terms.columns) ** 2).sum() for terms in self.free]
        self._grid_error = GRID_PRECISION**2 * sum(self._signals)
        self._answers: dict[tuple[bool, bytes | None, float], list[Terms]] = {}

    @cached_property
    def reach(self) -> float:
        """The cutoff within which to test a hypothesis. Poles far out could mimic a constant or a
        missing weight, so they are admitted only if the data cannot do without them."""
        free = self._entries[0]
        return self._axis.highest if self.allows(free.has_constant, None, self._axis.highest) else free.cutoff

    def _compress(self, index: int) -> None:
        """Keep only the combinations of rows that a causal function can change."""
        entry = self._entries[index]
        finer = finer_points(self.free[index], self._axis.lowest)
        rows = with_points(entry, self._coarse, self._coarse_kernel, finer)[1][::2]
        rows = entry.whiten(np.vstack([rows, self._axis.constant_rows]) if entry.has_constant else rows)
        signal = float(np.linalg.norm(entry.whiten(entry.values[:, 0])))
        basis = span(rows, NEGLIGIBLE_SIGNAL / signal).T
        self._entries[index] = replace(
            entry, decorrelate=basis if entry.decorrelate is None else basis @ entry.decorrelate
        )
        self._free_chi2[index] = float(((basis @ self.free[index].residual) ** 2).sum())

    def allows(self, has_constant: bool, norm: Array | None, cutoff: float) -> list[Terms]:
        """The projections under these constraints, or none if the data reject them."""
        found = self._answer(has_constant, norm, cutoff)
        return found if _total(found) <= self._least + self._chance + self._grid_error else []

    def _answer(self, has_constant: bool, norm: Array | None, cutoff: float) -> list[Terms]:
        key = (has_constant, None if norm is None else norm.tobytes(), cutoff)
        if key not in self._answers:
            self._answers[key] = self._project(has_constant, norm, cutoff, self._chance / 2)
        return self._answers[key]

    def least_cutoff(self, problem: Problem, earlier: float = 0.0) -> tuple[float, list[Terms]]:
        """A cutoff well beyond what the data need under the problem's constraints, and projections."""
        constraints = problem.has_constant, problem.norm
        if earlier and (found := self.allows(*constraints, earlier / 2)):
            return earlier, found
        best = self.allows(*constraints, self._axis.highest) or self._project(
            *constraints, problem.cutoff, 1.0
        )
        limit = max(_total(best), self._least) + self._chance / 2
        while True:
            distances = np.abs(np.concatenate([terms.poles for terms in best]))
            reach = distances.max(initial=self._axis.lowest)
            cutoff = max(
                CLEARANCE * distances[distances < reach / FAR_GROUP].max(initial=0), self._axis.lowest
            )
            if cutoff >= reach:
                break
            trial = self._answer(*constraints, cutoff)
            if _total(trial) > limit:
                break
            best = trial
        return float(min(CUTOFF_MARGIN * reach, problem.cutoff)), best

    def _project(self, has_constant: bool, norm: Array | None, cutoff: float, enough: float) -> list[Terms]:
        """Each entry's projection, refined until the total χ² is within `enough` of the free one."""
        return [
            self._project_entry(index, has_constant, norm, cutoff, enough / len(self._entries))
            for index in range(len(self._entries))
        ]

    def _project_entry(
        self, index: int, has_constant: bool, norm: Array | None, cutoff: float, enough: float
    ) -> Terms:
        """On ever larger grids, since a true constraint seldom needs more than the free poles."""
        vector, free, free_chi2 = self.vectors[index], self.free[index], self._free_chi2[index]
        scalar = None if norm is None else (vector.conj() @ norm @ vector).real.reshape(1, 1)
        entry = replace(self._entries[index], has_constant=has_constant, norm=scalar)
        terms = project_scalar(entry, free.poles[np.abs(free.poles) <= cutoff])
        if terms.chi2 <= free_chi2 + SAME_POLES_SHARE * enough:
            return terms
        coarse = self._coarse_within(cutoff)
        terms = refine(entry, *thinned(*coarse, free.poles), free)
        goal = free_chi2 + enough
        hopeless = goal + MOST_GRID_MISFIT**2 * self._signals[index]
        return _converge(entry, *coarse, terms, goal) if goal < terms.chi2 < hopeless else terms

    def _coarse_within(self, cutoff: float) -> tuple[Array, Array]:
        """The coarse grid, ending at ±cutoff, and its kernel."""
        inside, ends = np.abs(self._coarse) < cutoff, np.array([-cutoff, cutoff])
        edge = self._axis.kernel(ends)
        grid = np.concatenate([ends[:1], self._coarse[inside], ends[1:]])
        return grid, np.concatenate([edge[:1], self._coarse_kernel[inside], edge[1:]])


def _converge(entry: Problem, grid: Array, kernel: Array, terms: Terms, goal: float) -> Terms:
    """Refine a projection until its χ² reaches the goal, or clearly will not."""
    slow = SLOW_SHARE if goal else SLOW_SHARE_WITHOUT_GOAL
    for _ in range(MAX_REFINEMENTS):
        finer = refine(entry, grid, kernel, terms)
        gain, terms = terms.chi2 - finer.chi2, min(terms, finer, key=lambda either: either.chi2)
        if terms.chi2 <= goal or gain < 1 + slow * (terms.chi2 - goal):
            break
    return terms


def _total(projections: list[Terms]) -> float:
    return sum(terms.chi2 for terms in projections)
