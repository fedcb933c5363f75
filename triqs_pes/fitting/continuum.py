"""Spread one block's poles into a continuum, with the errors that a continuum's data show."""

from dataclasses import replace

import numpy as np

from ..numerics.continuum import candidates
from ..numerics.continuum.averaging import Ensemble, fit_ensemble
from ..numerics.continuum.blocks import combine
from ..numerics.continuum.default_model import model_of_poles, within_precision
from ..numerics.continuum.errors import Entry, refine_errors
from ..numerics.continuum.models import Prior
from ..numerics.linalg.hermitian import Array
from ..numerics.noise.weighting import MOST_NOISE_ENTRIES
from ..numerics.problem.compression import System
from ..numerics.projection.constraint_tests import ConstraintTests
from ..numerics.uncertainty.posterior import Alternatives
from .noise import describe_errors
from .notes import Notes, reason
from .stages import EntryPoles, Projected, Solved, Unresolved, WithNoise

WINGS = 5.0  # widths of a Gaussian band that the cutoff must include
NAMED_WEIGHT = 0.1  # a model with less is left out of the summary


def may_refine_noise(noisy: WithNoise, projected: Projected) -> bool:
    """Estimated errors that look white are taken to be so, unless Dyson's equation may have shaped them."""
    errors = noisy.errors
    return not errors.final and (errors.drifting or errors.known or _may_be_from_dyson(projected))


def with_refined_noise(
    noisy: WithNoise, projected: Projected, poles: Solved | Unresolved
) -> WithNoise | None:
    """None if the first errors stand."""
    if isinstance(poles, Solved):
        return None
    entries = [
        Entry(vector, extent, _levels(entry, extent))
        for vector, extent, entry in zip(
            projected.vectors, _extents(projected, poles), poles.entries, strict=True
        )
        if extent
    ]
    if any(entry.extent.moments.scale > projected.problem.axis.highest for entry in entries):
        return None  # beyond the samples no shape is known, and a model's misfit would pass for noise
    entries = entries[:: -(-len(entries) // MOST_NOISE_ENTRIES)]
    refined = refine_errors(
        projected.problem, entries, noisy.errors, _priors(projected), _may_be_from_dyson(projected)
    )
    if refined is None:
        return None
    problem = replace(
        refined[0], has_constant=noisy.problem.has_constant, norm=None, cutoff=noisy.problem.cutoff
    )
    tests = ConstraintTests(problem, np.concatenate([entry.terms.poles for entry in poles.entries]))
    if noisy.errors.known:
        notes = noisy.notes + reason("errors: widened by a part that correlates, which the evidence asks for")
    else:
        notes = describe_errors(
            problem, noisy.errors.counts, refined[1], "chosen by evidence, with their correlation"
        )
        notes += Notes(doubts=noisy.notes.doubts)
    return WithNoise(problem, tests, noisy.sign, replace(noisy.errors, final=True), notes)


def spread(projected: Projected, poles: Unresolved) -> Solved:
    found = _extents(projected, poles)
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


def _levels(entry: EntryPoles, extent: candidates.Extent) -> Array:
    """Sharp poles, and satellites that lie beyond the smooth models and yet within the data's range."""
    poles = entry.terms.poles
    located = np.abs(poles) < candidates.LOCATED * entry.system.axis.highest
    return poles[entry.sharpness.sharp | (located & (np.abs(poles) > extent.reach))]


def _may_be_from_dyson(projected: Projected) -> bool:
    return projected.may_be_self_energy and projected.problem.axis.domain == "frequency"


def _extents(projected: Projected, poles: Unresolved) -> list[candidates.Extent | None]:
    bad_tail = _may_be_from_dyson(projected)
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
