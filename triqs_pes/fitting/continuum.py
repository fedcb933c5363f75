"""Spread one block's poles into a continuum: the average of several smooth models."""

from collections import Counter
from dataclasses import replace

from ..numerics.continuum.averaging import average
from ..numerics.continuum.rivals import fit_rivals
from ..numerics.continuum.sketch import Sketch
from ..numerics.uncertainty.posterior import Alternatives
from .kinds import CUTOFF_MARGIN
from .notes import reason
from .stages import Projected, Solved, Unresolved

NAMED_WEIGHT = 0.1  # a model with less is left out of the summary


def spread(projected: Projected, poles: Unresolved) -> Solved:
    interpreted, vectors = projected.interpreted, projected.vectors
    sketches = [
        Sketch.of(projected.problem, *entry, projected.problem.cutoff / CUTOFF_MARGIN)
        for entry in poles.entries
    ]
    # An entry without a spectrum of its own borrows another's shape, and the data then empty it.
    donor = next(sketch for sketch in sketches if len(sketch.poles))
    sketches = [sketch if len(sketch.poles) else donor for sketch in sketches]
    problem = replace(projected.problem, cutoff=max(sketch.cutoff for sketch in sketches))
    problem, rivals = fit_rivals(
        problem, interpreted.weighed.errors, vectors, sketches, interpreted.may_be_self_energy
    )
    found, averages = average(problem, vectors, sketches, rivals)

    shares: Counter[str] = Counter()
    for entry in averages:
        for one, weight in zip(entry.fits, entry.weights, strict=True):
            shares[one.model.name] += weight / len(averages)
    named = ", ".join(f"{name} {share:.0%}" for name, share in shares.most_common() if share >= NAMED_WEIGHT)
    alternatives = tuple(
        Alternatives(v, entry.weights, entry.masses) for v, entry in zip(vectors, averages, strict=True)
    )
    notes = poles.notes + reason(f"models, by evidence: {named}")
    return Solved(problem, found, notes, alternatives)
