"""Step 1 for one block: project its entries onto the causal functions, within the cutoff that they need."""

from dataclasses import replace

import numpy as np

from ..numerics.problem.problem import Problem
from ..numerics.problem.terms import Terms
from .stages import Constrained, Projected

INSIGNIFICANT_CHI2 = 25.0  # five standard deviations


def project(constrained: Constrained, earlier_cutoff: float) -> Projected:
    cutoff, entries = constrained.tests.least_cutoff(constrained.problem, earlier_cutoff)
    problem = _symmetrised(replace(constrained.problem, cutoff=cutoff), entries[0])
    return Projected(problem, constrained.kind, constrained.tests.vectors, entries)


def _symmetrised(problem: Problem, projection: Terms) -> Problem:
    """A bosonic function that is real within its noise has an odd spectrum: keep it exactly so."""
    odd_rule = problem.norm is None or not problem.norm.any()
    if not (problem.axis.boson and problem.axis.domain == "frequency" and problem.size == 1 and odd_rule):
        return problem
    imaginary = np.zeros(len(problem.values))
    imaginary[1::2] = (projection.amplitudes @ problem.axis.kernel(projection.poles))[1::2]
    if (problem.whiten(imaginary) ** 2).sum() >= INSIGNIFICANT_CHI2:
        return problem
    values = problem.values.copy()
    values[1::2] = 0
    return replace(problem, values=values)
