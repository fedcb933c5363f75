"""The smooth models that compete for one entry, and their fits."""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array
from ..linalg.nonnegative import solve_nonnegative
from ..problem.axes import Axis
from ..problem.compression import System
from ..problem.terms import Terms
from .bands import Bands, adapted_grid
from .laplace import Fitted, Readout, fit_model
from .models import (
    AuxiliaryImpurity,
    DressedBand,
    Model,
    Moments,
    Prior,
    compact_wings,
    exponential_wings,
    gaussian_wings,
)

# Lengths and amplitudes are chosen on solved models of metals and insulators; the optima are flat.
SMOOTH = Prior("a smooth spectrum", Model, compact_wings, knee=0.0, length=3.0)
BROAD = Prior("broad bands", Model, compact_wings, knee=1.0, length=1.0, order=2.5)
DRESSED = Prior("a dressed band", DressedBand, exponential_wings, knee=0.25, length=2.0, hopping=0.5)
LIQUID_BAND = Prior(
    "a Fermi liquid's band", DressedBand, exponential_wings, knee=0.25, length=2.0, hopping=0.5, dip=0.5
)
LEVEL = Prior("a dressed level", DressedBand, exponential_wings, knee=0.25, length=2.0)
LIQUID = Prior("a Fermi liquid", Model, exponential_wings, knee=1.0, length=1.0, dip=1.0)
IMPURITY = Prior(
    "an auxiliary impurity",
    AuxiliaryImpurity,
    gaussian_wings,
    knee=0.25,
    length=2.0,
    amplitude=4.0,
    hopping=0.25,
)
# Those that suit most spectra come first, so that the others can be given up early.
OF_SELF_ENERGY = (LIQUID, IMPURITY, SMOOTH, DRESSED)
OF_ANY_FUNCTION = (SMOOTH, DRESSED, LIQUID_BAND, BROAD, LEVEL)

ACAUSAL_CHI2 = 1.0  # a model that no causal function matches this well owes its evidence to negative weight
HOPELESS = 20.0  # in log evidence below the best
REACH_IN_WIDTHS, REACH_OF_POLES = 7.0, 2.0  # where the densities end
OVERSHOOT = 1.5  # a band's edges or a level may lie this far beyond its self-energy's density
GRID_WIDTH = 1.5  # of the part of the grid that is uniform, in units of the spectrum's
CORE_SHARE = 0.75  # of the slope at ω = 0: the poles that make up this much are surely no artefact
CORE_SCALES = 4.0  # a pole this many times as far out as the rest is no part of their spectrum
LOCATED = 0.25  # of the highest frequency; a pole beyond may stand in for errors of the tail


@dataclass(frozen=True)
class Extent:
    """What a pole fit says of a spectrum as a whole."""

    moments: Moments
    reach: float  # of the densities
    static: float  # a boson's mass at exactly 0, which a continuum may or may not explain

    @property
    def band(self) -> Bands:
        moments = self.moments
        return Bands(
            np.array([moments.centre]), np.array([GRID_WIDTH * moments.width]), np.array([moments.mass])
        )

    @property
    def cutoff(self) -> float:
        return OVERSHOOT * self.reach


def extent_of(axis: Axis, terms: Terms, bad_tail: bool = False) -> Extent | None:
    """None if there is nothing but a constant or a static part. `bad_tail` is for a self-energy's."""
    static = axis.is_static(terms.poles)
    poles, masses = terms.poles[~static], terms.amplitudes[~static]
    if not masses.any():
        return None
    order = np.argsort(np.abs(poles))
    slopes = np.cumsum((masses / (poles**2 + axis.lowest**2))[order])
    core = abs(poles[order[np.searchsorted(slopes, CORE_SHARE * slopes[-1])]])
    limit = LOCATED * axis.highest
    if bad_tail:
        limit = min(limit, _core_reach(poles, masses, core))
    located = np.abs(poles) <= max(limit, REACH_OF_POLES * core)
    moments = Moments.of(poles[located], masses[located], axis.lowest / 2)
    reach = max(
        abs(moments.centre) + REACH_IN_WIDTHS * moments.width, REACH_OF_POLES * np.abs(poles[located]).max()
    )
    return Extent(moments, float(reach), float(terms.amplitudes[static].sum()))


def _core_reach(poles: Array, masses: Array, reach: float) -> float:
    """Widen the reach until no more of a self-energy's poles are near those within it."""
    while True:
        inside = np.abs(poles) <= reach
        energy = np.sqrt(np.average(poles[inside] ** 2, weights=masses[inside]) + masses[inside].sum())
        reach = max(reach, CORE_SCALES * float(energy))
        if np.array_equal(np.abs(poles) <= reach, inside):
            return reach


def make_candidates(axis: Axis, extent: Extent, priors: tuple[Prior, ...]) -> list[Fitted]:
    """With a static part and without one, where the pole fit has one."""
    grid = adapted_grid(extent.band, min(axis.lowest, extent.moments.width), extent.reach)
    return [
        Fitted.unfitted(prior.form(prior, extent.moments, grid, axis.lowest, static))
        for static in sorted({0.0, extent.static}, reverse=True)
        for prior in priors
    ]


def readout_of(system: System, extent: Extent, grid: Array) -> Readout:
    return Readout(system.kernel, grid, system.axis.lowest, extent.cutoff)


def fit_candidates(
    candidates: list[Fitted], readout: Readout, system: System, best: float = -np.inf
) -> list[Fitted]:
    """Those that have a chance against each other, and against a log evidence of `best`."""
    fitted = []
    for candidate in candidates:
        one = fit_model(candidate, readout, system.target[0], best - HOPELESS)
        if one.log_evidence >= best - HOPELESS and (
            one.model.ALWAYS_CAUSAL or _is_causal(one, readout, system)
        ):
            fitted.append(one)
            best = max(best, one.log_evidence)
    return [candidate for candidate in fitted if candidate.log_evidence >= best - HOPELESS]


def _is_causal(fitted: Fitted, readout: Readout, system: System) -> bool:
    kernel, equations = system.kernel(fitted.model.grid), readout.values(fitted.model, fitted.coefficients)
    return bool(((solve_nonnegative(kernel, equations) @ kernel - equations) ** 2).sum() < ACAUSAL_CHI2)
