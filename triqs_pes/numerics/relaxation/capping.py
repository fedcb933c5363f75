"""The best fit with no more than a given number of poles."""

import numpy as np
from scipy.optimize import least_squares

from ..linalg.hermitian import Array, traces
from ..problem.compression import System
from ..problem.symmetry import FEWEST_PENCIL_ORBITALS
from ..projection.semidefinite import best_masses
from .polishing import FEWEST_STEPS, Relaxed, best_amplitudes, polish, rank_one_terms
from .reduction import linear_terms
from .selection import relax

RIVAL_MERGERS = (
    4  # In this many last steps of capping the poles, as many candidates are polished and compared.
)


def relax_capped(system: System, poles: Array, most: int) -> Relaxed:
    """At most so many poles beside a static part, starting from these."""
    if system.problem.size >= FEWEST_PENCIL_ORBITALS:
        poles, vectors = linear_terms(system)
        if np.count_nonzero(poles) > most + RIVAL_MERGERS:  # Merging one by one would take minutes.
            return _capped_at_once(system, poles, (np.abs(vectors) ** 2).sum(axis=1), most)
    return _capped_one_by_one(system, relax(system, poles), most)


def _capped_at_once(system: System, poles: Array, masses: Array, most: int) -> Relaxed:
    """Merge the poles that the data tell apart least, and move the rest with masses of either sign."""
    axis, dynamic = system.axis, ~system.axis.is_static(poles)
    places = np.arcsinh((poles if axis.mirror == "none" else np.abs(poles))[dynamic] / axis.lowest)
    places, masses = np.sort(places), masses[dynamic][np.argsort(places)] + np.finfo(float).tiny ** 0.5
    while len(places) > most:
        totals = masses[1:] + masses[:-1]
        first = int((masses[1:] * masses[:-1] / totals * np.diff(places) ** 2).argmin())
        places[first] = np.average(places[first : first + 2], weights=masses[first : first + 2])
        masses[first] = totals[first]
        places, masses = np.delete(places, first + 1), np.delete(masses, first + 1)

    def poles_at(places: Array) -> Array:
        dynamic = np.clip(axis.lowest * np.sinh(places), -system.problem.cutoff, system.problem.cutoff)
        return np.append(dynamic, np.zeros(int(axis.has_static)))

    farthest = np.arcsinh(system.problem.cutoff / axis.lowest) + 1
    moved = least_squares(
        lambda x: _linear_residual(system, poles_at(x)).ravel(), places, bounds=(-farthest, farthest)
    )
    starts = [
        best_amplitudes(system, *rank_one_terms(system, option, best_masses(system, option)))
        for option in (poles_at(places), poles_at(moved.x))
    ]
    # The misfit of so few poles is the cap's doing, and further steps would hardly lower it.
    return Relaxed(polish(system, min(starts, key=lambda terms: terms.chi2), FEWEST_STEPS).terms, True)


def _capped_one_by_one(system: System, best: Relaxed, most: int) -> Relaxed:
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
            (np.append(o, poles[static]) for o in options),
            key=lambda o: float(np.linalg.norm(_linear_residual(system, o))),
        )
        trials = []
        for option in options[: RIVAL_MERGERS if len(free) < most + RIVAL_MERGERS else 1]:
            start = best_amplitudes(system, *rank_one_terms(system, option, best_masses(system, option)))
            trials.append(polish(system, start))
        best = min(trials, key=lambda trial: trial.terms.chi2)


def _linear_residual(system: System, poles: Array) -> Array:
    basis = np.linalg.qr(system.kernel(poles).T)[0]
    return system.target - system.target @ basis @ basis.T
