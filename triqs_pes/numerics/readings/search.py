"""Weigh the readings of a block against its noise.

Correlated errors can pass for a slope, a damping or weight far out, and the reverse. So where the best
reading of a self-energy has any of these, the errors are fitted with and without them, and evidence decides.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..linalg.hermitian import Array
from ..noise.correlation import Series, trusted_points, with_correlation
from ..noise.ensemble import REACH
from ..noise.weighting import VISIBLE, Errors, spread_over, visible
from ..problem.axes import Axis
from ..problem.problem import Problem
from ..problem.symmetry import entry_vectors
from .broad_prior import MassRange
from .competition import PRICE_OF_TERM, Competition

WINGS = 4.0  # times its typical energy: how far an ordinary spectrum reaches
TAPER = 2.5  # times the typical energy: where poles begin to count less towards it
ENERGY_ROUNDS = 6  # of the iteration that finds this energy
ROUGHLY = 0.3  # how near iω G must come to 1 for a function to look like a Green's function
HIDING_NOISE = 10.0  # With this much noise, iω G cannot show whether it is near 1.


class _Sizes(NamedTuple):
    mass: float
    scale: float
    mass_range: MassRange


class ReadingSearch:
    def __init__(self, errors: Errors) -> None:
        problem = errors.problem
        self._held: dict[Problem, Competition] = {}
        # A few entries of the diagonal stand for a matrix, with a mixture of all that sees the other entries.
        self._probes = vectors = entry_vectors(problem)
        if len(vectors) > 1:
            mixture = np.exp(1j * np.arange(len(vectors))) @ vectors / np.sqrt(len(vectors))
            self._probes = np.vstack([spread_over(vectors), mixture])
        self._like_sigma = len(problem.free) > 1 and not _looks_like_green(errors)
        self._errors = errors

    @cached_property
    def _sizes(self) -> _Sizes:
        return _sizes_of(self._errors, self._like_sigma)

    @property
    def scale(self) -> float:
        """The typical energy of the spectrum, and for a self-energy that of its Green's function."""
        return self._sizes.scale

    def settle(self, errors: Errors) -> Problem:
        """The problem with its likeliest errors."""
        if errors.final or not (errors.correlated or self._like_sigma):
            return errors.problem
        first = self.competition(errors.problem)
        best, wings = first.ranking[0], WINGS * self.scale
        has_extras = self._like_sigma and (best.extent > wings or len(best.reading.free) > 1)
        if not (errors.correlated or has_extras):
            return errors.problem
        terms = errors.problem.axis.term_rows(best.reading.free[1:])
        extras = [2 * sizes[1:] * terms.T for sizes in best.sizes]
        problem, evidence = self._fit_errors(errors, first.masses, best.extent, extras)
        if has_extras:
            masses = np.full(len(self._probes), self._sizes.mass / 2)
            plain = self._fit_errors(errors, masses, wings, [columns[:, :0] for columns in extras])
            problem = plain[0] if plain[1] > evidence - PRICE_OF_TERM["slope"] else problem
        return problem

    def competition(self, problem: Problem) -> Competition:
        """That of the readings under this problem's errors. It is held only once."""
        if problem not in self._held:
            self._held[problem] = Competition(problem, self._probes, self._sizes.mass, self._sizes.mass_range)
        return self._held[problem]

    def _fit_errors(
        self, errors: Errors, masses: Array, extent: float, extras: list[Array]
    ) -> tuple[Problem, float]:
        series, points = [], trusted_points(errors, self.scale)
        for vector, mass, columns in zip(self._probes, masses, extras, strict=True):
            entry = replace(errors.problem.along(vector), free=errors.problem.free[:1])
            signal = np.column_stack([self._sizes.mass_range.signal(entry.axis, mass, extent), columns])
            series.append(Series.of_rows(entry, entry.values[:, 0], signal, points))
        dyson = 1 + (errors.problem.axis.points / self.scale) ** 2 if self._like_sigma else None
        return with_correlation(errors, series, self.scale, dyson, is_smooth=False)


def _sizes_of(errors: Errors, like_sigma: bool) -> _Sizes:
    """Those of the broad prior, from the projections."""
    problem, axis = errors.problem, errors.problem.axis
    seen = [visible(axis, terms) for terms in errors.projections]
    found, scale = map(float, np.mean([_core(axis, *poles, like_sigma) for poles in seen], axis=0))
    mass = max(found, problem.sigma.min() * (1 if axis.boson else axis.lowest))
    if found == 0:  # Where the noise hides everything, it shows no gap, and may hide this much.
        mass *= VISIBLE * WINGS
        seen = [(np.zeros(1), np.full(1, mass))]
    farthest = min(max(REACH * axis.highest, 2 * np.abs(errors.support).max(initial=0)), problem.cutoff)
    distances, masses = (np.concatenate(parts) for parts in zip(*seen, strict=True))
    shares = np.sqrt(np.minimum(np.cumsum(masses[np.argsort(distances)]) / len(seen) / mass, 1))
    return _Sizes(mass, scale, MassRange(axis.lowest, scale, farthest, np.sort(distances), shares))


def _looks_like_green(errors: Errors) -> bool:
    """Whether iω G(iω) stays near 1 over the upper half of the frequencies, and noise does not hide that."""
    problem = errors.problem
    omega, rows = problem.axis.points, np.einsum("nii->n", problem.matrices).real / problem.size
    weights = 1j * omega * (rows[::2] + 1j * rows[1::2])
    noise = omega * problem.row_sigma[::2]
    upper = omega >= omega[-1] / 2
    is_near, is_seen = np.abs(weights - 1) < ROUGHLY + 2 * noise, noise < HIDING_NOISE
    return bool(is_near[upper].mean() >= 1 / 2 and is_seen[upper].mean() >= 1 / 2)


def _core(axis: Axis, distances: Array, masses: Array, like_sigma: bool) -> tuple[float, float]:
    """The mass and the typical energy of a projection, without the far poles that may be artefacts.

    It starts from the poles that shape the lowest frequencies, and takes in all that lie within their wings.
    """
    if not len(masses):
        return 0.0, axis.lowest
    energy = (
        distances[(masses / distances**3).argmax()] if distances.min() < axis.highest else distances.min()
    )
    energy = min(energy, max(distances.min(), axis.highest / WINGS))
    for _ in range(ENERGY_ROUNDS):
        reach = TAPER * energy if like_sigma else max(TAPER * energy, axis.highest / WINGS)
        inside = masses * np.exp(-((distances / reach) ** 2))
        energy = np.sqrt(inside @ distances**2 / inside.sum() + like_sigma * inside.sum())
    return float(inside.sum()), float(energy)
