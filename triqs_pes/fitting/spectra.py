"""Step 3 for one block, and the verdict on it: are the relaxed poles levels, or a continuum's nodes?"""

from dataclasses import dataclass, replace

import numpy as np

from ..inputs.options import Options
from ..numerics.linalg.hermitian import Array
from ..numerics.noise.weighting import LARGE_BLOCK
from ..numerics.problem.compression import System
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.problem.terms import Terms
from ..numerics.relaxation import selection
from ..numerics.relaxation.levels import level_share
from ..numerics.relaxation.reduction import realise
from ..numerics.relaxation.sharpness import Sharpness, sharpness
from .notes import Notes, reason
from .poles import relax_poles, relax_tuned
from .stages import EntryPoles, Projected, Solved, Unresolved

# The share of the weight in levels that makes a spectrum discrete. A Mott insulator's
# self-energy is mostly one pole, so anything but a Green's function or a response needs nearly all.
SHARP_SHARE, SHARP_SHARE_OF_SELF_ENERGY = 0.88, 0.995
SHARED_POLES = 3.0  # entries that must share each pole, on average, for a large block to be tried whole


@dataclass(frozen=True)
class Verdict:
    """Shares of the weight."""

    sharp: float  # provably
    levels: float  # which includes the peaks for which the data ask no width
    needed: float

    @property
    def is_discrete(self) -> bool:
        return self.levels >= self.needed

    @property
    def notes(self) -> Notes:
        proof = f"{_percent(self.sharp)} of the weight is provably sharp"
        if not self.is_discrete:
            return reason(f"spectrum: continuous, because only {proof}")
        if self.sharp >= self.needed:
            return reason(f"spectrum: discrete, because {proof}")
        return reason(
            f"spectrum: discrete, because a few lone peaks explain the data, though only {proof}; "
            "if they are narrow bands, pass spectrum='continuous'"
        )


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
        verdict = _judge(projected, [(entry.terms, entry.sharpness) for entry in entries])
        # A matrix shows levels that its diagonal cannot resolve.
        if problem.size > 1 and (verdict.is_discrete or _may_share_poles(problem, entries)):
            system = System(problem)
            relaxed = relax_tuned(system, np.concatenate(poles), options)
            whole = _judge(projected, [(relaxed.terms, sharpness(system, relaxed.terms))])
            verdict = Verdict(
                max(verdict.sharp, whole.sharp), max(verdict.levels, whole.levels), whole.needed
            )
        notes = verdict.notes
        if verdict.is_discrete:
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
        verdict = _judge(projected, [(relaxed.terms, sharpness(system, relaxed.terms))])
        if not verdict.is_discrete:
            return None
        notes = verdict.notes
    return Solved(projected.problem, relaxed.pole_sum(system.axis.boson), notes)


def _wants_poles(options: Options) -> bool:
    return options.spectrum == "discrete" or options.pole_option is not None


def _implied(options: Options) -> Notes:
    if options.spectrum == "auto":
        return reason(f"spectrum: discrete, as {options.pole_option} implies")
    return Notes()


def _judge(projected: Projected, fits: list[tuple[Terms, Sharpness]]) -> Verdict:
    """On the mean of these fits."""
    axis, is_green = projected.problem.axis, projected.kind in ("green", "susceptibility")
    sharp = sum(evidence.share for _, evidence in fits) / len(fits)
    levels = sum(level_share(axis, *fit, self_energy=not is_green) for fit in fits) / len(fits)
    return Verdict(min(sharp, levels), levels, SHARP_SHARE if is_green else SHARP_SHARE_OF_SELF_ENERGY)


def _percent(share: float) -> str:
    """Rounded down, so that 100% means all but the rounding."""
    return f"{np.floor(round(100 * share, 6)):.0f}%"


def _may_share_poles(problem: Problem, entries: list[EntryPoles]) -> bool:
    """Whether a matrix pole fit is worth its cost. A continuum needs terms for each orbital."""
    if problem.size < LARGE_BLOCK:
        return True
    return len(realise(System(problem))[0]) <= sum(len(entry.terms) for entry in entries) / SHARED_POLES
