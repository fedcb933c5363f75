"""Step 3 for one block, and the verdict on it: are the relaxed poles levels, or a continuum's nodes?"""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...inputs.options import Options
from ...numerics.linalg.hermitian import Array
from ...numerics.noise.weighting import LARGE_BLOCK
from ...numerics.problem.compression import System
from ...numerics.problem.pole_sum import PoleSum
from ...numerics.problem.problem import Problem
from ...numerics.problem.symmetry import MOST_CONTINUOUS_ORBITALS, MOST_SMALL_ORBITALS
from ...numerics.problem.terms import Terms
from ...numerics.relaxation import selection
from ...numerics.relaxation.factored import SharpShares, Solver
from ...numerics.relaxation.levels import NARROWEST_BAND, level_share
from ...numerics.relaxation.reduction import linear_terms
from ...numerics.relaxation.sharpness import Sharpness, sharpness
from ..notes import Notes, doubt, reason
from ..stages import Interpreted, Projected, Solved, Unresolved
from .poles import relax_poles, relax_tuned

# The share of the weight in levels that makes a spectrum discrete. A Mott insulator's
# self-energy is mostly one pole, so anything but a Green's function or a response needs nearly all.
SHARP_SHARE, SHARP_SHARE_OF_SELF_ENERGY = 0.88, 0.995
SHARED_POLES = 3.0  # entries that must share each pole, on average, for a large block to be tried whole
# Measured on models: quasiparticles with satellites exceed both, and a Kondo peak stays far below.
MOSTLY_LEVELS = SharpShares(weight=0.3, low_energy=0.5)
WIDE_GAP = 100.0  # in lowest frequencies, as in a GW calculation of a molecule or an insulator
NODES_PER_ORBITAL = 3  # with fewer poles, the data are too noisy to show a continuum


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


def relax(
    projected: Projected, poles: list[Array], options: Options, was_continuum: bool
) -> Solved | Unresolved:
    """Relax the `poles` of the entries. They are the result if they prove sharp, or were asked for."""
    problem, interpreted = projected.problem, projected.interpreted
    if _wants_poles(options):
        return replace(relax_poles(problem, np.concatenate(poles), options), notes=_implied(options))
    entries, notes = [], Notes()
    for vector, estimates in zip(projected.vectors, poles, strict=True):
        system = System(problem.along(vector))
        relaxed = relax_tuned(system, estimates, options)
        # Errors that were widened as a precaution can leave no pole worth its cost, though weight was seen.
        if not len(relaxed.terms) and interpreted.seen_share > 1 / 2:
            system = System(problem.with_errors_of(interpreted.weighed.errors.problem).along(vector))
            relaxed = relax_tuned(system, estimates, options)
        entries.append((relaxed.terms, sharpness(system, relaxed.terms)))
    if options.spectrum == "auto" and problem.size > MOST_SMALL_ORBITALS:
        notes = reason("spectrum: continuous, because the poles of the whole matrix do not prove to be sharp")
    elif options.spectrum == "auto":
        verdict = _judge(projected, entries)
        # A matrix shows levels that its diagonal cannot resolve. An earlier fit has already looked for them.
        if problem.size > 1 and (
            verdict.is_discrete or not was_continuum and _may_share_poles(problem, entries)
        ):
            system = System(problem)
            relaxed = relax_tuned(system, np.concatenate(poles), options)
            whole = _judge(projected, [(relaxed.terms, sharpness(system, relaxed.terms))])
            verdict = Verdict(
                max(verdict.sharp, whole.sharp), max(verdict.levels, whole.levels), whole.needed
            )
        notes = verdict.notes
        if verdict.is_discrete:
            return Solved(problem, relaxed.pole_sum(problem.axis.boson), notes)
    if not any(terms.amplitudes[~problem.axis.is_static(terms.poles)].any() for terms, _ in entries):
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


def judge_pencil(solver: Solver, interpreted: Interpreted, options: Options, is_large: bool) -> Notes | None:
    """Why the pencil's poles are the result, or None if the full method should decide."""
    kind, exact = interpreted.kind, interpreted.weighed.errors.are_invisible
    is_green = kind in ("green", "susceptibility")
    shares = solver.sharp_shares(np.inf if is_green else NARROWEST_BAND)
    mostly = shares.weight >= MOSTLY_LEVELS.weight and shares.low_energy >= MOSTLY_LEVELS.low_energy
    if options.spectrum == "discrete":
        return Notes() if exact or mostly or is_large else None
    proof = (
        f"{_percent(shares.weight)} of the weight is provably sharp, "
        f"and {_percent(shares.low_energy)} of that at low energy"
    )
    if shares.weight * interpreted.seen_share >= (SHARP_SHARE if is_green else SHARP_SHARE_OF_SELF_ENERGY):
        return reason(f"spectrum: discrete, because {proof}")
    if mostly and kind == "green" or is_large and shares.low_energy >= MOSTLY_LEVELS.weight:
        return reason(f"spectrum: discrete, because {proof}; the other poles may stand for bands")
    if exact and not is_green and shares.gap > WIDE_GAP:
        return reason(
            "spectrum: discrete, because exact data have a wide gap, in and near which poles continue them "
            f"best, though only {proof}; to see bands, pass spectrum='continuous'"
        )
    terms, size = solver.first.factors.shape
    if size <= MOST_CONTINUOUS_ORBITALS:
        return None
    remedy = (
        f"a continuum is limited to {MOST_CONTINUOUS_ORBITALS} coupled orbitals, so pass diagonal=True "
        "(--diagonal), or spectrum='discrete' if poles will do"
    )
    if shares.low_energy < MOSTLY_LEVELS.weight / 3 and terms >= NODES_PER_ORBITAL * size:
        raise InputError(f"this {size}x{size} block looks like a continuum: only {proof}; {remedy}")
    return doubt(f"the poles may stand for a continuum: only {proof}; {remedy}")


def _wants_poles(options: Options) -> bool:
    return options.spectrum == "discrete" or options.pole_option is not None


def _implied(options: Options) -> Notes:
    if options.spectrum == "auto":
        return reason(f"spectrum: discrete, as {options.pole_option} implies")
    return Notes()


def _judge(projected: Projected, fits: list[tuple[Terms, Sharpness]]) -> Verdict:
    """On the mean of these fits."""
    axis, is_green = projected.problem.axis, projected.interpreted.kind in ("green", "susceptibility")
    sharp = sum(evidence.share for _, evidence in fits) / len(fits)
    levels = level_share(axis, fits, self_energy=not is_green) * projected.interpreted.seen_share
    return Verdict(min(sharp, levels), levels, SHARP_SHARE if is_green else SHARP_SHARE_OF_SELF_ENERGY)


def _percent(share: float) -> str:
    """Rounded down, so that 100% means all but the rounding."""
    return f"{np.floor(round(100 * share, 6)):.0f}%"


def _may_share_poles(problem: Problem, entries: list[tuple[Terms, Sharpness]]) -> bool:
    """Whether a matrix pole fit is worth its cost. A continuum needs terms for each orbital."""
    if problem.size < LARGE_BLOCK:
        return True
    return len(linear_terms(System(problem))[0]) <= sum(len(terms) for terms, _ in entries) / SHARED_POLES
