"""What each step of the method hands to the next. The notes are that step's own."""

from dataclasses import dataclass

from ..numerics.continuum.errors import FirstErrors
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.compression import System
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.problem.terms import Terms
from ..numerics.projection.constraint_tests import ConstraintTests
from ..numerics.relaxation.sharpness import Sharpness
from ..numerics.uncertainty.posterior import Alternatives
from .notes import Notes


@dataclass(frozen=True)
class WithNoise:
    """A problem with its errors, and as yet no constraint."""

    problem: Problem
    tests: ConstraintTests
    sign: float  # by which the data were multiplied to be causal
    errors: FirstErrors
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

    @property
    def may_be_self_energy(self) -> bool:
        """Without its constant, a self-energy cannot be told from a hybridisation."""
        axis = self.problem.axis
        return self.kind in ("self_energy", "hybridization") and not axis.boson


@dataclass(frozen=True)
class EntryPoles:
    """The relaxed poles of one entry."""

    system: System
    terms: Terms
    sharpness: Sharpness


@dataclass(frozen=True)
class Solved:
    """A spectrum, and the problem with the cutoff and the errors that it was fitted under."""

    problem: Problem
    pole_sum: PoleSum
    notes: Notes
    alternatives: tuple[Alternatives, ...] = ()  # of each entry of a continuum


@dataclass(frozen=True)
class Unresolved:
    """Poles that do not prove to be levels, and so stand for a continuum."""

    entries: list[EntryPoles]
    notes: Notes
