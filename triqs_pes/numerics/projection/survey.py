"""Step 1 on the diagonal, as a test: how well does any causal function fit under given constraints?"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from ..linalg.hermitian import Array
from ..problem.axes import search_grid
from ..problem.problem import Problem
from ..problem.symmetry import probe_vectors
from .scalar import Atoms, project_scalar, refined_grid

CHANCE_PER_PROBE, CHANCE_ONCE = 5.0, 20.0  # rise of χ² that a true constraint may cause
CUTOFF_MARGIN = 3.0
MAX_REFINEMENTS = 14
GRID_PRECISION = 3e-7  # a smaller misfit of exact data may be the grid's, and rejects nothing
COMPRESS_ABOVE = 150  # rows


class Survey:
    """Projections of the probes of one problem, on grids refined around their free projections."""

    def __init__(self, problem: Problem, hints: Array) -> None:
        self._axis = problem.axis
        self.vectors = probe_vectors(problem)
        self._probes = [replace(problem.along(vector), norm=None) for vector in self.vectors]
        self._coarse = search_grid(self._axis, problem.cutoff)
        self.free: list[Atoms] = []
        for probe in self._probes:
            atoms = project_scalar(probe, np.union1d(self._coarse, hints))
            # Hints from the only probe's own projection are refined already.
            if len(self._probes) > 1 or len(hints) == 0:
                atoms = self._refine(probe, atoms, problem.cutoff, 0.0)
            self.free.append(atoms)
        self._grids = [refined_grid(self._coarse, atoms, self._axis.lowest) for atoms in self.free]
        self._kernels = [self._axis.kernel(grid) for grid in self._grids]
        self.reduced_chi2 = _total(self.free) / sum(max(len(a.residual) - len(a.poles), 1) for a in self.free)
        self._free_chi2 = [atoms.chi2 for atoms in self.free]
        if len(problem.values) > COMPRESS_ABOVE:
            for index in range(len(self._probes)):
                self._compress(index)
        self._least = sum(self._free_chi2)
        self._chance = (CHANCE_ONCE + CHANCE_PER_PROBE * len(self._probes)) * max(1.0, self.reduced_chi2)
        self._grid_error = GRID_PRECISION**2 * sum(((a.masses @ a.columns) ** 2).sum() for a in self.free)
        self._answers: dict[tuple[bool, bytes | None, float], list[Atoms]] = {}

    @cached_property
    def reach(self) -> float:
        """The cutoff within which to test a hypothesis. Poles far out could mimic a constant or a
        missing weight, so they are admitted only if the data cannot do without them."""
        free = self._probes[0]
        return self._axis.highest if self.allows(free.has_constant, None, self._axis.highest) else free.cutoff

    def _compress(self, index: int) -> None:
        """Keep only the combinations of rows that a causal function can change."""
        probe = self._probes[index]
        rows = self._kernels[index][::2]
        rows = probe.whiten(np.vstack([rows, self._axis.constant_rows]) if probe.has_constant else rows)
        q, r, _ = qr((rows / np.linalg.norm(rows, axis=1)[:, None]).T, mode="economic", pivoting=True)
        basis = q[:, np.abs(np.diag(r)) > 1e-3 / np.linalg.norm(probe.whiten(probe.values[:, 0]))].T
        self._probes[index] = replace(
            probe, decorrelate=basis if probe.decorrelate is None else basis @ probe.decorrelate
        )
        self._free_chi2[index] = float(((basis @ self.free[index].residual) ** 2).sum())

    def allows(self, has_constant: bool, norm: Array | None, cutoff: float) -> list[Atoms]:
        """The projections under these constraints, or none if the data reject them."""
        found = self._answer(has_constant, norm, cutoff)
        return found if _total(found) <= self._least + self._chance + self._grid_error else []

    def _answer(self, has_constant: bool, norm: Array | None, cutoff: float) -> list[Atoms]:
        key = (has_constant, None if norm is None else norm.tobytes(), cutoff)
        if key not in self._answers:
            self._answers[key] = self._project(has_constant, norm, cutoff, self._chance / 2)
        return self._answers[key]

    def least_cutoff(self, problem: Problem, earlier: float = 0.0) -> tuple[float, list[Atoms]]:
        """A cutoff well beyond what the data need under the problem's constraints, and projections."""
        constraints = problem.has_constant, problem.norm
        if earlier and (found := self.allows(*constraints, earlier / 2)):
            return earlier, found
        best = self.allows(*constraints, self._axis.highest) or self._project(
            *constraints, problem.cutoff, 1.0
        )
        limit = max(_total(best), self._least) + self._chance / 2
        while True:
            distances = np.abs(np.concatenate([atoms.poles for atoms in best]))
            reach = distances.max(initial=self._axis.lowest)
            cutoff = max(1.3 * distances[distances < reach / 1.5].max(initial=0), self._axis.lowest)
            if cutoff >= reach:
                break
            trial = self._answer(*constraints, cutoff)
            if _total(trial) > limit:
                break
            best = trial
        return float(min(CUTOFF_MARGIN * reach, problem.cutoff)), best

    def _project(self, has_constant: bool, norm: Array | None, cutoff: float, enough: float) -> list[Atoms]:
        """Each probe's projection, refined until the total χ² is within `enough` of the free one."""
        found = []
        for vector, probe, free, grid, kernel in zip(
            self.vectors, self._probes, self._free_chi2, self._grids, self._kernels, strict=True
        ):
            scalar = None if norm is None else (vector.conj() @ norm @ vector).real.reshape(1, 1)
            probe = replace(probe, has_constant=has_constant, norm=scalar)
            inside = np.abs(grid) <= cutoff
            atoms = project_scalar(probe, grid[inside], kernel[inside])
            found.append(self._refine(probe, atoms, cutoff, free + enough / len(self._probes)))
        return found

    def _refine(self, probe: Problem, atoms: Atoms, cutoff: float, goal: float) -> Atoms:
        coarse = np.union1d(self._coarse[np.abs(self._coarse) < cutoff], [-cutoff, cutoff])
        for _ in range(MAX_REFINEMENTS):
            if atoms.chi2 <= goal:
                break
            finer = project_scalar(probe, refined_grid(coarse, atoms, self._axis.lowest))
            gain, atoms = atoms.chi2 - finer.chi2, min(atoms, finer, key=lambda a: a.chi2)
            if gain < 1 + (0.3 if goal else 0.02) * (atoms.chi2 - goal):
                break
        return atoms


def _total(projections: list[Atoms]) -> float:
    return sum(atoms.chi2 for atoms in projections)
