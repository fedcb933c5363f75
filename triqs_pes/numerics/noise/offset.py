"""A static part of the wrong sign, as when too much of ⟨n⟩² was subtracted from a response.

No causal function has one, so it would pass for a slow error and distort the spectrum. It shows when the
errors shrink once a static part of the right sign is added.
"""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array, to_coordinates
from ..problem.problem import Problem
from .weighting import Errors, first_errors

UNEVEN = 1.5  # The error of the first point is so many times the typical one, if an offset has raised it.
# The factor by which some errors must shrink: if the noise is then white, and if it is correlated.
SHRINK_TO_WHITE, SHRINK_TO_CORRELATED = 2.0, 10.0
LEAST_SHARE = 1e-3  # of χ(0); a smaller offset moves no spectrum
NEAR_ZERO = 0.5  # in lowest frequencies; a projection's mass so near 0 may be static


def with_static_added(unweighed: Problem, errors: Errors, given: bool) -> tuple[Errors, Array, float] | None:
    """For data with such an offset: their errors once a static mass is added, that mass, and the offset."""
    axis, sigma = errors.problem.axis, errors.problem.row_sigma
    if not axis.has_static or errors.are_invisible:
        return None
    if not (errors.correlated or sigma[0] > UNEVEN * np.median(sigma)):
        return None
    total = float(
        np.mean([terms.amplitudes @ (np.abs(terms.poles) < axis.highest) for terms in errors.projections])
    )
    if min(_static_masses(errors)) > LEAST_SHARE * total:
        return None
    added = total * np.eye(unweighed.size)
    values = unweighed.values + np.outer(
        axis.kernel(np.zeros(1)), to_coordinates(added, unweighed.components)
    )
    shifted = first_errors(replace(unweighed, values=values), errors.counts, given)
    offset = total - min(_static_masses(shifted))
    shrinks = (sigma / shifted.problem.row_sigma).max()
    if offset < LEAST_SHARE * total or shrinks < (
        SHRINK_TO_CORRELATED if shifted.correlated else SHRINK_TO_WHITE
    ):
        return None
    return shifted, added, offset


def _static_masses(errors: Errors) -> list[float]:
    near = NEAR_ZERO * errors.problem.axis.lowest
    return [float(terms.amplitudes @ (np.abs(terms.poles) < near)) for terms in errors.projections]
