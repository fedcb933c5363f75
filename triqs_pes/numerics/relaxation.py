"""Step 3, semidefinite relaxation: from estimated poles to the fewest that fit the data.

The masses at the given poles are a convex problem. They are split into rank-one terms, thinned
and polished. Over *all* poles the problem is convex as well, so solving it once more with a grid
beside the present poles shows whether one is missing. That is the way out of flat regions.
"""

from dataclasses import dataclass

import numpy as np

from .axes import log_grid
from .compression import System
from .hermitian import Array, traces
from .reduction import Reduction, without
from .semidefinite import best_masses
from .spectrum import Measure
from .terms import Terms, polish, rank_one_terms, weigh

COST_PER_PARAMETER = 5.0  # in χ²: the Bayesian information criterion for a few hundred rows
MAX_ESCAPES = 5


@dataclass(frozen=True)
class Relaxed:
    terms: Terms
    converged: bool

    def measure(self) -> Measure:
        return Measure.sharp(*self.terms.masses(), self.converged)


def relax(system: System, poles: Array) -> Relaxed:
    """The terms that the data justify, starting from these poles."""
    if system.axis.boson:
        poles = np.append(poles, 0.0)
    poles = np.unique(np.clip(poles, -system.problem.cutoff, system.problem.cutoff))
    grid = log_grid(system.axis.lowest, system.problem.cutoff, 4)
    penalty = _cost_per_term(system)
    best = _fewest_terms(system, poles, best_masses(system, poles))
    for _ in range(MAX_ESCAPES):
        found = np.unique(best.terms.poles)
        beside = found[:, None] + np.hypot(found, system.axis.lowest)[:, None] * np.array([-0.04, 0, 0.04])
        poles = np.union1d(grid, beside[np.abs(beside) <= grid[-1]])
        masses = best_masses(system, poles)
        if system.chi2(system.kernel(poles), masses) > best.terms.chi2 - penalty:
            break
        other = _fewest_terms(system, poles, masses)
        if other.terms.chi2 + penalty * (len(other.terms) - len(best.terms)) > best.terms.chi2 - 1:
            break
        best = other
    return _with_static_part(system, best) if system.axis.boson else best


def _cost_per_term(system: System) -> float:
    size = system.problem.size
    return COST_PER_PARAMETER * (2 * size if np.iscomplexobj(system.components) else size + 1)


def _fewest_terms(system: System, poles: Array, masses: Array) -> Relaxed:
    reduction = Reduction(system, *rank_one_terms(system, poles, masses))
    enough = 1.05 * system.chi2(system.kernel(poles), masses) + _cost_per_term(system)
    low, high = 0, reduction.most
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if reduction.terms(middle).chi2 <= enough else (middle + 1, high)
    return _thin(system, Relaxed(*polish(system, reduction.terms(high))))


def _thin(system: System, best: Relaxed) -> Relaxed:
    """Drop terms for as long as χ² rises by less than they cost."""
    penalty = _cost_per_term(system)
    drop = 1 + len(best.terms) // 10
    while len(best.terms):
        fewer = without(system, best.terms, drop)
        goal = best.terms.chi2 + penalty * (len(best.terms) - len(fewer))
        trial = Relaxed(*polish(system, fewer, goal=goal))
        if trial.terms.chi2 + penalty * len(trial.terms) < best.terms.chi2 + penalty * len(best.terms):
            best = trial
        elif drop == 1:
            break
        else:
            drop //= 2
    return best


def _with_static_part(system: System, best: Relaxed) -> Relaxed:
    """Move bosonic poles that the data cannot tell from 0 onto it."""
    terms = best.terms
    near = (np.abs(terms.poles) < 0.5 * system.axis.lowest) & (terms.poles != 0)
    if not near.any():
        return best
    trial = Relaxed(*polish(system, weigh(system, np.where(near, 0.0, terms.poles), terms.vectors)))
    return trial if trial.terms.chi2 < terms.chi2 + COST_PER_PARAMETER * near.sum() else best


def cap_poles(system: System, best: Relaxed, most: int) -> Relaxed:
    """Merge or drop poles, whichever costs less, until `most` remain beside the static part."""
    while True:
        poles, masses = best.terms.masses()
        static = (poles == 0) & system.axis.boson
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
        for option in options[: 4 if len(free) < most + 4 else 1]:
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
    for spare in (0, 1, 3):
        trial = Relaxed(*polish(system, reduction.terms(count + spare)))
        while len(trial.terms) > count:
            trial = Relaxed(*polish(system, without(system, trial.terms, 1)))
        trials.append(trial)
    return min(trials, key=lambda trial: trial.terms.chi2)
