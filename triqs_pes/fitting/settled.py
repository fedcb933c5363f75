"""One block's problem once everything about it is decided, with the reasons and the doubts."""

from dataclasses import dataclass, field

from ..numerics.hermitian import Array
from ..numerics.nonnegative import Atoms
from ..numerics.problem import Problem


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
