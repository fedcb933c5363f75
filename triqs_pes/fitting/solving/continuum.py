"""Fit the rival models of one block, with the noise that they show, and average them into a continuum."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ...inputs.options import Options
from ...numerics.continuum.averaging import average
from ...numerics.continuum.laplace import Rival
from ...numerics.continuum.mixture import HOPELESS, MATERIAL_MISFIT, Mixture, fit_rivals
from ...numerics.continuum.refitting import NoiseScales, with_cautious_errors, with_likeliest_errors
from ...numerics.noise.weighting import magnitudes, spread_over
from ...numerics.priors.model import Plan
from ...numerics.priors.rivals import EXPECTED, LEVELS, rivals
from ...numerics.priors.sketch import sketches_of
from ...numerics.problem.compression import System
from ...numerics.problem.problem import Problem
from ...numerics.relaxation.sharpness import Sharpness
from ..notes import Notes, doubt, reason
from ..stages import Modelled, Projected, Solved
from ..warm_start import Start
from .expectation import expected_along

EXTENTS = 4.0  # the cutoff over the distance within which poles are taken at their word
PRECISION_OF_SCALARS, PRECISION_OF_MATRICES = 1e-8, 1e-6  # of a continuum, relative to the data
NAMED_WEIGHT = 0.1  # a model with less is left out of the summary


def model(projected: Projected, poles: list[Sharpness], options: Options) -> Modelled:
    """The models that each entry's poles suggest, not yet fitted."""
    interpreted, axis = projected.interpreted, projected.problem.axis
    # Smooth errors leave poles far out, where there is no weight. Only a sum rule keeps them from that.
    is_doubtful = interpreted.weighed.errors.correlated and interpreted.may_be_self_energy
    extent = projected.problem.cutoff / (EXTENTS if is_doubtful else 1)
    sketches = sketches_of(axis, poles, extent, interpreted.may_be_self_energy)
    problem = replace(projected.problem, cutoff=max(sketch.cutoff for sketch in sketches))
    mixtures = []
    for vector, sketch in zip(projected.vectors, sketches, strict=True):
        plans = rivals(sketch, problem.cutoff, expected_along(vector, axis, options))
        offered = (Rival(plan if options.spectrum == "auto" else _as_bands(plan)) for plan in plans)
        mixtures.append(Mixture(vector, tuple(offered)))
    # Beyond the samples no shape is known, and a model's misfit would pass for noise.
    shows_noise = not interpreted.weighed.errors.final and all(s.main.scale < axis.highest for s in sketches)
    guides = [sketches[index] for index in spread_over(np.arange(len(sketches)))]
    return Modelled(problem, mixtures, NoiseScales.of(guides) if shows_noise else None)


def refit_noise(projected: Projected, modelled: Modelled) -> Modelled:
    """Fit the models of a few entries under cautious errors, and take the errors that the best ones leave."""
    errors, scales, mixtures = projected.interpreted.weighed.errors, modelled.scales, list(modelled.mixtures)
    if scales is None:
        return modelled
    cautious, guides = (
        with_cautious_errors(modelled.problem, errors, scales),
        spread_over(np.arange(len(mixtures))),
    )
    for index in guides:
        mixtures[index] = _fitted(System(cautious.along(mixtures[index].vector)), mixtures[index])
    problem = with_likeliest_errors(modelled.problem, errors, scales, [mixtures[index] for index in guides])
    return Modelled(problem, mixtures, scales)


def fit_models(modelled: Modelled) -> tuple[list[System], list[Mixture]]:
    """The equations of each entry under the final errors, and its fitted models."""
    systems = [System(modelled.problem.along(mixture.vector)) for mixture in modelled.mixtures]
    return systems, [_fitted(*pair) for pair in zip(systems, modelled.mixtures, strict=True)]


def spread(modelled: Modelled, entries: list[System], mixtures: list[Mixture], options: Options) -> Solved:
    """The mean of the fitted models."""
    problem, notes = _within_precision(modelled.problem), _describe(mixtures)
    if problem.axis.has_static:
        without = np.mean([1 - mixture.static_share for mixture in mixtures])
        notes += (
            reason(f"models without a static part hold {without:.0%} of the evidence")
            if without < 1
            else Notes()
        )
        mixtures = [mixture.with_static_part_settled() for mixture in mixtures]
    return Solved(problem, average(problem, entries, mixtures, options.symmetric), notes, tuple(mixtures))


def _within_precision(problem: Problem) -> Problem:
    """Masses on a grid do not follow exact data to their last digits, and neither do the draws."""
    precision = PRECISION_OF_SCALARS if problem.size == 1 else PRECISION_OF_MATRICES
    dynamic = problem.axis.without_last_value(problem.values) if problem.has_constant else problem.values
    floor = precision * problem.axis.per_row(magnitudes(replace(problem, values=dynamic)))[:, None]
    return replace(problem, sigma=np.maximum(problem.sigma, floor))


def move_models(projected: Projected, start: Start, options: Options) -> Solved | None:
    """The earlier fit's models, fitted again. None if the noise or the spectrum has changed too much."""
    weighed, earlier = projected.interpreted.weighed, start.posterior
    if earlier is None or options.wants_poles or options.prior is not None or len(earlier.mixtures) != 1:
        return None
    (mixture,), axis = earlier.mixtures, projected.problem.axis
    frame = mixture.rivals[0].plan.frame
    is_same = (frame.mirror, earlier.axis.seeks_static) == (axis.mirror, axis.seeks_static)
    if not is_same or not (weighed.is_inherited or weighed.errors.final) or mixture.share(EXPECTED):
        return None
    if options.spectrum != "auto" and mixture.share(LEVELS):
        return None
    problem = replace(projected.problem, cutoff=frame.cutoff)
    system = System(problem)
    moved = mixture.moved(system)
    if moved is None:
        return None
    solved = spread(Modelled(problem, [moved], None), [system], [moved], options)
    notes = (
        reason("spectrum: continuous, as in the start, whose models still fit")
        if options.spectrum == "auto"
        else Notes()
    )
    return replace(solved, notes=notes + solved.notes)


def _as_bands(plan: Plan) -> Plan:
    """In a stated continuum, levels stand only for bands that are too narrow for the other models."""
    return (
        replace(plan, name="narrow bands", most_lead=plan.most_lead - HOPELESS)
        if plan.name == LEVELS
        else plan
    )


def _fitted(system: System, mixture: Mixture) -> Mixture:
    return Mixture(mixture.vector, fit_rivals(system, list(mixture.rivals)))


def _describe(mixtures: list[Mixture]) -> Notes:
    shares: Counter[str] = Counter()
    for mixture in mixtures:
        for rival, weight in zip(mixture.rivals, mixture.weights, strict=True):
            shares[rival.plan.name] += weight / len(mixtures)
    named = [f"{name} {share:.0%}" for name, share in shares.most_common() if share >= NAMED_WEIGHT]
    notes = reason(f"models, by evidence: {', '.join(named) or 'many, with none above 10%'}")
    leaders = [mixture.without_levels().rivals[0] for mixture in mixtures]
    if (misfit := max(rival.misfit * (not rival.converged) for rival in leaders)) > MATERIAL_MISFIT:
        notes += doubt(
            f"the fit did not converge: its best model still misses the data by {misfit:.2g} of their size"
        )
    if shares[LEVELS] >= NAMED_WEIGHT:
        notes += reason("the data allow levels or bands, and the draws span both; pass spectrum= if you know")
    return notes
