"""The causal projection with an entropy term: the most spread-out masses that fit the data.

It minimises χ²/2 + α KL(masses | prior). The solution is masses = exp(log prior + kernel · T),
positive by construction, and Newton's method finds the few dual matrices T.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ..linalg.dual import DualNewton
from ..linalg.hermitian import (
    Array,
    dagger,
    eigh,
    from_eigen,
    matrix_function,
    positive_part,
    to_coordinates,
    to_matrices,
    traces,
)
from ..problem.compression import System

# The evidence assumes that spectra are rough, and so overfits smooth ones. Stopping this much χ²
# (times the square root of the number of matrix components) short of its optimum does not.
RESTRAINT = 6.0
WARM_ALPHA = 3e3  # times 1 / total mass; restrained fits end a decade or two below
STIFFEST = 2e4  # likewise; a prior that fits at this α is the answer already
SOFTEST = 1.0  # likewise; masses that must change by their own size are not being mended
SHORT_RATIO, LONG_RATIO, NEAR_END = 4.0, 20.0, 300.0  # between successive α, below and above this χ²
STIFFER_STARTS = (1, 1e2, 1e4)  # times α, if Newton's method fails from the prior
BELOW_OPTIMUM = 4 / 3  # restraints under the goal: where χ² levels off, for interpolating between stages
SIGNAL_SHARE = 0.01  # the most of the data's own χ² that the restraint may leave unfitted
FLAT = 0.2  # of the restraint: a smaller gain ends the path
POOR_CHI2, FAR_CHI2 = 10.0, 100.0  # per equation: no converged fit is so far off, and no last stage
TOLERANCE, ROUGHLY = 0.1, 0.3  # a stage's error in χ²: absolute near the end, and relative far from it
NEARLY_DONE = 5.0  # tolerances still to gain, from which on a linearised step may end a stage
ARMIJO, MAX_HALVINGS = 1e-3, 25  # the usual line search
FAINT = 1e-6  # of the prior, added to a guess so that it has a logarithm
ROUNDING = 1e-14  # of a sum over the grid
LEAST_CAUTION = 0.2  # a path ends where even this share of a step fails
MET = 1.0  # a χ² that no data can tell from zero
NEWTON_STEPS, MAX_STAGES = 60, 60  # several times what a path needs
WEAK_COUPLING = 0.02  # Newton's method converges as well without it, and large blocks far sooner


@dataclass(frozen=True)
class Solution:
    masses: Array
    chi2: float
    converged: bool
    log_evidence: float  # at the best α


@dataclass(frozen=True)
class _Stage:
    alpha: float
    dual: Array
    masses: Array
    chi2: float
    log_evidence: float


def maximise_entropy(system: System, grid: Array, log_prior: Array, guess: Array | None = None) -> Solution:
    """Follow α down from the prior, or from the masses `guess`, until the data are used up."""
    path = _Path(system, grid, log_prior)
    first = None if guess is None else path.solve(*path.warm_start(guess))
    stages = path.follow(first or path.cold_start())
    if not stages:
        return Solution(matrix_function(np.exp, log_prior), np.inf, False, -np.inf)
    goal = _goal(system, stages)
    index = next(i for i, stage in enumerate(stages) if stage.chi2 <= goal)
    masses = stages[index].masses
    if index:  # between two stages, so that the result depends continuously on the data
        level = goal - _restraint(system) * BELOW_OPTIMUM
        above, below = (max(stages[i].chi2 - level, 1.0) for i in (index - 1, index))
        share = np.clip(np.log(above / (goal - level)) / max(np.log(above / below), ROUNDING), 0, 1)
        masses = share * masses + (1 - share) * stages[index - 1].masses
    return Solution(masses, goal, _past_optimum(system, stages), max(s.log_evidence for s in stages))


def bend_to_fit(system: System, grid: Array, masses: Array) -> Array:
    """The scalar masses nearest to these, in entropy, that meet the system's target, which has no noise."""
    path = _Path(system, grid, np.log(masses)[:, None, None])
    best, chi2 = masses, system.chi2(system.kernel(grid), masses[:, None, None])
    dual, alpha, caution = np.zeros_like(system.target), max(chi2, STIFFEST) * LONG_RATIO / masses.sum(), 1.0
    for _ in range(MAX_STAGES):
        if chi2 < MET or caution < LEAST_CAUTION or alpha * masses.sum() < SOFTEST:
            break
        if stage := path.solve(dual, alpha / LONG_RATIO**caution):
            best, chi2, dual, alpha = stage.masses[:, 0, 0], stage.chi2, stage.dual, stage.alpha
        caution = 1.0 if stage else caution / 2
    return best


def _restraint(system: System) -> float:
    """Never much of the whole signal, or very noisy data would not be fitted at all."""
    return min(RESTRAINT * float(np.sqrt(len(system.components))), max(SIGNAL_SHARE * system.signal, 1.0))


def _goal(system: System, stages: list[_Stage]) -> float:
    evidence = np.array([stage.log_evidence for stage in stages])
    return float(
        np.average([s.chi2 for s in stages], weights=np.exp(evidence - evidence.max()))
    ) + _restraint(system)


def _past_optimum(system: System, stages: list[_Stage]) -> bool:
    if len(stages) < 2:
        return False
    before, last = stages[-2:]
    flat = before.chi2 - last.chi2 < FLAT * _restraint(system) and last.chi2 < POOR_CHI2 * system.target.size
    return flat or last.log_evidence < before.log_evidence


