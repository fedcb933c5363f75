"""Spread one block's poles into a continuum, with the errors that a continuum's data show."""

from dataclasses import replace

import numpy as np

from ..numerics.continuum import candidates
from ..numerics.continuum.averaging import Ensemble, fit_ensemble
from ..numerics.continuum.blocks import combine
from ..numerics.continuum.default_model import model_of_poles, within_precision
from ..numerics.continuum.errors import Entry, refine_errors
from ..numerics.continuum.models import Prior
from ..numerics.noise.weighting import MOST_NOISE_ENTRIES
from ..numerics.problem.compression import System
from ..numerics.projection.constraint_tests import ConstraintTests
from ..numerics.uncertainty.posterior import Alternatives
from .noise import describe_errors
from .notes import Notes, reason
from .stages import Projected, Solved, Unresolved, WithNoise

WINGS = 5.0  # widths of a Gaussian band that the cutoff must include
NAMED_WEIGHT = 0.1  # a model with less is left out of the summary


def with_refined_noise(noisy: WithNoise, projected: Projected, poles: Unresolved) -> WithNoise | None:
    """None if the first errors stand."""
    dyson = projected.may_be_self_energy and projected.problem.axis.domain == "frequency"
    if noisy.errors.final or not (noisy.errors.drifting or noisy.errors.known or dyson):
        return None
    entries = [
        Entry(vector, extent, entry.terms.poles[entry.sharpness.sharp])
        for vector, extent, entry in zip(
            projected.vectors, _extents(noisy, projected, poles), poles.entries, strict=True
        )
        if extent
    ]
    entries = entries[:: -(-len(entries) // MOST_NOISE_ENTRIES)]
    # The errors are the first ones, and not those that a contradicted constraint has widened.
    problem = replace(noisy.problem, has_constant=projected.problem.has_constant, norm=projected.problem.norm)
    refined = refine_errors(problem, entries, noisy.errors, _priors(projected), dyson)
    if refined is None:
        return None
    problem = replace(refined[0], has_constant=noisy.problem.has_constant, norm=None)
    tests = ConstraintTests(problem, np.concatenate([entry.terms.poles for entry in poles.entries]))
    if noisy.errors.known:
        notes = noisy.notes + reason("errors: widened by a part that correlates, which the evidence asks for")
    else:
        notes = describe_errors(
            problem, noisy.errors.counts, refined[1], "chosen by evidence, with their correlation"
        )
        notes += Notes(doubts=noisy.notes.doubts)
    return WithNoise(problem, tests, noisy.sign, replace(noisy.errors, final=True), notes)


def spread(noisy: WithNoise, projected: Projected, poles: Unresolved) -> Solved:
    found = _extents(noisy, projected, poles)
    models = [model_of_poles(entry.system, entry.terms, entry.sharpness) for entry in poles.entries]
    # An entry without a spectrum of its own borrows another's shape, and the data then empty it.
    donor = next(index for index, extent in enumerate(found) if extent)
    extents = [extent or found[donor] for extent in found]
    models = [model if extent else models[donor] for model, extent in zip(models, found, strict=True)]
    wings = max(np.max(np.abs(m.bands.centres) + WINGS * m.bands.widths, initial=0) for m in models)
    cutoff = max(projected.problem.cutoff, wings, *(extent.cutoff for extent in extents if extent))
    problem = replace(within_precision(projected.problem), cutoff=float(cutoff))

    systems = [System(problem.along(vector)) for vector in projected.vectors]
    ensembles = [
        fit_ensemble(system, extent, model, _priors(projected))
        for system, extent, model in zip(systems, extents, models, strict=True)
        if extent
    ]
    system = systems[0] if problem.size == 1 else System(problem)
    result, members = combine(system, systems, projected.vectors, ensembles)
    alternatives = tuple(
        Alternatives(vector, ensemble.weights, masses)
        for vector, ensemble, masses in zip(projected.vectors, ensembles, members, strict=True)
    )
    return Solved(problem, result, poles.notes + _describe(ensembles), alternatives)


def _extents(noisy: WithNoise, projected: Projected, poles: Unresolved) -> list[candidates.Extent | None]:
    bad_tail = projected.may_be_self_energy and noisy.errors.drifting
    return [candidates.extent_of(projected.problem.axis, entry.terms, bad_tail) for entry in poles.entries]


def _priors(projected: Projected) -> tuple[Prior, ...]:
    return candidates.OF_SELF_ENERGY if projected.may_be_self_energy else candidates.OF_ANY_FUNCTION


def _describe(ensembles: list[Ensemble]) -> Notes:
    weights: dict[str, float] = {}
    for ensemble in ensembles:
        for member, weight in zip(ensemble.members, ensemble.weights, strict=True):
            weights[member.name] = weights.get(member.name, 0.0) + weight / len(ensembles)
    ranked = sorted(weights.items(), key=lambda item: -item[1])
    named = [f"{name} {weight:.0%}" for name, weight in ranked if weight >= NAMED_WEIGHT]
    return reason("models, by evidence: " + ", ".join(named))
