"""Step 1 on the diagonal, as a test: how well does any causal function fit under given constraints?"""

from dataclasses import replace

import numpy as np

from .axes import log_grid
from .hermitian import Array
from .nonnegative import Atoms, project_scalar, refined_grid
from .problem import Problem
from .weighting import probe_vectors

CHANCE_PER_PROBE, CHANCE_ONCE = 5.0, 20.0  # rise of χ² that a true constraint may cause
CUTOFF_MARGIN = 3.0


class Survey:
    """Projections of the probes of one problem, on grids that grow finer as they are used."""

    def __init__(self, problem: Problem, hints: Array) -> None:
        self._axis = problem.axis
        self.vectors = probe_vectors(problem)
        self._probes = [problem.along(vector) for vector in self.vectors]
        self._coarse = log_grid(self._axis.lowest, problem.cutoff, 5)
        grid = np.union1d(self._coarse, hints)
        self._grids = [(grid, self._axis.kernel(grid))] * len(self._probes)
        self.free = self.project(problem.has_constant, None, problem.cutoff)
        self.least_chi2 = sum(atoms.chi2 for atoms in self.free)
        self._chance = (CHANCE_ONCE + CHANCE_PER_PROBE * len(self._probes)) * max(1.0, self.reduced_chi2)

    @property
    def reduced_chi2(self) -> float:
        freedom = sum(max(len(atoms.residual) - len(atoms.poles), 1) for atoms in self.free)
        return self.least_chi2 / freedom

    def project(
        self, has_constant: bool, norm: Array | None, cutoff: float, enough: float = 0.0
    ) -> list[Atoms]:
        """Each probe's projection, refined unless its χ² is within `enough` of the free one."""
        found = []
        for index, vector in enumerate(self.vectors):
            scalar = None if norm is None else (vector.conj() @ norm @ vector).real.reshape(1, 1)
            probe = replace(self._probes[index], has_constant=has_constant, norm=scalar)
            goal = self.free[index].chi2 + enough if enough else 0.0
            found.append(self._project(index, probe, cutoff, goal))
        return found

    def _project(self, index: int, probe: Problem, cutoff: float, goal: float) -> Atoms:
        grid, kernel = self._grids[index]
        inside = np.abs(grid) <= cutoff
        atoms = project_scalar(probe, grid[inside], kernel[inside])
        for _ in range(10):
            if atoms.chi2 <= goal:
                break
            grid = refined_grid(self._coarse[np.abs(self._coarse) <= cutoff], atoms, self._axis.lowest)
            finer = project_scalar(probe, grid)
            gain, atoms = atoms.chi2 - finer.chi2, min(atoms, finer, key=lambda a: a.chi2)
            if gain < 1 + 0.1 * (atoms.chi2 - goal):
                break
        if goal == 0:
            grid = refined_grid(self._coarse, atoms, self._axis.lowest)
            self._grids[index] = (grid, self._axis.kernel(grid))
        return atoms

    def allows(
        self, has_constant: bool, norm: Array | None, cutoff: float, strictness: float = 1.0
    ) -> list[Atoms]:
        """The projections under these constraints, or none if the data reject them."""
        chance = self._chance / strictness
        found = self.project(has_constant, norm, cutoff, chance / len(self._probes))
        return found if sum(atoms.chi2 for atoms in found) <= self.least_chi2 + chance else []

    def least_cutoff(self, problem: Problem) -> tuple[float, list[Atoms]]:
        """A cutoff well beyond what the data need under the problem's constraints, and projections."""
        best = self.project(problem.has_constant, problem.norm, problem.cutoff, 1.0)
        least = sum(atoms.chi2 for atoms in best)
        for _ in range(len(self._coarse)):
            reach = np.abs(np.concatenate([atoms.poles for atoms in best]))
            inner = reach[reach < reach.max(initial=0) / 1.5]
            cutoff = max(1.3 * inner.max(initial=0), self._axis.lowest)
            if cutoff >= reach.max(initial=0):
                break
            trial = self.project(
                problem.has_constant, problem.norm, cutoff, self._chance / 2 + least - self.least_chi2
            )
            if sum(atoms.chi2 for atoms in trial) > least + self._chance / 2:
                break
            best = trial
        reach = np.abs(np.concatenate([atoms.poles for atoms in best])).max(initial=self._axis.lowest)
        return float(min(CUTOFF_MARGIN * reach, problem.cutoff)), best
