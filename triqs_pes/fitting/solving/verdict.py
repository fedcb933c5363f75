"""Levels or bands? This is decided here alone, for scalars and matrices, and for both solvers.

The widths that the data tolerate bound the evidence for levels, since poles that can be smeared into each
other would fit as a band too. If the widths leave no room for a band, none is fitted. Otherwise levels are
one of the rival models, and must win against the bands.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...inputs.options import Options
from ...numerics.continuum.mixture import HOPELESS, Mixture
from ...numerics.priors.rivals import LEVELS
from ...numerics.problem.compression import System
from ...numerics.problem.symmetry import FEWEST_PENCIL_ORBITALS, MOST_CONTINUOUS_ORBITALS, MOST_SMALL_ORBITALS
from ...numerics.relaxation.factored import SharpShares, Solver
from ...numerics.relaxation.levels import NARROWEST_BAND, level_share
from ...numerics.relaxation.polishing import Relaxed, best_amplitudes
from ...numerics.relaxation.reduction import linear_terms
from ...numerics.relaxation.sharpness import SHARP_BELOW, Sharpness, sharpness
from ..notes import Notes, doubt, reason
from ..stages import Interpreted, Projected

# The share of the weight in levels that makes a spectrum discrete. A Mott insulator's
# self-energy is mostly one pole, so anything but a Green's function or a response needs nearly all.
SHARP_SHARE, SHARP_SHARE_OF_SELF_ENERGY = 0.88, 0.995
SHARP_SHARE_OF_MATRIX = 0.75  # Its terms must prove more, since their vectors may turn across a width.
WINNING_LEAD = 2.8  # in log evidence, by which levels must beat the best bands
# The poles of a matrix are worth relaxing if its pencil has this share of the weight in sharp ones, or for a
# larger matrix, if so many entries share each pole on average.
PLAUSIBLE_SHARE, SHARED_POLES = 0.4, 3.0
# Measured on models: quasiparticles with satellites exceed both, and a Kondo peak stays far below.
MOSTLY_LEVELS = SharpShares(weight=0.3, low_energy=0.5)
WIDE_GAP = 100.0  # in lowest frequencies, as in a GW calculation of a molecule or an insulator
NODES_PER_ORBITAL = 3  # with fewer poles, the data are too noisy to show a continuum


@dataclass(frozen=True)
class Verdict:
    is_discrete: bool
    notes: Notes


def by_widths(projected: Projected, poles: list[Sharpness], options: Options) -> Verdict:
    """The verdict that needs no fit of bands. It stands if it is for levels."""
    interpreted = projected.interpreted
    if options.spectrum != "auto":
        return Verdict(False, Notes())
    if projected.problem.size > MOST_SMALL_ORBITALS:
        return _continuous("the poles of the whole matrix do not prove to be sharp")
    levels = level_share(projected.problem.axis, poles, not interpreted.is_green, interpreted.odds_of_levels)
    levels *= interpreted.seen_share
    sharp, needed = min(float(np.mean([one.share for one in poles])), levels), _needed_share(interpreted)
    if interpreted.is_green and poles[0].terms.vectors.shape[1] > 1:
        needed = SHARP_SHARE_OF_MATRIX
    proof = f"{_percent(sharp)} of the weight is provably sharp"
    if levels < needed:
        return _continuous(f"only {proof}")
    if sharp >= needed:
        return _discrete(proof)
    return _discrete(
        f"a few lone peaks explain the data, though only {proof}; "
        "if they are narrow bands, pass spectrum='continuous'"
    )


def by_evidence(first: Verdict, mixtures: list[Mixture]) -> Verdict:
    """The verdict once the bands of each entry have been fitted."""
    if _lead_of_levels(mixtures) <= WINNING_LEAD:
        return first
    if any(all(rival.plan.name == LEVELS for rival in mixture.rivals) for mixture in mixtures):
        return Verdict(
            True, doubt("the fit did not converge for any band, so its poles may only stand for bands")
        )
    return _discrete(
        "levels explain the data better than any band does; "
        "if they are narrow bands, pass spectrum='continuous'"
    )


def may_share_levels(projected: Projected, entries: list[Sharpness], options: Options) -> bool:
    """Whether a matrix may show levels that its diagonal cannot resolve, as its pencil tells in no time."""
    size = projected.problem.size
    if options.spectrum != "auto" or not 1 < size <= MOST_SMALL_ORBITALS:
        return False
    system = System(projected.problem)
    poles, vectors = linear_terms(system)
    if (
        size >= FEWEST_PENCIL_ORBITALS
    ):  # Even the widths take long here. A continuum needs poles for each orbital.
        return SHARED_POLES * len(poles) <= sum(len(one.terms) for one in entries)
    terms = best_amplitudes(system, poles, vectors).occupied()
    # The pencil's poles are not polished, so their misfit counts as noise. A width goes as its square root.
    noise = np.sqrt(max(terms.chi2 / system.target.size, 1))
    slack = sharpness(system, Relaxed(replace(terms, residual=0 * terms.residual), True)).slack
    return bool(
        terms.amplitudes @ (slack * np.sqrt(noise) < SHARP_BELOW) > PLAUSIBLE_SHARE * terms.amplitudes.sum()
    )


def of_pencil(solver: Solver, interpreted: Interpreted, options: Options, is_large: bool) -> Notes | None:
    """Why the pencil's poles are the result, or None if their widths leave room for bands."""
    kind, exact = interpreted.kind, interpreted.weighed.errors.are_invisible
    is_green = interpreted.is_green
    shares = solver.sharp_shares(np.inf if is_green else NARROWEST_BAND)
    mostly = shares.weight >= MOSTLY_LEVELS.weight and shares.low_energy >= MOSTLY_LEVELS.low_energy
    if options.spectrum == "discrete":
        return Notes() if exact or mostly or is_large else None
    proof = (
        f"{_percent(shares.weight)} of the weight is provably sharp, "
        f"and {_percent(shares.low_energy)} of that at low energy"
    )
    if shares.weight * interpreted.seen_share >= _needed_share(interpreted):
        return _discrete(proof).notes
    if mostly and kind == "green" or is_large and shares.low_energy >= MOSTLY_LEVELS.weight:
        return _discrete(f"{proof}; the other poles may stand for bands").notes
    if exact and not is_green and shares.gap > WIDE_GAP:
        return _discrete(
            "exact data have a wide gap, in and near which poles continue them best, though only "
            f"{proof}; to see bands, pass spectrum='continuous'"
        ).notes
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


def as_asked(options: Options) -> Notes:
    """Of poles that the options call for."""
    if options.spectrum == "auto":
        return reason(f"spectrum: discrete, as {options.pole_option} implies")
    return Notes()


def _lead_of_levels(mixtures: list[Mixture]) -> float:
    """In log evidence, over the best bands. A model that was dropped counts as just hopeless."""

    def best(mixture: Mixture, of_levels: bool) -> float:
        found = (rival.log_evidence for rival in mixture.rivals if (rival.plan.name == LEVELS) == of_levels)
        return max(found, default=mixture.rivals[0].log_evidence - HOPELESS)

    return sum(best(mixture, True) - best(mixture, False) for mixture in mixtures)


def _needed_share(interpreted: Interpreted) -> float:
    return SHARP_SHARE if interpreted.is_green else SHARP_SHARE_OF_SELF_ENERGY


def _discrete(why: str) -> Verdict:
    return Verdict(True, reason(f"spectrum: discrete, because {why}"))


def _continuous(why: str) -> Verdict:
    return Verdict(False, reason(f"spectrum: continuous, because {why}"))


def _percent(share: float) -> str:
    """Rounded down, so that 100% means all but the rounding."""
    return f"{np.floor(round(100 * share, 6)):.0f}%"
