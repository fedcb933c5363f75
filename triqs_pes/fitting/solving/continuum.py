"""Spread one block's poles into a continuum: the average of several smooth models."""

from collections import Counter
from dataclasses import replace

from ...numerics.continuum.averaging import Average, average
from ...numerics.continuum.candidates import SHARP_LEVELS, candidates
from ...numerics.continuum.rivals import fit_rivals
from ...numerics.continuum.sketch import Sketch
from ...numerics.uncertainty.posterior import Alternatives
from ..notes import reason
from ..stages import Projected, Solved, Unresolved

EXTENTS = 4.0  # the cutoff over the distance within which poles are taken at their word
NAMED_WEIGHT = 0.1  # a model with less is left out of the summary, and of a warm start


def spread(
    projected: Projected, poles: Unresolved, spectrum: str, losers: tuple[tuple[str, ...], ...]
) -> Solved:
    """`losers` names, for each entry, the models that did not count in an earlier fit."""
    interpreted, vectors = projected.interpreted, projected.vectors
    # Smooth errors leave poles far out, where there is no weight. Only a sum rule keeps them from that.
    is_doubtful = interpreted.weighed.errors.correlated and interpreted.may_be_self_energy
    extent = projected.problem.cutoff / (EXTENTS if is_doubtful else 1)
    sketches = [
        Sketch.of(projected.problem.axis, *entry, extent, interpreted.may_be_self_energy)
        for entry in poles.entries
    ]
    # An entry without a spectrum of its own borrows another's shape, and the data then empty it.
    donor = next(sketch for sketch in sketches if len(sketch.poles))
    sketches = [sketch if len(sketch.poles) else donor for sketch in sketches]
    problem = replace(projected.problem, cutoff=max(sketch.cutoff for sketch in sketches))
    offered = [[m for m in candidates(s) if spectrum == "auto" or m.name != SHARP_LEVELS] for s in sketches]
    # The loser that has waited longest gets another chance, so that no model is shut out of a loop for good.
    skipped = [names[1:] for names in losers] if len(losers) == len(vectors) else [()] * len(vectors)
    models = [
        [model for model in some if model.name not in names] or some
        for some, names in zip(offered, skipped, strict=True)
    ]
    problem, rivals = fit_rivals(problem, interpreted.weighed.errors, vectors, sketches, models)
    found, averages = average(problem, vectors, sketches, rivals)

    shares: Counter[str] = Counter()
    for entry in averages:
        for one, weight in zip(entry.fits, entry.weights, strict=True):
            shares[one.model.name] += weight / len(averages)
    named = ", ".join(f"{name} {share:.0%}" for name, share in shares.most_common() if share >= NAMED_WEIGHT)
    alternatives = tuple(
        Alternatives(vector, entry.weights, entry.masses, _losers(entry, [*names, *(m.name for m in tried)]))
        for vector, entry, names, tried in zip(vectors, averages, skipped, models, strict=True)
    )
    notes = poles.notes + reason(f"models, by evidence: {named}")
    if shares[SHARP_LEVELS] >= NAMED_WEIGHT:
        notes += reason("the data allow levels or bands, and the draws span both; pass spectrum= if you know")
    return Solved(problem, found, notes, alternatives)


def _losers(entry: Average, names: list[str]) -> tuple[str, ...]:
    pairs = zip(entry.fits, entry.weights, strict=True)
    winners = {one.model.name for one, weight in pairs if weight >= NAMED_WEIGHT}
    # A winner that is not among the names was split off from one of them, which must then stay.
    return () if winners.isdisjoint(names) else tuple(n for n in dict.fromkeys(names) if n not in winners)
