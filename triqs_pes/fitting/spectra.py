"""Fit one block's spectrum: poles where the data give evidence for them, and otherwise a continuum."""

from dataclasses import replace

import numpy as np

from ..numerics.continuum import outlines as continuum
from ..numerics.continuum.outlines import Outline
from ..numerics.linalg.hermitian import Array
from ..numerics.noise.weighting import LARGE_BLOCK
from ..numerics.problem.compression import System
from ..numerics.problem.spectrum import Measure
from ..numerics.relaxation import reference
from ..numerics.relaxation.reduction import realise
from ..numerics.relaxation.selection import resume
from ..numerics.relaxation.sharpness import sharpness
from .options import Options
from .poles import estimate, estimate_all, merge_nearest, relax_tuned
from .settled import Settled

# The share of the weight in sharp levels that makes a spectrum discrete. A Mott insulator's
# self-energy is mostly one pole, so anything but a Green's function or a response needs nearly all.
SHARP_SHARE, SHARP_SHARE_OF_SELF_ENERGY = 0.88, 0.995


def relax_poles(settled: Settled, poles: Array, options: Options) -> Measure:
    system = System(settled.problem)
    if options.solver == "cvxpy":
        return reference.relax(system, merge_nearest(poles, options.max_poles))
    return relax_tuned(system, poles, options).measure()


def fit_spectrum(settled: Settled, options: Options, start: list[Measure]) -> Measure:
    """`start` holds an earlier fit's parts, in this block's basis."""
    wants_poles = options.spectrum == "discrete" or options.pole_option is not None
    if options.spectrum == "auto" and wants_poles:
        settled.reasons.append(f"spectrum: discrete, as {options.pole_option} implies")
    if len(start) == 1 and options.solver == "tuned":
        measure = None
        if start[0].is_continuous and not wants_poles:
            measure = _continuum_like(start[0], settled)
            settled.reasons += ["spectrum: continuous, like the start"] * bool(
                measure and options.spectrum == "auto"
            )
        elif not start[0].is_continuous and options.spectrum != "continuous":
            measure = _poles_like(start[0], settled, options, wants_poles)
        if measure:
            return measure
    if wants_poles:
        return relax_poles(settled, estimate_all(settled, options), options)

    probes = _Probes(settled, options)
    if options.spectrum == "auto":
        share, relaxed = probes.sharp_share, probes.relaxed[0]
        # A matrix shows levels that its diagonal cannot resolve.
        if settled.problem.size > 1 and (share >= _needed_share(settled) or probes.may_share_poles()):
            system = System(settled.problem)
            relaxed = relax_tuned(system, np.concatenate(probes.estimates), options)
            share = max(share, sharpness(system, relaxed.terms).share)
        settled.reasons.append(_verdict(settled, share))
        if share >= _needed_share(settled):
            return relaxed.measure()
    return probes.fit_continuum()


def _needed_share(settled: Settled) -> float:
    return SHARP_SHARE if settled.kind in ("green", "susceptibility") else SHARP_SHARE_OF_SELF_ENERGY


def _verdict(settled: Settled, share: float) -> str:
    choice = "discrete, because" if share >= _needed_share(settled) else "continuous, because only"
    return f"spectrum: {choice} {np.floor(100 * share + 1e-9):.0f}% of the weight is provably sharp"


def _poles_like(earlier: Measure, settled: Settled, options: Options, wants_poles: bool) -> Measure | None:
    """The earlier poles, moved, if that is all the new data need."""
    system = System(settled.problem)
    relaxed = resume(system, earlier)
    if relaxed is None or len(np.unique(relaxed.terms.poles)) > (options.max_poles or np.inf):
        return None
    if not wants_poles:
        share = sharpness(system, relaxed.terms).share
        if share < _needed_share(settled):
            return None
        settled.reasons.append(_verdict(settled, share))
    return relaxed.measure()


def _continuum_like(earlier: Measure, settled: Settled) -> Measure | None:
    """A continuum with the earlier one's outline, if that still holds: one entropy fit, and no pole fit."""

    def outlines(measure: Measure) -> list[Outline]:
        diagonals = [(v.conj() @ measure.masses @ v).real[:, None, None] for v in settled.vectors]
        return [continuum.outline_of_continuum(replace(measure, masses=masses)) for masses in diagonals]

    problem, before = continuum.within_precision(settled.problem), outlines(earlier)
    result = continuum.fit_matrix(System(problem), settled.vectors, before, earlier)
    same = all(a.bands.resembles(b.bands, within=0.2) for a, b in zip(outlines(result), before, strict=True))
    if not (
        same and result.converged and problem.chi2(result.poles, result.masses) < 1.3 * problem.values.size
    ):
        return None
    settled.problem = problem
    return result


class _Probes:
    """Pole fits of a block's diagonal, in the basis that the data define."""

    def __init__(self, settled: Settled, options: Options) -> None:
        self._settled, self._options = settled, options
        self.systems = [System(settled.problem.along(vector)) for vector in settled.vectors]
        self.estimates = [estimate(settled, index, options) for index in range(len(self.systems))]
        self.relaxed = [
            relax_tuned(s, poles, options) for s, poles in zip(self.systems, self.estimates, strict=True)
        ]
        self.evidence = [sharpness(s, r.terms) for s, r in zip(self.systems, self.relaxed, strict=True)]
        self.sharp_share = float(np.mean([evidence.share for evidence in self.evidence]))

    def may_share_poles(self) -> bool:
        """Whether a matrix pole fit is worth its cost. A continuum needs terms for each orbital."""
        problem = self._settled.problem
        if problem.size < LARGE_BLOCK:
            return True
        separately = sum(len(relaxed.terms) for relaxed in self.relaxed)
        return len(realise(System(problem))[0]) <= separately / 3

    def fit_continuum(self) -> Measure:
        settled = self._settled
        outlines = [
            continuum.outline_of_poles(s, r.terms, e)
            for s, r, e in zip(self.systems, self.relaxed, self.evidence, strict=True)
        ]
        if not any(len(outline.bands.masses) for outline in outlines):  # only a constant or a static part
            return relax_poles(settled, np.empty(0), self._options)
        problem = continuum.within_precision(settled.problem)
        tails = max(np.max(np.abs(o.bands.centres) + 5 * o.bands.widths, initial=0) for o in outlines)
        problem = problem if tails <= problem.cutoff else replace(problem, cutoff=float(tails))
        for index, vector in enumerate(settled.vectors):
            if len(outlines[index].bands.masses):
                system = self.systems[index] if problem is settled.problem else System(problem.along(vector))
                result, outlines[index] = continuum.fit_scalar(system, outlines[index])
        settled.problem = problem
        return (
            result if problem.size == 1 else continuum.fit_matrix(System(problem), settled.vectors, outlines)
        )
