"""Step 1 on the diagonal, as a test: how well does any causal function fit under given constraints?"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from ..linalg.hermitian import Array
from ..problem.axes import search_grid
from ..problem.problem import Problem
from ..problem.symmetry import entry_vectors
from ..problem.terms import Terms
from .scalar import project_scalar, refined_grid

CHANCE_PER_ENTRY, CHANCE_ONCE = 5.0, 20.0  # rise of χ² that a true constraint may cause
CUTOFF_MARGIN = 3.0
MAX_REFINEMENTS = 14
GRID_PRECISION = 3e-7  # a smaller misfit of exact data may be the grid's, and rejects nothing
COMPRESS_ABOVE = 150  # rows


class ConstraintTests:
    """Likelihood-ratio tests on the entries of one problem, against their free projections."""

    def __init__(self, problem: Problem, support: Array) -> None:
        self._axis = problem.axis
        self.vectors = entry_vectors(problem)
        self._entries = [replace(problem.along(vector), norm=None) for vector in self.vectors]
        self._coarse = search_grid(self._axis, problem.cutoff)
        self.free: list[Terms] = []
        for entry in self._entries:
            terms = project_scalar(entry, np.union1d(self._coarse, support))
            # A support from the only entry's own projection is refined already.
            if len(self._entries) > 1 or len(support) == 0:
                terms = self._refine(entry, terms, problem.cutoff, 0.0)
            self.free.append(terms)
        self._grids = [refined_grid(self._coarse, terms, self._axis.lowest) for terms in self.free]
        self._kernels = [self._axis.kernel(grid) for grid in self._grids]
        self.reduced_chi2 = _total(self.free) / sum(max(len(a.residual) - len(a.poles), 1) for a in self.free)
        self._free_chi2 = [terms.chi2 for terms in self.free]
        if len(problem.values) > COMPRESS_ABOVE:
            for index in range(len(self._entries)):
                self._compress(index)
        self._least = sum(self._free_chi2)
        self._chance = (CHANCE_ONCE + CHANCE_PER_ENTRY * len(self._entries)) * max(1.0, self.reduced_chi2)
        self._grid_error = GRID_PRECISION**2 * sum(((a.amplitudes @ a.columns) ** 2).sum() for a in self.free)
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
        rows = self._kernels[index][::2]
        rows = entry.whiten(np.vstack([rows, self._axis.constant_rows]) if entry.has_constant else rows)
        q, r, _ = qr((rows / np.linalg.norm(rows, axis=1)[:, None]).T, mode="economic", pivoting=True)
        basis = q[:, np.abs(np.diag(r)) > 1e-3 / np.linalg.norm(entry.whiten(entry.values[:, 0]))].T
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
            cutoff = max(1.3 * distances[distances < reach / 1.5].max(initial=0), self._axis.lowest)
            if cutoff >= reach:
                break
            trial = self._answer(*constraints, cutoff)
            if _total(trial) > limit:
                break
            best = trial
        return float(min(CUTOFF_MARGIN * reach, problem.cutoff)), best

    def _project(self, has_constant: bool, norm: Array | None, cutoff: float, enough: float) -> list[Terms]:
        """Each entry's projection, refined until the total χ² is within `enough` of the free one."""
        found = []
        for vector, entry, free, grid, kernel in zip(
            self.vectors, self._entries, self._free_chi2, self._grids, self._kernels, strict=True
        ):
            scalar = None if norm is None else (vector.conj() @ norm @ vector).real.reshape(1, 1)
            entry = replace(entry, has_constant=has_constant, norm=scalar)
            inside = np.abs(grid) <= cutoff
            terms = project_scalar(entry, grid[inside], kernel[inside])
            found.append(self._refine(entry, terms, cutoff, free + enough / len(self._entries)))
        return found

    def _refine(self, entry: Problem, terms: Terms, cutoff: float, goal: float) -> Terms:
        coarse = np.union1d(self._coarse[np.abs(self._coarse) < cutoff], [-cutoff, cutoff])
        for _ in range(MAX_REFINEMENTS):
            if terms.chi2 <= goal:
                break
            finer = project_scalar(entry, refined_grid(coarse, terms, self._axis.lowest))
            gain, terms = terms.chi2 - finer.chi2, min(terms, finer, key=lambda a: a.chi2)
            if gain < 1 + (0.3 if goal else 0.02) * (terms.chi2 - goal):
                break
        return terms


def _total(projections: list[Terms]) -> float:
    return sum(terms.chi2 for terms in projections)
