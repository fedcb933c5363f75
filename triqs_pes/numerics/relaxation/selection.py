"""Step 3, semidefinite relaxation: from estimated poles to the fewest that fit the data.

The masses at the given poles are a convex problem. They are split into rank-one terms, thinned
and polished. If the residual still exceeds the noise, it shows where a pole is missing, and terms
are added there. That is the way out of a local minimum.
"""

from bisect import bisect_left
from functools import cache

import numpy as np

from ..linalg.hermitian import Array, eigh, to_matrices
from ..problem.axes import FINE_POINTS_PER_E_FOLD
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from ..problem.symmetry import FEWEST_PENCIL_ORBITALS
from ..projection.semidefinite import best_masses
from .polishing import NEGLIGIBLE_GAIN, Linearisation, Relaxed, best_amplitudes, polish, rank_one_terms
from .reduction import Reduction, linear_terms, with_one_term_less

COST_PER_PARAMETER = 5.0  # A parameter must gain this much χ², as in the Bayesian information criterion.
MAX_ESCAPES = 5  # Missing poles are sought at most this often. The first attempt nearly always finds them.
# A term is kept without a trial fit if Wald's test values it at this many times its cost.
CLEARLY_NEEDED = 10.0
# A trial without a term has so many steps for each entry. Spare levels merge in a few, while the nodes of
# a band can take a hundred to make up for one that is missing, and nothing depends on their exact number.
TRIAL_STEPS = 25
UNRESOLVED = 0.5  # The data can hardly tell a pole from 0 within this share of the lowest frequency.
# Starts with so many extra terms are tried, since each leads to another local minimum.
SPARE_TERMS = (0, 1, 3)


def relax(system: System, poles: Array) -> Relaxed:
    """The terms that the data justify, starting from these poles."""
    axis = system.axis
    if axis.has_static:
        poles = np.append(poles, 0.0)
    if axis.mirror != "none":
        poles = np.abs(poles)
    poles = np.unique(np.clip(poles, -system.problem.cutoff, system.problem.cutoff))
    if system.problem.size >= FEWEST_PENCIL_ORBITALS:  # where one convex solve costs more than all the rest
        best = _thin(system, polish(system, best_amplitudes(system, *linear_terms(system))))
    else:
        best = _fewest_terms(system, poles)
    best = _grow(system, best)
    may_lie_at_zero = axis.has_static or (axis.mirror == "even" and not axis.boson)
    return _with_poles_at_zero(system, best) if may_lie_at_zero else best


def resume(system: System, earlier: PoleSum) -> Relaxed | None:
    """An earlier fit's terms, polished, if they fit these data to within the noise."""
    poles = np.clip(earlier.poles, -system.problem.cutoff, system.problem.cutoff)
    relaxed = polish(system, best_amplitudes(system, *rank_one_terms(system, poles, earlier.masses)))
    return _thin(system, relaxed) if _is_within_noise(system, relaxed) else None


def _is_within_noise(system: System, relaxed: Relaxed) -> bool:
    return relaxed.terms.chi2 < system.target.size + _cost_per_term(system)


def _is_better(system: System, trial: Relaxed, best: Relaxed) -> bool:
    extra = len(trial.terms) - len(best.terms)
    return trial.terms.chi2 + _cost_per_term(system) * extra < best.terms.chi2 - NEGLIGIBLE_GAIN


def _grow(system: System, best: Relaxed) -> Relaxed:
    """While the misfit exceeds the noise, add terms where the residual has a positive eigenvalue."""
    for _ in range(MAX_ESCAPES):
        if _is_within_noise(system, best):
            break
        terms = best.terms
        grid = system.axis.real_grid(system.problem.cutoff, FINE_POINTS_PER_E_FOLD)
        kernel = system.kernel(grid)
        values, vectors = eigh(to_matrices(kernel @ system.pull_back(terms.residual).T, system.components))
        score = values[:, -1] / (np.linalg.norm(kernel, axis=1) + np.finfo(float).tiny)
        padded = np.pad(score, 1)
        peaks = np.flatnonzero((score > padded[:-2]) & (score >= padded[2:]) & (score > 0))
        poles = np.append(terms.poles, grid[peaks])
        wider = best_amplitudes(system, poles, np.vstack([terms.vectors, vectors[peaks, :, -1]]))
        trial = _thin(system, polish(system, wider))
        if not _is_better(system, trial, best):
            break
        best = trial
    return best


def _cost_per_term(system: System) -> float:
    size = system.problem.size
    return COST_PER_PARAMETER * (2 * size if np.iscomplexobj(system.components) else size + 1)


def _fewest_terms(system: System, poles: Array) -> Relaxed:
    """Find the best masses at these poles, and then the fewest terms that fit the data about as well."""
    masses = best_masses(system, poles)
    reduction = Reduction(system, *rank_one_terms(system, poles, masses))
    enough = system.chi2(system.kernel(poles), masses) + _cost_per_term(system)
    reduced = cache(reduction.terms)
    count = bisect_left(range(reduction.most), True, key=lambda n: reduced(n).chi2 <= enough)
    while count and reduced(count - 1).chi2 < reduced(count).chi2 + _cost_per_term(system):
        count -= 1  # which saves polishing a term that would be dropped anyway
    return _thin(system, polish(system, reduced(count)))


def _thin(system: System, best: Relaxed) -> Relaxed:
    """Drop terms for as long as χ² rises by less than they cost."""
    while len(best.terms):
        if Linearisation(system, best.terms).significance().min() > CLEARLY_NEEDED * _cost_per_term(system):
            break
        trial = polish(system, with_one_term_less(system, best.terms), TRIAL_STEPS * system.problem.size**2)
        if not _is_better(system, trial, best):
            break
        best = trial if trial.converged else polish(system, trial.terms)
    return best


def _with_poles_at_zero(system: System, best: Relaxed) -> Relaxed:
    """Move poles that the data cannot tell from 0 onto it, as a static part or as their own mirror image."""
    terms = best.terms
    near = (np.abs(terms.poles) < UNRESOLVED * system.axis.lowest) & (terms.poles != 0)
    if not near.any():
        return best
    trial = polish(system, best_amplitudes(system, np.where(near, 0.0, terms.poles), terms.vectors))
    return trial if trial.terms.chi2 < terms.chi2 + COST_PER_PARAMETER * near.sum() else best


def fixed_number_of_terms(system: System, poles: Array, masses: Array, count: int) -> Relaxed:
    """The best approximation by `count` terms, given a causal function that fits the data."""
    reduction = Reduction(system, *rank_one_terms(system, poles, masses))
    trials = []
    for spare in SPARE_TERMS:
        trial = polish(system, reduction.terms(count + spare))
        while len(trial.terms) > count:
            trial = polish(system, with_one_term_less(system, trial.terms))
        trials.append(trial)
    return _thin(system, min(trials, key=lambda trial: trial.terms.chi2))
