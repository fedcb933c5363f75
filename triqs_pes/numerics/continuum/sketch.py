"""An entry's fitted poles, as a first picture of its spectrum."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..linalg.hermitian import Array
from ..problem.axes import Axis
from ..problem.problem import Problem
from ..problem.terms import Terms
from ..relaxation.sharpness import Sharpness
from .bands import Outline

REACH = 7.0  # in widths: where the main band ends
OVERSHOOT = 1.5  # a dressed band may reach this much further than its self-energy
WIDTH_SHARES = (0.1, 0.5)  # the least and the most of its tolerated width that a pole is expected to have
NARROWEST, WIDEST_LEVEL = 1e-6, 0.05  # widths over the distance from 0; a grid can still resolve the first
USUAL_WIDTH = 0.25  # of a band over its distance from 0, where one pole stands for it
# The bands beside a Mott pole: the share of its mass in each, and their furthest distance in units of U/2.
HUBBARD_SHARE, HUBBARD_DISTANCE = 0.03, 1.3
GAP = 4.0  # the ratio of two neighbouring poles, beyond which the outer one is no part of the main band


@dataclass(frozen=True, eq=False)
class Sketch:
    """The poles are sorted, and on a mirrored axis not negative."""

    axis: Axis
    poles: Array
    masses: Array
    widths: Array
    is_level: Array

    @staticmethod
    def of(problem: Problem, terms: Terms, evidence: Sharpness, extent: float) -> "Sketch":
        """A pole beyond the `extent` that the data need is drawn in to it, unless they locate it well."""
        axis = problem.axis
        poles = terms.poles if axis.mirror == "none" else np.abs(terms.poles)
        distance = np.hypot(poles, axis.lowest)
        # The data only bound a width. The tighter the bound, the likelier a pole has none at all.
        widths = evidence.widths * np.clip(2 * evidence.slack, *WIDTH_SHARES)
        widths = np.clip(widths, NARROWEST * distance, distance / 2)
        is_level = evidence.sharp & (evidence.widths < WIDEST_LEVEL * distance) & ~axis.is_static(poles)
        like_sigma = problem.norm is None and not axis.boson
        if like_sigma:
            extent = max(extent, HUBBARD_DISTANCE * np.sqrt(terms.amplitudes.max(initial=0)))
        shrink = np.minimum(np.maximum(extent, distance - evidence.widths) / distance, 1)
        masses = terms.amplitudes * (shrink**2 if like_sigma else 1)  # keeps the slope at low frequencies
        return Sketch(axis, poles * shrink, masses, widths * shrink, is_level).only(np.argsort(poles))

    def with_hubbard_bands(self) -> "Sketch":
        """A Mott insulator's self-energy is a pole of mass U²/4 between faint bands near ±U/2.

        Noise may hide a band from the poles. It is then put in, and the data decide on its mass.
        """
        heaviest, half_u = self.masses.argmax(), np.sqrt(self.masses.max())
        offsets, width = self.poles - self.poles[heaviest], USUAL_WIDTH * half_u
        if max(abs(self.poles[heaviest]), GAP * self.widths[heaviest]) > width:
            return self
        sides = np.array([side for side in (-1, 1) if (side * offsets).max() < width], int)
        sides = sides if self.axis.mirror == "none" else sides[sides > 0]
        poles = np.append(self.poles, sides * half_u)
        return Sketch(
            self.axis,
            poles,
            np.append(self.masses, np.full(len(sides), HUBBARD_SHARE * half_u**2)),
            np.append(self.widths, np.full(len(sides), width)),
            np.append(self.is_level | (offsets == 0), np.zeros(len(sides), bool)),
        ).only(np.argsort(poles))

    def only(self, chosen: Array) -> "Sketch":
        return Sketch(
            self.axis, self.poles[chosen], self.masses[chosen], self.widths[chosen], self.is_level[chosen]
        )

    @property
    def outline(self) -> Outline:
        return Outline.of(self.poles, self.masses, self.widths)

    @cached_property
    def is_remote(self) -> Array:
        """Which poles lie beyond a wide gap, and so far out that the data hardly locate them."""
        distance = np.hypot(self.poles, self.axis.lowest)
        ordered = np.sort(distance)
        beyond = ordered[1:][(ordered[1:] > GAP * ordered[:-1]) & (ordered[1:] > self.axis.highest / GAP)]
        return distance >= beyond.min(initial=np.inf)

    @cached_property
    def main(self) -> Outline:
        """Of all but the remote poles, with their mirror images."""
        near = self.only(~self.is_remote)
        outline = Outline.of(near.poles, near.masses, near.widths.min())
        return outline if self.axis.mirror == "none" else replace(outline, centre=0.0, width=outline.scale)

    @property
    def reach(self) -> float:
        """Where the main band ends."""
        return max(
            abs(self.main.centre) + REACH * self.main.width, 2 * np.abs(self.poles[~self.is_remote]).max()
        )

    @property
    def cutoff(self) -> float:
        return max(OVERSHOOT * self.reach, 2 * np.abs(self.poles).max())

    def sides(self) -> list["Sketch"]:
        return [self.only(side) for side in (self.poles < 0, self.poles >= 0) if side.any()]

    def clusters(self, count: int) -> list["Sketch"]:
        """The division into so many runs of neighbours that leaves each as narrow as can be."""
        powers = self.masses * self.poles ** np.arange(3)[:, None]
        sums = np.pad(np.cumsum(powers, axis=1), ((0, 0), (1, 0)))

        def spread(cuts: tuple[int, ...]) -> float:
            mass, first, second = np.diff(sums[:, [0, *cuts, -1]])
            return float((second - first**2 / np.maximum(mass, np.finfo(float).tiny)).sum())

        cuts = min(combinations(range(1, len(self.poles)), min(count, len(self.poles)) - 1), key=spread)
        return [self.only(run) for run in np.split(np.arange(len(self.poles)), cuts)]
