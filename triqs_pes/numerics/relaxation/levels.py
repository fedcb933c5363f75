"""The weight that lies in levels, by Occam's razor where a pole is not provably sharp.

A band shows itself by the poles that it needs: several, side by side and of comparable weight, as
the nodes of a quadrature are. Where the data ask for no such row, levels are the simpler account.
"""

import numpy as np

from ..linalg.hermitian import Array
from ..problem.axes import Axis
from ..problem.terms import Terms
from .sharpness import LEAST_SPACING, MOST_SPACING, SHARP_BELOW, Sharpness

# Widths are in units of a pole's distance from the lowest Matsubara frequency.
NARROW = 0.2  # Most nodes of a band could be wider than this without spoiling the fit.
NARROWEST_BAND = 0.12  # This is the width of a Hubbard band when U is four bandwidths.
USUAL_BAND = 0.35  # This is the width of a typical band.
CONVINCING = 1.5  # Levels need this much evidence: the sum over poles of log(USUAL_BAND / width).
# A peak with this share of the weight is no node, since even a skew band puts at most 3/4 into one.
DOMINANT = 0.78
MULTIPLET = 0.4  # A pole within this share of the distance from a peak to its satellite belongs to the peak.
APART = 15.0  # A satellite lies this many widths from its peak. The bands of a solid are seldom so far apart.
ACCOUNTED = 0.93  # The levels must hold this share of the weight, so that no band can hide in the rest.


def level_share(axis: Axis, fits: list[Sharpness], self_energy: bool, odds: float) -> float:
    """The share of the mass in levels, in the mean over a block's entries, given their prior log `odds`."""
    if odds + sum(surprises(axis, fit).sum() for fit in fits) <= CONVINCING:
        return 0.0
    return sum(_share(axis, fit.terms, fit, self_energy) for fit in fits) / len(fits)


def _dynamic_masses(axis: Axis, terms: Terms) -> Array:
    return np.where(axis.is_static(terms.poles), 0, terms.amplitudes)


def surprises(axis: Axis, evidence: Sharpness) -> Array:
    """The log evidence that each pole is a level, which it gains by being narrower than most bands."""
    terms = evidence.terms
    masses = _dynamic_masses(axis, terms)
    if not masses.any():
        return np.full(max(len(masses), 1), np.inf)
    distance = np.hypot(terms.poles, axis.lowest)
    # Twins tolerate any width, since one can make up for the other. But together they show their own.
    twins = _neighbours(terms, distance, LEAST_SPACING) * terms.amplitudes
    twins /= twins.sum(axis=1, keepdims=True)
    spread = np.sqrt((twins * (terms.poles - (twins @ terms.poles)[:, None]) ** 2).sum(axis=1))
    has_twin = (twins.diagonal() < DOMINANT) & (spread > 0)
    widths = np.where(has_twin, np.minimum(spread, evidence.widths), evidence.widths)
    each = twins.diagonal() * np.log(np.maximum(USUAL_BAND * distance / widths, 1))
    return each * (masses > (1 - ACCOUNTED) * masses.mean())


def _neighbours(terms: Terms, distance: Array, spacing: float) -> Array:
    """Which terms overlap with each, and lie within this share of its distance."""
    overlap = np.abs(terms.vectors.conj() @ terms.vectors.T)
    return np.abs(terms.poles[:, None] - terms.poles) < spacing * distance[:, None] * overlap


def _share(axis: Axis, terms: Terms, evidence: Sharpness, self_energy: bool) -> float:
    masses = _dynamic_masses(axis, terms)
    if not masses.any():
        return 1.0
    distance = np.hypot(terms.poles, axis.lowest)
    narrow = evidence.widths < NARROW * distance
    as_nodes = masses * np.minimum(evidence.slack / SHARP_BELOW, 1)  # Sharper poles count less.
    levels = evidence.sharp | _lone_peaks(terms, as_nodes, distance, narrow)
    if self_energy:  # Here a lone broad pole is more likely a Hubbard band than a satellite.
        levels &= (evidence.widths < NARROWEST_BAND * distance) | (np.abs(terms.poles) < axis.lowest)
    elif terms.vectors.shape[1] == 1:
        # A response has each excitation twice, at ±ω.
        for side in (terms.poles < 0, terms.poles > 0) if axis.boson else (masses > 0,):
            if side.any():
                levels[side] |= _peak_and_satellite(
                    terms.poles[side], masses[side], distance[side], narrow[side], levels[side]
                )
    return float(masses @ levels / masses.sum())


def _lone_peaks(terms: Terms, masses: Array, distance: Array, narrow: Array) -> Array:
    """Which terms form a narrow peak that dwarfs the other `masses` around it.

    Such a term fails to be sharp only because a twin or a faint neighbour could take its place.
    """
    twins, around = (_neighbours(terms, distance, spacing) for spacing in (LEAST_SPACING, MOST_SPACING))
    # Twins are no further apart than the data allow the peak to be wide.
    is_narrow = narrow | (twins @ masses > masses / DOMINANT)
    return is_narrow & (twins @ masses > DOMINANT * (around @ masses))


def _peak_and_satellite(poles: Array, masses: Array, distance: Array, narrow: Array, levels: Array) -> Array:
    """Which poles form a dominant narrow peak and its satellite, if with the `levels` they are nearly all.

    The data bound a satellite's width poorly, but they need just one pole for it.
    """
    weights, main = masses / masses.sum(), masses.argmax()
    offsets = np.abs(poles - poles[main])
    gap = offsets[weights > 1 - ACCOUNTED].max(initial=0)  # to the satellite
    peak, is_narrow = offsets == 0, narrow[main]
    if (multiplet := offsets <= MULTIPLET * gap).sum() > 1:
        shape = weights * multiplet / (weights @ multiplet)
        width = np.sqrt(shape @ (poles - shape @ poles) ** 2)
        if width < min(gap / APART, NARROW * distance[main]):
            peak, is_narrow = multiplet, True
    both = peak | (offsets == gap)
    return both & (is_narrow and weights @ peak > DOMINANT and weights @ (both | levels) > ACCOUNTED)
