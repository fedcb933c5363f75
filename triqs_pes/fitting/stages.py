"""What each step of the method hands to the next. Each adds its notes to those before."""

from collections.abc import Callable
from dataclasses import dataclass

from ..numerics.continuum.mixture import Mixture
from ..numerics.continuum.refitting import NoiseScales
from ..numerics.linalg.hermitian import Array
from ..numerics.noise.weighting import Errors
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.problem.terms import Terms
from ..numerics.readings.competition import Competition
from ..numerics.readings.search import ReadingSearch
from .notes import Notes
from .precedent import Precedent


@dataclass(frozen=True)
class Context:
    """What each block is told about the function as a whole."""

    deviations: Array | None  # of several runs from their mean
    hint: str | None  # a reason to take it for a self-energy
    # Whether its orbitals overlap, so that its weight is not the identity. It takes time to find out.
    overlaps: Callable[[], bool]
    precedent: Precedent = Precedent()


@dataclass(frozen=True)
class Weighed:
    """A problem with its errors. Every term that it may have is still free, and no sum rule holds."""

    problem: Problem
    errors: Errors
    sign: float  # by which the data were multiplied to be causal
    search: ReadingSearch
    notes: Notes
    added_static: Array | None = None  # what the data were given to be causal, and the result must lose
    is_inherited: bool = False  # whether its errors are those of an earlier fit, which suit these data too

    @property
    def competition(self) -> Competition:
        """That of its readings."""
        return self.search.competition(self.problem)


@dataclass(frozen=True)
class Interpreted:
    """A problem with the free terms, the sum rule, the symmetry and the cutoff of its best reading."""

    weighed: Weighed
    problem: Problem
    unconstrained: Problem  # as the data would be read if the user had stated nothing
    is_contradicted: bool  # whether they contradict a stated constant or sum rule
    kind: str
    notes: Notes
    odds_of_levels: float  # their logarithm, before this block's own data are seen

    @property
    def is_green(self) -> bool:
        """Whether it is a Green's function or a response, whose weights are no squared energies."""
        return self.kind in ("green", "susceptibility")

    @property
    def may_be_self_energy(self) -> bool:
        """Without its constant, a self-energy cannot be told from a hybridisation."""
        return self.kind in ("self_energy", "hybridization") and not self.problem.axis.boson

    @property
    def seen_share(self) -> float:
        """Of a self-energy's weight. The error of the total weight is what faint bands may hold unseen."""
        if not self.may_be_self_energy or self.problem.norm is not None:
            return 1.0
        best = self.weighed.competition.ranking[0]
        return abs(best.weights.sum()) / (abs(best.weights.sum()) + best.weight_errors.sum() or 1)


@dataclass(frozen=True)
class Projected:
    """A problem that a causal function can fit, and the projection of each of its entries."""

    interpreted: Interpreted
    problem: Problem
    vectors: Array  # one row for each entry
    entries: list[Terms]


@dataclass(frozen=True)
class Modelled:
    """A problem with the rival models of each of its entries."""

    problem: Problem
    mixtures: list[Mixture]
    scales: NoiseScales | None  # None if the errors are final


@dataclass(frozen=True)
class Solved:
    """A spectrum, and the problem with the cutoff and the errors that it was fitted under."""

    problem: Problem
    pole_sum: PoleSum
    notes: Notes
    mixtures: tuple[Mixture, ...] = ()  # of each entry of a continuum
