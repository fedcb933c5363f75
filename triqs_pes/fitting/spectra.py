"""Fit one block's spectrum: poles where the data give evidence for them, and otherwise a continuum."""

from dataclasses import replace

import numpy as np

from ..numerics import continuum, reference
from ..numerics.compression import System
from ..numerics.continuum import Outline
from ..numerics.hermitian import Array
from ..numerics.reduction import realise
from ..numerics.relaxation import Relaxed
from ..numerics.sharpness import Sharpness, sharpness
from ..numerics.spectrum import Measure
from ..numerics.weighting import LARGE_BLOCK
from .constraints import Settled
from .options import Options
from .poles import estimate, estimate_all, merge_nearest, relax_tuned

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
    earlier_poles = [part.poles for part in start if not part.is_continuous]
    earlier_continua = [part for part in start if part.is_continuous]

    def first_poles() -> Array:
        return np.concatenate(earlier_poles) if earlier_poles else estimate_all(settled, options)

    if options.spectrum == "discrete" or options.pole_option:
        if options.spectrum == "auto":
            settled.reasons.append(f"spectrum: discrete, as {options.pole_option} implies")
        return relax_poles(settled, first_poles(), options)

    probes = _Probes(settled, options, earlier_poles)
    if options.spectrum == "auto":
        needed = SHARP_SHARE if settled.kind in ("green", "susceptibility") else SHARP_SHARE_OF_SELF_ENERGY
        share, relaxed = probes.sharp_share, probes.relaxed[0]
        # A matrix shows levels that its diagonal cannot resolve.
        if settled.problem.size > 1 and (
            share >= needed or (not earlier_continua and probes.may_share_poles())
        ):
            system = System(settled.problem)
            relaxed = relax_tuned(system, first_poles(), options)
            share = max(share, sharpness(system, relaxed.terms).share)
        if share >= needed:
            settled.reasons.append(f"spectrum: discrete, because {share:.0%} of the weight is provably sharp")
            return relaxed.measure()
        settled.reasons.append(
            f"spectrum: continuous, because only {share:.0%} of the weight is provably sharp"
        )
    return probes.fit_continuum(earlier_continua)


class _Probes:
    """Pole fits of a block's diagonal, in the basis that the data define."""

    def __init__(self, settled: Settled, options: Options, earlier_poles: list[Array]) -> None:
        self._settled, self._options = settled, options
        self.systems = [System(settled.problem.along(vector)) for vector in settled.vectors]
        self.relaxed: list[Relaxed] = []
        self.evidence: list[Sharpness] = []
        for index, system in enumerate(self.systems):
            poles = np.concatenate(earlier_poles) if earlier_poles else estimate(settled, index, options)
            self.relaxed.append(relax_tuned(system, poles, options))
            self.evidence.append(sharpness(system, self.relaxed[-1].terms))
        self.sharp_share = float(np.mean([evidence.share for evidence in self.evidence]))

    def may_share_poles(self) -> bool:
        """Whether a matrix pole fit is worth its cost. A continuum needs terms for each orbital."""
        problem = self._settled.problem
        if problem.size < LARGE_BLOCK:
            return True
        separately = sum(len(relaxed.terms) for relaxed in self.relaxed)
        return len(realise(System(problem))[0]) <= separately / 3

    def fit_continuum(self, start: list[Measure]) -> Measure:
        settled = self._settled
        problem = continuum.within_precision(settled.problem)
        outlines: list[Outline] = []
        for index, vector in enumerate(settled.vectors):
            system, terms, evidence = self.systems[index], self.relaxed[index].terms, self.evidence[index]
            outline = continuum.outline_of_poles(system, terms, evidence)
            along = [
                replace(m, masses=(vector.conj() @ m.masses @ vector).real[:, None, None]) for m in start
            ]
            if len(outline.bands.masses):
                if (
                    len(along) == 1 and not evidence.sharp.any()
                ):  # a sharp level may have moved off the old grid
                    outline = continuum.outline_of_continuum(along[0])
                if problem is not settled.problem:
                    system = System(problem.along(vector))
                result, outline = continuum.fit_scalar(system, outline, along)
            outlines.append(outline)
        if not any(
            len(outline.bands.masses) for outline in outlines
        ):  # nothing but a constant or a static part
            return relax_poles(settled, np.empty(0), self._options)
        settled.problem = problem
        return (
            result
            if problem.size == 1
            else continuum.fit_matrix(System(problem), settled.vectors, outlines, start)
        )
