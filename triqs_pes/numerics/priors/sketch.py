"""An entry's fitted poles, as a first picture of its spectrum."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..linalg.hermitian import Array
from ..problem.axes import Axis
from ..problem.samples import FARTHEST_POLE
from ..relaxation.levels import surprises
from ..relaxation.sharpness import Sharpness
from .grids import OVERSHOOT, Outline
from .lorentzians import find_lorentzians

BAND_REACH = 7.0  # in widths: where the main band ends
WIDTH_SHARES = (0.1, 0.5)  # the least and the most of its tolerated width that a pole is expected to have
NARROWEST, WIDEST_LEVEL = 1e-6, 0.05  # widths over the distance from 0; a grid can still resolve the first
USUAL_WIDTH = 0.25  # of a band over its distance from 0, where one pole stands for it
# The bands beside a Mott pole: the least share of its mass in them, and their distance in units of U/2.
HUBBARD_SHARE, HUBBARD_DISTANCE = 0.06, 1.3
LONG_TAILS = 4.0  # in widths of the spectrum; few bands have a pole so far out
GAP = 4.0  # the ratio of two neighbouring poles, beyond which the outer one is no part of the main band


@dataclass(frozen=True, eq=False)
class Sketch:
    """The poles are sorted, and on a mirrored axis not negative."""

    axis: Axis
    poles: Array
    masses: Array
    widths: Array
    is_level: Array
    like_sigma: bool  # whether it may be a self-energy's, whose masses are squared energies
    surprise: float  # the log evidence for levels that the widths of the poles give

    @staticmethod
    def of(axis: Axis, evidence: Sharpness, extent: float, like_sigma: bool) -> "Sketch":
        """A pole beyond the `extent` that the data need is drawn in to it, unless they locate it well."""
        terms = evidence.terms
        poles = terms.poles if axis.mirror == "none" else np.abs(terms.poles)
        distance = np.hypot(poles, axis.lowest)
        # The data only bound a width. The tighter the bound, the likelier a pole has none at all.
        widths = evidence.widths * np.clip(2 * evidence.slack, *WIDTH_SHARES)
        widths = np.clip(widths, NARROWEST * distance, distance / 2)
        is_level = evidence.sharp & (evidence.widths < WIDEST_LEVEL * distance) & ~axis.is_static(poles)
        if like_sigma:
            extent = max(extent, HUBBARD_DISTANCE * np.sqrt(terms.amplitudes.max(initial=0)))
        shrink = np.minimum(np.maximum(extent, distance - evidence.widths) / distance, 1)
        masses = terms.amplitudes * (shrink**2 if like_sigma else 1)  # keeps the slope at low frequencies
        each = surprises(axis, evidence)
        if like_sigma and len(poles) > 1:
            # Sharp poles beside bands are common in a self-energy, so only the others can speak for levels.
            each = each[~is_level & (masses < masses.max())]
        whole = Sketch(axis, poles * shrink, masses, widths * shrink, is_level, like_sigma, float(each.sum()))
        return whole.only(np.argsort(poles))

    @cached_property
    def as_mott_insulator(self) -> list[Outline]:
        """Its pole and its Hubbard bands, if a narrow peak near 0 dominates a self-energy.

        The mass of that peak is U²/4. The bands lie beyond ±U/2 and are faint, so that noise hides or
        misplaces them. So they are put where the peak alone says.
        """
        heaviest = self.masses.argmax()
        reach = USUAL_WIDTH * np.sqrt(self.masses[heaviest])
        if not self.like_sigma or max(abs(self.poles[heaviest]), 2 * self.widths[heaviest]) > reach:
            return []
        peak = self.only(np.abs(self.poles - self.poles[heaviest]) < reach).outline
        half_u, sides = np.sqrt(peak.mass), [-1, 1] if self.axis.mirror == "none" else [1]
        mass = max(self.masses.sum() - peak.mass, HUBBARD_SHARE * peak.mass) / len(sides)
        distance = HUBBARD_DISTANCE * half_u
        # A Lorentzian that is cut off at U/2 has a variance of about γ U/2.
        pole = Outline(peak.mass, peak.centre, peak.width**2 / half_u)
        return [pole, *(Outline(mass, side * distance, USUAL_WIDTH * distance) for side in sides)]

    def only(self, chosen: Array) -> "Sketch":
        poles, masses, widths, is_level = (
            a[chosen] for a in (self.poles, self.masses, self.widths, self.is_level)
        )
        return Sketch(self.axis, poles, masses, widths, is_level, self.like_sigma, self.surprise)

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
        outline = Outline.of(near.poles, near.masses, narrowest := near.widths.min())
        if self.like_sigma:
            # Noise puts heavy poles far out on one side. So each pole counts only as much as the data show
            # of it, and a band that reaches to both sides of 0 is expected halfway back towards 0.
            seen = Outline.of(near.poles, near.masses / np.hypot(near.poles, outline.scale / 2), narrowest)
            outline = Outline(outline.mass, seen.centre / len(near.sides()), seen.width)
        return outline if self.axis.mirror == "none" else replace(outline, centre=0.0, width=outline.scale)

    @property
    def dominance(self) -> float:
        """The share of the mass in the heaviest pole. On an even axis, its mirror image has half of it."""
        return float(self.masses.max() / self.masses.sum()) / (2 if self.axis.mirror == "even" else 1)

    @property
    def reach(self) -> float:
        """Where the main band ends."""
        return max(
            abs(self.main.centre) + BAND_REACH * self.main.width,
            2 * np.abs(self.poles[~self.is_remote]).max(),
        )

    @cached_property
    def lorentzians(self) -> list[Outline]:
        """Those that the poles stand for, if the outermost ones show their long tails."""
        outline = self.outline
        if self.axis.beta == np.inf or np.abs(self.poles - outline.centre).max() < LONG_TAILS * outline.width:
            return []
        if self.axis.mirror == "none":
            return find_lorentzians(self.poles, self.masses, self.axis.lowest)
        return find_lorentzians(
            np.append(self.poles, -self.poles), np.tile(self.masses / 2, 2), self.axis.lowest
        )

    @property
    def cutoff(self) -> float:
        if self.lorentzians:
            return FARTHEST_POLE * self.axis.highest
        farthest = max([np.abs(self.poles).max(), *(band.scale for band in self.as_mott_insulator)])
        return max(OVERSHOOT * self.reach, 2 * farthest)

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


def sketches_of(axis: Axis, entries: list[Sharpness], extent: float, like_sigma: bool) -> list[Sketch]:
    """An entry without a spectrum of its own borrows another's shape, and the data then empty it."""
    sketches = [Sketch.of(axis, entry, extent, like_sigma) for entry in entries]
    donor = next(sketch for sketch in sketches if len(sketch.poles))
    return [sketch if len(sketch.poles) else donor for sketch in sketches]
