"""One block's problem once everything about it is decided, with the reasons and the doubts."""

from dataclasses import dataclass, field

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.problem import Problem
from ..numerics.projection.scalar import Atoms


@dataclass
class Settled:
    """A complete problem, the projections of its probes, and how it came about."""

    problem: Problem
    vectors: Array
    atoms: list[Atoms]
    sign: float
    kind: str
    reasons: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