class _Path:
    def __init__(self, system: System, grid: Array, log_prior: Array) -> None:
        self._system, self._log_prior = system, log_prior
        self._kernel = system.kernel(grid)
        self._prior = matrix_function(np.exp, log_prior)
        self._total = float(traces(self._prior).sum())

    def cold_start(self) -> _Stage | None:
        alpha = max(self._system.chi2(self._kernel, self._prior), WARM_ALPHA) / self._total
        for stiffer in STIFFER_STARTS:
            if stage := self.solve(np.zeros_like(self._system.target), stiffer * alpha):
                return stage
        return None

    def warm_start(self, guess: Array) -> tuple[Array, float]:
        """The dual matrices that best reproduce `guess`, where it has weight."""
        system = self._system
        alpha = WARM_ALPHA * system.problem.size**2 / self._total
        logarithm, frames = eigh(guess + FAINT * self._prior)
        logarithm = np.log(
            np.maximum(logarithm, ROUNDING * logarithm.max(axis=1, keepdims=True) + np.finfo(float).tiny)
        )
        curvature = _curvature(logarithm)
        response = _response(frames, curvature, from_eigen(logarithm, frames) - self._log_prior)
        wanted = to_coordinates(response, system.components).T @ self._kernel
        newton = DualNewton(system, self._kernel, frames, curvature, alpha, WEAK_COUPLING)
        return newton.solve(
            wanted - system.excess(self._kernel, from_eigen(np.exp(logarithm), frames))
        ), alpha

    def follow(self, first: _Stage | None) -> list[_Stage]:
        """Stages by falling α, from above the goal in χ² to the optimum of the evidence."""
        if first is None:
            return []
        system, stages, caution = self._system, [first], 1.0
        while len(stages) < MAX_STAGES and caution > LEAST_CAUTION and not _past_optimum(system, stages):
            last = stages[-1]
            ratio = SHORT_RATIO if last.chi2 < NEAR_END * system.problem.size**2 else LONG_RATIO
            stage = self.solve(last.dual, last.alpha / ratio**caution)
            caution = caution / 2 if stage is None else 1.0
            stages += [stage] if stage else []
        while (
            stages[0].chi2 < _goal(system, stages)
            and stages[0].alpha * self._total < STIFFEST * system.problem.size**2
        ):
            if not (stage := self.solve(stages[0].dual, 2 * SHORT_RATIO * stages[0].alpha)):
                break
            stages.insert(0, stage)
        return stages

    def _objective(self, dual: Array, alpha: float) -> tuple[float, Array, Array]:
        exponents, frames = eigh(
            self._log_prior + to_matrices(self._kernel @ dual.T, self._system.components)
        )
        total = np.exp(np.minimum(exponents, np.log(np.finfo(float).max) / 2)).sum()
        return (
            float(total + ((alpha / 2 * self._spread(dual) - self._system.target) * dual).sum()),
            exponents,
            frames,
        )

    def _spread(self, dual: Array) -> Array:
        return dual if self._system.metric is None else (self._system.covariance @ dual[..., None])[..., 0]

    def solve(self, dual: Array, alpha: float) -> _Stage | None:
        system = self._system
        value, exponents, frames = self._objective(dual, alpha)
        if exponents.max() > np.log(self._total / ROUNDING):
            return None
        for _ in range(NEWTON_STEPS):
            masses, curvature = from_eigen(np.exp(exponents), frames), _curvature(exponents)
            gradient = system.excess(self._kernel, masses) + alpha * self._spread(dual)
            try:
                newton = DualNewton(system, self._kernel, frames, curvature, alpha, WEAK_COUPLING)
            except np.linalg.LinAlgError:
                return None
            step = -newton.solve(gradient)
            descent = float((step * gradient).sum())
            spread = alpha * self._spread(dual + step)
            chi2 = alpha * float(((dual + step) * spread).sum())
            # Far from the end of the path, a stage need only lead to the next.
            tolerance = TOLERANCE * np.sqrt(len(dual)) if chi2 < FAR_CHI2 * dual.size else ROUGHLY * chi2
            if -alpha * descent < NEARLY_DONE * tolerance:
                # A step can only shrink a doomed mass e-fold, but its linearisation removes it at once.
                change = to_matrices(self._kernel @ step.T, system.components)
                masses = positive_part(masses + _response(frames, curvature, change))
                if (
                    system.whiten((system.excess(self._kernel, masses) + spread)[None]) ** 2
                ).sum() < tolerance:
                    cost = alpha * (self._total - value - descent / 2)
                    return _Stage(alpha, dual, masses, chi2, -cost - newton.log_determinant / 2)
            rounding = ROUNDING * (np.abs(system.target * dual).sum() + self._total)
            for length in 0.5 ** np.arange(MAX_HALVINGS):
                trial = self._objective(dual + length * step, alpha)
                if trial[0] < value + ARMIJO * length * descent + rounding:
                    break
            else:
                return None
            dual, (value, exponents, frames) = dual + length * step, trial
        return None


def _response(frames: Array, curvature: Array, change: Array) -> Array:
    """How masses respond, to first order, to a change of their logarithms."""
    if frames.shape[1] == 1:
        return curvature * change
    return frames @ (curvature * (dagger(frames) @ change @ frames)) @ dagger(frames)


def _curvature(exponents: Array) -> Array:
    """Divided differences of exp: its derivative in the eigenbasis."""
    if exponents.shape[1] == 1:
        return np.exp(exponents)[..., None]
    rows, columns = exponents[:, :, None], exponents[:, None, :]
    return np.exp(np.maximum(rows, columns)) * exprel(-np.abs(rows - columns))
