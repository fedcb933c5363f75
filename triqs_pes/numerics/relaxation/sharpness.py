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
from .polishing import Linearisation, Relaxed

SHARP_BELOW = 0.4  # A pole is sharp if the data limit its width to this share of the spacing of the poles.
# The spacing is clipped to these multiples of the pole's distance from the lowest frequency.
LEAST_SPACING, MOST_SPACING = 0.1, 0.8
DEVIATIONS = 2.0  # The tolerated width exceeds the best one by this many standard deviations.
LEAST_VISIBILITY = 1e-6  # This keeps the width finite for a pole that the data do not see.
LEAST_OVERLAP = 1e-9  # This keeps the spacing of orthogonal terms finite.


@dataclass(frozen=True)
class Sharpness:
    """Fitted terms, and how wide each could be."""

    relaxed: Relaxed
    widths: Array  # the most that each term tolerates, at two standard deviations
    slack: Array  # that width over the spacing of the poles
    sharp: Array
    share: float  # of the mass that lies in sharp terms, the static part aside

    @property
    def terms(self) -> Terms:
        return self.relaxed.terms


def sharpness(system: System, relaxed: Relaxed) -> Sharpness:
    """Find how wide each pole could be, when all other parameters may adjust to that."""
    terms = relaxed.terms
    if len(terms) == 0:
        return Sharpness(relaxed, np.empty(0), np.empty(0), np.empty(0, bool), 1.0)
    poles, vectors = terms.poles, terms.vectors
    distance = np.hypot(poles, system.axis.lowest)
    curvature = system.axis.derivative(system.slope, poles)
    bend = terms.amplitudes[:, None] * curvature / 2  # what a width adds, for each unit of its square
    effect = system.columns(to_coordinates(outer(vectors, vectors), system.components), bend)
    linearisation = Linearisation(system, terms)
    others = orthonormal(np.concatenate([terms.columns, linearisation.jacobian]).T)
    effect -= effect @ others @ others.T
    if vectors.shape[1] > 1:
        effect = _beyond_turning(system, terms, linearisation.tangents, effect, others)
    visibility = np.maximum(np.linalg.norm(effect, axis=1), LEAST_VISIBILITY / distance**2)
    widths = np.sqrt(np.clip(effect @ terms.residual / visibility + DEVIATIONS, 1, None) / visibility)

    slack = widths / spacings(system.axis, poles, vectors)
    sharp = slack < SHARP_BELOW
    dynamic = np.where(system.axis.is_static(poles), 0, terms.amplitudes)
    share = float(dynamic @ sharp / dynamic.sum()) if dynamic.any() else 1.0
    return Sharpness(relaxed, widths, slack, sharp, share)


def _beyond_turning(system: System, terms: Terms, tangents: Array, effects: Array, others: Array) -> Array:
    """What is left of the effects of the widths, if each term's vector v may turn across its width.

    So it does in a band of low rank. Turning at the rate u adds v u^† + u v^† at the kernel's slope, and
    u u^† at the kernel itself.
    """
    kernels, slopes, left = system.kernel(terms.poles), system.slope(terms.poles), []
    for vector, directions, kernel, slope, effect in zip(
        terms.vectors, tangents, kernels, slopes, effects, strict=True
    ):
        turns = system.columns(
            to_coordinates(outer(directions, vector), system.components), np.tile(slope, (len(directions), 1))
        )
        turns -= turns @ others @ others.T
        rate = np.linalg.lstsq(turns.T, effect, rcond=None)[0] @ directions
        square = system.columns(to_coordinates(outer(rate, rate)[None], system.components), kernel[None])
        own = orthonormal(np.vstack([turns, square - square @ others @ others.T]).T)
        left.append(effect - own @ (effect @ own))
    return np.array(left)


def spacings(axis: Axis, poles: Array, vectors: Array) -> Array:
    """How far each term is from the next that overlaps with it, for vectors of unit length."""
    distance, poles = np.hypot(poles, axis.lowest), poles if axis.mirror == "none" else np.abs(poles)
    overlap = np.abs(vectors.conj() @ vectors.T) + LEAST_OVERLAP
    gaps = np.abs(poles[:, None] - poles) / overlap + np.diag(np.full(len(poles), np.inf))
    return np.clip(gaps.min(axis=1, initial=np.inf), LEAST_SPACING * distance, MOST_SPACING * distance)
