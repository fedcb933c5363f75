"""Fit one block's spectrum: poles where the data give evidence for them, and otherwise a continuum."""

from dataclasses import replace

import numpy as np

from ..numerics.continuum import default_model as continuum
from ..numerics.continuum.default_model import DefaultModel
from ..numerics.linalg.hermitian import Array
from ..numerics.noise.weighting import LARGE_BLOCK
from ..numerics.problem.compression import System
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.relaxation import selection
from ..numerics.relaxation.reduction import realise
from ..numerics.relaxation.sharpness import sharpness
from .notes import Notes, reason
from .options import Options
from .poles import relax_poles, relax_tuned
from .stages import Projected, Solved

# The share of the weight in sharp levels that makes a spectrum discrete. A Mott insulator's
# self-energy is mostly one pole, so anything but a Green's function or a response needs nearly all.
SHARP_SHARE, SHARP_SHARE_OF_SELF_ENERGY = 0.88, 0.995


def relax_or_spread(projected: Projected, poles: list[Array], options: Options) -> Solved:
    """Relax the `poles` of the entries, and spread them into a continuum unless they prove sharp."""
    problem = projected.problem
    if _wants_poles(options):
        return replace(relax_poles(problem, np.concatenate(poles), options), notes=_implied(options))
    entries, notes = _EntryFits(projected, poles, options), Notes()
    if options.spectrum == "auto":
        share, relaxed = entries.sharp_share, entries.relaxed[0]
        # A matrix shows levels that its diagonal cannot resolve.
        if problem.size > 1 and (share >= _needed_share(projected) or entries.may_share_poles()):
            system = System(problem)
            relaxed = relax_tuned(system, np.concatenate(poles), options)
            share = max(share, sharpness(system, relaxed.terms).share)
        notes = _verdict(projected, share)
        if share >= _needed_share(projected):
            return Solved(problem, relaxed.pole_sum(problem.axis.boson), notes)
    return replace(entries.fit_continuum(), notes=notes)


def resume(projected: Projected, options: Options, start: list[PoleSum]) -> Solved | None:
    """Adapt an earlier fit, whose parts in this block's basis are `start`, if that is all the data need."""
    if len(start) != 1 or options.solver != "tuned":
        return None
    if start[0].is_continuous:
        return None if _wants_poles(options) else _continuum_like(start[0], projected, options)
    return None if options.spectrum == "continuous" else _poles_like(start[0], projected, options)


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
    return reason(f"spectrum: {choice} {np.floor(100 * share + 1e-9):.0f}% of the weight is provably sharp")


def _poles_like(earlier: PoleSum, projected: Projected, options: Options) -> Solved | None:
    """The earlier poles, moved."""
    system = System(projected.problem)
    relaxed = selection.resume(system, earlier)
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


def _continuum_like(earlier: PoleSum, projected: Projected, options: Options) -> Solved | None:
    """A continuum with the earlier default model, if that still holds: one entropy fit, and no pole fit."""

    def models(pole_sum: PoleSum) -> list[DefaultModel]:
        diagonals = [(v.conj() @ pole_sum.masses @ v).real[:, None, None] for v in projected.vectors]
        return [continuum.model_of_continuum(replace(pole_sum, masses=masses)) for masses in diagonals]

    problem, before = continuum.within_precision(projected.problem), models(earlier)
    result = continuum.fit_matrix(System(problem), projected.vectors, before, earlier)
    same = all(a.bands.resembles(b.bands, within=0.2) for a, b in zip(models(result), before, strict=True))
    if not (
        same and result.converged and problem.chi2(result.poles, result.masses) < 1.3 * problem.values.size
    ):
        return None
    notes = reason("spectrum: continuous, like the start") if options.spectrum == "auto" else Notes()
    return Solved(problem, result, notes)


class _EntryFits:
    """Pole fits of a block's diagonal, in the basis that the data define."""

    def __init__(self, projected: Projected, estimates: list[Array], options: Options) -> None:
        self._projected, self._options = projected, options
        self.systems = [System(projected.problem.along(vector)) for vector in projected.vectors]
        self.relaxed = [
            relax_tuned(s, poles, options) for s, poles in zip(self.systems, estimates, strict=True)
        ]
        self.evidence = [sharpness(s, r.terms) for s, r in zip(self.systems, self.relaxed, strict=True)]
        self.sharp_share = float(np.mean([evidence.share for evidence in self.evidence]))

    def may_share_poles(self) -> bool:
        """Whether a matrix pole fit is worth its cost. A continuum needs terms for each orbital."""
        problem = self._projected.problem
        if problem.size < LARGE_BLOCK:
            return True
        separately = sum(len(relaxed.terms) for relaxed in self.relaxed)
        return len(realise(System(problem))[0]) <= separately / 3

    def fit_continuum(self) -> Solved:
        projected = self._projected
        models = [
            continuum.model_of_poles(s, r.terms, e)
            for s, r, e in zip(self.systems, self.relaxed, self.evidence, strict=True)
        ]
        if not any(len(model.bands.masses) for model in models):  # only a constant or a static part
            return relax_poles(projected.problem, np.empty(0), self._options)
        problem = continuum.within_precision(projected.problem)
        tails = max(np.max(np.abs(m.bands.centres) + 5 * m.bands.widths, initial=0) for m in models)
        problem = problem if tails <= problem.cutoff else replace(problem, cutoff=float(tails))
        for index, vector in enumerate(projected.vectors):
            if len(models[index].bands.masses):
                system = (
                    self.systems[index] if problem is projected.problem else System(problem.along(vector))
                )
                result, models[index] = continuum.fit_scalar(system, models[index])
        if problem.size > 1:
            result = continuum.fit_matrix(System(problem), projected.vectors, models)
        return Solved(problem, result, Notes())
