"""Step 3, semidefinite relaxation: from estimated poles to the fewest that fit the data.

The masses at the given poles are a convex problem. They are split into rank-one terms, thinned
and polished. Over *all* poles the problem is convex as well, so solving it once more with a grid
beside the present poles shows whether one is missing. That is the way out of flat regions.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..linalg.hermitian import Array, eigh, to_matrices, traces
from ..noise.weighting import LARGE_BLOCK
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from ..problem.terms import Terms
from ..projection.semidefinite import best_masses
from .polishing import Linearisation, polish, rank_one_terms, weigh
from .reduction import Reduction, realise, without

COST_PER_PARAMETER = 5.0  # in χ²: the Bayesian information criterion for a few hundred rows
MAX_ESCAPES = 5  # from a local minimum; one that helps at all nearly always succeeds at once
TIE = 1e-3  # in χ²; rounding must not decide between two equal fits
COARSE_GRID, FINE_GRID = 4, 12  # points per e-fold: for a convex solve, and for a scan that solves nothing
BESIDE = np.array([-0.04, 0, 0.04])  # relative shifts that let a convex solve move or split a pole
BEYOND_NOISE = 1.5  # χ² per equation: 2.5 standard deviations for the usual fifty equations
RIVAL_EIGENVALUE = 0.3  # share of the largest from which another at the same pole gets a term too
REDUCTION_LOSS = 1.05  # factor on χ² that polishing is sure to win back
CLEARLY_NEEDED = 10.0  # times a term's cost; Wald's test is linear, and needs this margin
DROPPED_AT_ONCE = 10  # one term in so many, since a large block has too many to try them singly
UNRESOLVED = 0.5  # of the lowest frequency: the data hardly tell a nearer bosonic pole from 0
SPARE_TERMS = (0, 1, 3)  # starts with more terms than wanted, since each leads to another local minimum
RIVAL_MERGERS = 4  # that are polished at each of as many last steps, where the choice is final


@dataclass(frozen=True)
class Relaxed:
    terms: Terms
    converged: bool

    def pole_sum(self, boson: bool) -> PoleSum:
        return PoleSum.sharp(*self.terms.masses(), boson, self.converged)


def relax(system: System, poles: Array) -> Relaxed:
    """The terms that the data justify, starting from these poles."""
    axis = system.axis
    if axis.has_static:
        poles = np.append(poles, 0.0)
    if axis.mirror != "none":
        poles = np.abs(poles)
    poles = np.unique(np.clip(poles, -system.problem.cutoff, system.problem.cutoff))
    if system.problem.size >= LARGE_BLOCK:  # where one convex solve costs more than all the rest
        best = _thin(system, _grow(system, Relaxed(*polish(system, weigh(system, *realise(system))))))
    else:
        masses = best_masses(system, poles)
        convex_chi2 = system.chi2(system.kernel(poles), masses)
        best = _fewest_terms(system, poles, masses, convex_chi2)
        # A scalar starts from its projection, so a fit that is as good has nothing to find on a grid.
        as_good = min(convex_chi2 + _cost_per_term(system), system.target.size)
        if system.problem.size > 1 or best.terms.chi2 > as_good:
            best = _resolve_with_grid(system, best)
        if (grown := _grow(system, best)) is not best:
            best = _thin(system, grown)
    return (
        _with_poles_at_zero(system, best)
        if axis.has_static or axis.mirror == "even" and not axis.boson
        else best
    )


def resume(system: System, earlier: PoleSum) -> Relaxed | None:
    """An earlier fit's terms, polished, if they fit these data to within the noise."""
    poles = np.clip(earlier.poles, -system.problem.cutoff, system.problem.cutoff)
    relaxed = Relaxed(*polish(system, weigh(system, *rank_one_terms(system, poles, earlier.masses))))
    return _thin(system, relaxed) if relaxed.terms.chi2 < system.target.size else None


def _is_better(system: System, trial: Relaxed, best: Relaxed) -> bool:
    extra = len(trial.terms) - len(best.terms)
    return trial.terms.chi2 + _cost_per_term(system) * extra < best.terms.chi2 - TIE


def _resolve_with_grid(system: System, best: Relaxed) -> Relaxed:
    """Start again from the convex solution on a grid, for as long as that finds a better minimum."""
    grid = system.axis.real_grid(system.problem.cutoff, COARSE_GRID)
    for _ in range(MAX_ESCAPES):
        if best.terms.chi2 < _cost_per_term(system):
            break
        found = np.unique(best.terms.poles)
        beside = found[:, None] + np.outer(np.hypot(found, system.axis.lowest), BESIDE)
        poles = np.union1d(grid, beside[np.abs(beside) <= grid[-1]])
        masses = best_masses(system, poles, near=found)
        convex_chi2 = system.chi2(system.kernel(poles), masses)
        if convex_chi2 > best.terms.chi2 - _cost_per_term(system):
            break
        trial = _fewest_terms(system, poles, masses, convex_chi2)
        if not _is_better(system, trial, best):
            break
        best = trial
    return best


