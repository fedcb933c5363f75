"""Evidence that a fitted pole is a sharp level, and not one node of a quadrature for a band.

χ² cannot tell the two apart, but the width that the data tolerate can. A node can be smeared as
far as its neighbours; a level cannot.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array, outer, to_coordinates
from ..linalg.qr import orthonormal
from ..problem.axes import Axis
from ..problem.compression import System
from ..problem.terms import Terms
from .polishing import Linearisation

SHARP_BELOW = 0.4  # tolerated width over the spacing of the poles; most nodes of a band tolerate more
LEAST_SPACING, MOST_SPACING = 0.1, 0.8  # in units of the pole's distance from the lowest frequency
DIFFERENCE_STEP = 1e-4  # relative; the fourth root of the rounding, as is best for a second derivative
DEVIATIONS = 2.0  # standard deviations by which a tolerated width may exceed the best one
LEAST_VISIBILITY = 1e-6  # in standard deviations, of a width as large as the distance; keeps widths finite
LEAST_OVERLAP = 1e-9  # likewise for the spacing of orthogonal terms


@dataclass(frozen=True)
class Sharpness:
    widths: Array  # the most that each term tolerates, at two standard deviations
    slack: Array  # that width over the spacing of the poles
    sharp: Array
    share: float  # of the mass that lies in sharp terms, the static part aside


def sharpness(system: System, terms: Terms) -> Sharpness:
    if len(terms) == 0:
        return Sharpness(np.empty(0), np.empty(0), np.empty(0, bool), 1.0)
    poles, vectors = terms.poles, terms.vectors
    distance = np.hypot(poles, system.axis.lowest)
    step = DIFFERENCE_STEP * distance
    curvature = (system.slope(poles + step) - system.slope(poles - step)) / (2 * step[:, None])
    bend = terms.amplitudes[:, None] * curvature / 2  # what a width adds, for each unit of its square
    effect = system.columns(to_coordinates(outer(vectors, vectors), system.components), bend)
    others = orthonormal(np.concatenate([terms.columns, Linearisation(system, terms).jacobian]).T)
    effect -= effect @ others @ others.T
    visibility = np.maximum(np.linalg.norm(effect, axis=1), LEAST_VISIBILITY / distance**2)
    widths = np.sqrt(np.clip(effect @ terms.residual / visibility + DEVIATIONS, 1, None) / visibility)

    slack = widths / spacings(system.axis, poles, vectors)
    sharp = slack < SHARP_BELOW
    dynamic = np.where(system.axis.is_static(poles), 0, terms.amplitudes)
    return Sharpness(widths, slack, sharp, float(dynamic @ sharp / dynamic.sum()) if dynamic.any() else 1.0)


def spacings(axis: Axis, poles: Array, vectors: Array) -> Array:
    """How far each term is from the next that overlaps with it, for vectors of unit length."""
    distance, poles = np.hypot(poles, axis.lowest), poles if axis.mirror == "none" else np.abs(poles)
    overlap = np.abs(vectors.conj() @ vectors.T) + LEAST_OVERLAP
    gaps = np.abs(poles[:, None] - poles) / overlap + np.diag(np.full(len(poles), np.inf))
    return np.clip(gaps.min(axis=1, initial=np.inf), LEAST_SPACING * distance, MOST_SPACING * distance)
