"""What a block's fit keeps, so that others as plausible can be drawn."""

from dataclasses import dataclass

from ..linalg.hermitian import Array
from ..problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Alternatives:
    """The models of one entry's continuum."""

    vector: Array
    weights: Array  # (models,)
    masses: Array  # (models, poles)


@dataclass(frozen=True, eq=False)
class Posterior:
    problem: Problem  # with the errors that the fit found
    alternatives: tuple[Alternatives, ...]  # none for sharp poles