def _grow(system: System, best: Relaxed) -> Relaxed:
    """While the misfit exceeds the noise, add terms where the residual has a positive eigenvalue."""
    for _ in range(MAX_ESCAPES):
        terms = best.terms
        if terms.chi2 < BEYOND_NOISE * system.target.size + _cost_per_term(system):
            break
        grid = system.axis.real_grid(system.problem.cutoff, FINE_GRID)
        kernel = system.kernel(grid)
        values, vectors = eigh(to_matrices(kernel @ system.pull_back(terms.residual).T, system.components))
        score = values[:, -1] / (np.linalg.norm(kernel, axis=1) + np.finfo(float).tiny)
        padded = np.pad(score, 1)
        peaks = np.flatnonzero((score > padded[:-2]) & (score >= padded[2:]) & (score > 0))
        point, column = np.nonzero(values[peaks] > RIVAL_EIGENVALUE * values[peaks, -1:])
        poles = np.append(terms.poles, grid[peaks[point]])
        wider = weigh(system, poles, np.vstack([terms.vectors, vectors[peaks[point], :, column]]))
        trial = Relaxed(*polish(system, wider))
        if not _is_better(system, trial, best):
            break
        best = trial
    return best


def _cost_per_term(system: System) -> float:
    size = system.problem.size
    return COST_PER_PARAMETER * (2 * size if np.iscomplexobj(system.components) else size + 1)


def _fewest_terms(system: System, poles: Array, masses: Array, chi2: float) -> Relaxed:
    reduction = Reduction(system, *rank_one_terms(system, poles, masses))
    enough = REDUCTION_LOSS * chi2 + _cost_per_term(system)
    low, high, terms = 0, reduction.most, cache(reduction.terms)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if terms(middle).chi2 <= enough else (middle + 1, high)
    return _thin(system, Relaxed(*polish(system, terms(high))))


def _thin(system: System, best: Relaxed) -> Relaxed:
    """Drop terms for as long as χ² rises by less than they cost."""
    penalty = _cost_per_term(system)
    drop = 1 + len(best.terms) // DROPPED_AT_ONCE
    while len(best.terms):
        if Linearisation(system, best.terms).significance().min() > CLEARLY_NEEDED * penalty:
            break
        fewer = without(system, best.terms, drop)
        goal = best.terms.chi2 + penalty * (len(best.terms) - len(fewer))
        trial = Relaxed(*polish(system, fewer, goal=goal))
        if _is_better(system, trial, best):
            best = trial
        elif drop == 1:
            break
        else:
            drop //= 2
    return best


def _with_poles_at_zero(system: System, best: Relaxed) -> Relaxed:
    """Move poles that the data cannot tell from 0 onto it, as a static part or as their own mirror image."""
    terms = best.terms
    near = (np.abs(terms.poles) < UNRESOLVED * system.axis.lowest) & (terms.poles != 0)
    if not near.any():
        return best
    trial = Relaxed(*polish(system, weigh(system, np.where(near, 0.0, terms.poles), terms.vectors)))
    return trial if trial.terms.chi2 < terms.chi2 + COST_PER_PARAMETER * near.sum() else best


def cap_poles(system: System, best: Relaxed, most: int) -> Relaxed:
    """Merge or drop poles, whichever costs less, until `most` remain beside the static part."""
    while True:
        poles, masses = best.terms.masses()
        static = system.axis.is_static(poles)
        free, sizes = poles[~static], traces(masses[~static])
        if len(free) <= most:
            return best
        centres = (free[1:] * sizes[1:] + free[:-1] * sizes[:-1]) / (sizes[1:] + sizes[:-1])
        options = [np.delete(free, i) for i in range(len(free))]
        options += [np.append(np.delete(free, [i, i + 1]), centre) for i, centre in enumerate(centres)]
        # Ranked with masses of either sign, which takes one linear solve each.
        options = sorted(
            (np.append(o, poles[static]) for o in options), key=lambda o: _linear_misfit(system, o)
        )
        trials = []
        for option in options[: RIVAL_MERGERS if len(free) < most + RIVAL_MERGERS else 1]:
            start = weigh(system, *rank_one_terms(system, option, best_masses(system, option)))
            trials.append(Relaxed(*polish(system, start)))
        best = min(trials, key=lambda trial: trial.terms.chi2)


def _linear_misfit(system: System, poles: Array) -> float:
    basis = np.linalg.qr(system.kernel(poles).T)[0]
    return float(np.linalg.norm(system.target - system.target @ basis @ basis.T))


def fixed_number_of_terms(system: System, poles: Array, masses: Array, count: int) -> Relaxed:
    """The best approximation by `count` terms, given a causal function that fits the data."""
    reduction = Reduction(system, *rank_one_terms(system, poles, masses))
    trials = []
    for spare in SPARE_TERMS:
        trial = Relaxed(*polish(system, reduction.terms(count + spare)))
        while len(trial.terms) > count:
            trial = Relaxed(*polish(system, without(system, trial.terms, 1)))
        trials.append(trial)
    return _thin(system, min(trials, key=lambda trial: trial.terms.chi2))
