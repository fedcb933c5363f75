"""Step 3 for one block, and the verdict on it: are the relaxed poles levels, or a continuum's nodes?"""

from dataclasses import replace

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.noise.weighting import LARGE_BLOCK
from ..numerics.problem.compression import System
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.relaxation import selection
from ..numerics.relaxation.reduction import realise
from ..numerics.relaxation.sharpness import sharpness
from .notes import Notes, reason
from .options import Options
from .poles import relax_poles, relax_tuned
from .stages import EntryPoles, Projected, Solved, Unresolved

# The share of the weight in sharp levels that makes a spectrum discrete. A Mott insulator's
# self-energy is mostly one pole, so anything but a Green's function or a response needs nearly all.
SHARP_SHARE, SHARP_SHARE_OF_SELF_ENERGY = 0.88, 0.995
SHARED_POLES = 3.0  # entries that must share each pole, on average, for a large block to be tried whole


def relax(projected: Projected, poles: list[Array], options: Options) -> Solved | Unresolved:
    """Relax the `poles` of the entries. They are the result if they prove sharp, or were asked for."""
    problem = projected.problem
    if _wants_poles(options):
        return replace(relax_poles(problem, np.concatenate(poles), options), notes=_implied(options))
    entries, notes = [], Notes()
    for vector, estimates in zip(projected.vectors, poles, strict=True):
        system = System(problem.along(vector))
        relaxed = relax_tuned(system, estimates, options)
        entries.append(EntryPoles(system, relaxed.terms, sharpness(system, relaxed.terms)))
    if options.spectrum == "auto":
        share = float(np.mean([entry.sharpness.share for entry in entries]))
        # A matrix shows levels that its diagonal cannot resolve.
        if problem.size > 1 and (share >= _needed_share(projected) or _may_share_poles(problem, entries)):
            system = System(problem)
            relaxed = relax_tuned(system, np.concatenate(poles), options)
            share = max(share, sharpness(system, relaxed.terms).share)
        notes = _verdict(projected, share)
        if share >= _needed_share(projected):
            return Solved(problem, relaxed.pole_sum(problem.axis.boson), notes)
    if not any(entry.terms.amplitudes[~problem.axis.is_static(entry.terms.poles)].any() for entry in entries):
        return replace(relax_poles(problem, np.empty(0), options), notes=notes)
    return Unresolved(entries, notes)


def resume(projected: Projected, options: Options, start: list[PoleSum]) -> Solved | None:
    """Move the levels of an earlier fit, whose parts in this basis are `start`, if the data need no more."""
    if (
        len(start) != 1
        or options.solver != "tuned"
        or start[0].is_continuous
        or options.spectrum == "continuous"
    ):
        return None
    system = System(projected.problem)
    relaxed = selection.resume(system, start[0])
    if relaxed is None or len(np.unique(relaxed.terms.poles)) > (options.max_poles or np.inf):
        return None
    if _wants_poles(options):
        notes = _implied(options)
    else:
        share = sharpness(system, relaxed.terms).share
        if share < _needed_share(projected):
            return None
        notes = _verdict(projected, share)
    return Solved(projected.problem, relaxed.pole_sum(system.axis.boson), notes)


def _wants_poles(options: Options) -> bool:
    return options.spectrum == "discrete" or options.pole_option is not None


def _implied(options: Options) -> Notes:
    if options.spectrum == "auto":
        return reason(f"spectrum: discrete, as {options.pole_option} implies")
    return Notes()


def _needed_share(projected: Projected) -> float:
    return SHARP_SHARE if projected.kind in ("green", "susceptibility") else SHARP_SHARE_OF_SELF_ENERGY


def _verdict(projected: Projected, share: float) -> Notes:
    choice = "discrete, because" if share >= _needed_share(projected) else "continuous, because only"
    percent = np.floor(np.round(100 * share, 6))
    return reason(f"spectrum: {choice} {percent:.0f}% of the weight is provably sharp")


def _may_share_poles(problem: Problem, entries: list[EntryPoles]) -> bool:
    """Whether a matrix pole fit is worth its cost. A continuum needs terms for each orbital."""
    if problem.size < LARGE_BLOCK:
        return True
    return len(realise(System(problem))[0]) <= sum(len(entry.terms) for entry in entries) / SHARED_POLES
