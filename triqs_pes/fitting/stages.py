"""What each step of the method hands to the next. The notes are that step's own."""

from dataclasses import dataclass

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.problem.terms import Terms
from ..numerics.projection.constraint_tests import ConstraintTests
from .notes import Notes


@dataclass(frozen=True)
class WithNoise:
    """A problem with its errors, and as yet no constraint."""

    problem: Problem
    tests: ConstraintTests
    sign: float  # by which the data were multiplied to be causal
    notes: Notes


@dataclass(frozen=True)
class Constrained:
    """A problem with the constant and the sum rule of its kind."""

    problem: Problem
    tests: ConstraintTests
    sign: float
    kind: str
    notes: Notes


@dataclass(frozen=True)
class Projected:
    """A complete problem, and the causal projection of each of its entries."""

    problem: Problem
    kind: str
    vectors: Array  # one row for each entry
    entries: list[Terms]


@dataclass(frozen=True)
class Solved:
    """A spectrum, and the problem with the cutoff and the errors that it was fitted under."""

    problem: Problem
    pole_sum: PoleSum
    notes: Notes
