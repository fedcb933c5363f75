"""Let the readings of the data compete by their evidence.

Poles far out can imitate a constant, a slope or a missing weight. But they need a large extent and large
masses, which the prior makes improbable, so such a reading wins only where the data call for it.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..linalg.hermitian import Array
from ..problem.problem import Problem
from .broad_prior import BroadPrior, MassRange

# Prices are minus logarithms of prior probabilities.
PRICE_OF_TERM = {"constant": 3.0, "slope": 7.0, "damping": 7.0}
WEIGHT_RANGE = 4.0  # a weight that obeys no sum rule is spread over ten e-folds; this is that over √(2π)
MOST_SLOPE = 0.05  # a slope is the relative error in the weight of G, and no usable run has more
MASS_TOLERANCE, MAX_PASSES = 3.0, 6  # the evidence hardly changes within this factor on the masses


@dataclass(frozen=True, eq=False)
class Reading:
    """One account of a block's data. The norm is a matrix, or None if no sum rule holds."""

    free: tuple[str, ...]
    norm: Array | None = None


@dataclass(frozen=True, eq=False)
class ScoredReading:
    """A reading at its likeliest extent. The arrays have one entry for each probe."""

    reading: Reading
    cost: float  # minus the log evidence
    step: int  # the index of the extent
    extent: float
    has_far_poles: bool  # its slope is too large for an artefact, and so stands for poles beyond the data
    chi2: Array
    sizes: Array  # (probes, terms)
    size_errors: Array
    weights: Array
    weight_errors: Array

    def term(self, name: str) -> tuple[Array, Array]:
        """Its size and error in each probe, or zeros if it is not free."""
        chosen = [term == name for term in self.reading.free]
        return self.sizes[:, chosen].sum(axis=1), self.size_errors[:, chosen].sum(axis=1)


def all_readings(problem: Problem) -> list[Reading]:
    identity, boson = np.eye(problem.size), problem.axis.boson
    if "slope" in problem.free:
        # A constant that happens to vanish stays free, or adding one would change the spectrum.
        tails = [(), ("slope",), ("damping",), ("slope", "damping")]
        without_rule = [Reading(("constant", *tail)) for tail in tails]
    else:
        without_rule = [Reading(free) for free in dict.fromkeys([(), problem.free])]
    rules = [identity]
    if boson:
        rules = [0 * identity, identity] if problem.axis.mirror == "none" else []
    return without_rule + [Reading((), rule) for rule in rules]


class Competition:
    """Between readings of the scalar problems v^† G v, for a few `vectors` v that probe a block."""

    def __init__(self, problem: Problem, vectors: Array, mass: float, mass_range: MassRange) -> None:
        """`mass` is that of a projection. The priors get heavier if the best reading needs that."""
        self._problem, self._vectors, self._mass_range, self.mass = problem, vectors, mass_range, mass
        masses, rivals = np.full(len(vectors), mass / 2), all_readings(problem)
        for _ in range(MAX_PASSES):
            self._fit(masses, rivals)
            best = self.ranking[0]
            pairs = zip(self.priors, best.sizes, strict=True)
            masses = np.array(
                [prior.likelier_mass(best.step, best.reading.free, sizes) for prior, sizes in pairs]
            )
            if (masses < MASS_TOLERANCE * self.masses).all():
                break
            masses = np.maximum(masses, self.masses)

    def _fit(self, masses: Array, rivals: list[Reading]) -> None:
        problem, self.masses = self._problem, masses
        pairs = zip(self._vectors, masses, strict=True)
        self.priors = [
            BroadPrior(problem.along(v), mass, self._mass_range, problem.free) for v, mass in pairs
        ]
        self.judge = cache(self._judge)
        self.ranking = sorted(map(self.judge, rivals), key=lambda scored: scored.cost)

    def without_sum_rules(self) -> "Competition":
        other = copy(self)
        other.ranking = [scored for scored in self.ranking if scored.reading.norm is None]
        return other

    def along(self, matrix: Array) -> Array:
        return np.einsum("vi,ij,vj->v", self._vectors.conj(), matrix, self._vectors).real

    def _judge(self, reading: Reading) -> ScoredReading:
        found = [prior.estimates(reading.free) for prior in self.priors]
        chi2, sizes, size_errors, weights, errors = map(np.array, zip(*found, strict=True))
        is_physical = np.zeros(chi2.shape[1], bool)
        extents, highest = self.priors[0].extents, self._problem.axis.highest
        costs = chi2 / 2 + [prior.occam for prior in self.priors]
        # A term's size has a prior that is uniform in its logarithm, so only its significance matters.
        costs += (1 + np.log1p(np.abs(sizes) / size_errors)).sum(axis=2)
        if reading.norm is not None:
            norms = self.along(reading.norm)[:, None]
            typical = np.where(norms != 0, np.abs(norms), [prior.weight_spread for prior in self.priors])
            costs += ((weights - norms) / errors) ** 2 / 2 + np.log(errors / (WEIGHT_RANGE * typical))
        cost = costs.sum(axis=0) + sum(PRICE_OF_TERM[term] for term in reading.free)
        # The prior of the extent falls as its inverse, and as the square of that beyond the data.
        cost += np.log(extents * np.maximum(extents / highest, 1))
        if "slope" in reading.free:
            own = [abs(prior.problem.values[1, 0]) / self._problem.axis.points[0] for prior in self.priors]
            slopes = (
                sizes[..., reading.free.index("slope")] / np.minimum(MOST_SLOPE, np.divide(own, 4))[:, None]
            )
            is_physical = slopes.min(axis=0) < -1
            cost += np.where(slopes.max(axis=0) > 1, np.inf, is_physical * PRICE_OF_TERM["slope"])
        if "damping" in reading.free:
            cost[sizes[..., reading.free.index("damping")].sum(axis=0) < 0] = np.inf
        step = int(cost.argmin())
        at_step = (array[:, step] for array in (chi2, sizes, size_errors, weights, errors))
        return ScoredReading(reading, cost[step], step, extents[step], is_physical[step], *at_step)

    def asymmetry(self, scored: ScoredReading) -> tuple[float, float]:
        """By how many standard deviations an even spectrum fits worse, and its lead in log evidence."""
        even = replace(self._problem, axis=self._problem.axis.with_mirror("even"))
        rise, dropped, occam, step = -scored.chi2.sum(), 0.0, 0.0, scored.step
        for vector, prior in zip(self._vectors, self.priors, strict=True):
            mirrored = BroadPrior(even.along(vector), np.sqrt(2) * prior.mass, self._mass_range, even.free)
            rise += mirrored.estimates(scored.reading.free).chi2[step]
            dropped += prior.measured[step] - mirrored.measured[step]
            occam += prior.occam[step] - mirrored.occam[step]
        return (rise - dropped) / np.sqrt(2 * max(dropped, 1)), occam - rise / 2
