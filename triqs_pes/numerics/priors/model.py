"""A model of a scalar spectrum: a sum of pieces, each with a shape and a place."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ..linalg.hermitian import Array
from ..problem.likelihood import Functionals
from .dressed import DressedBand, Dressing
from .edged import EdgedBand, Edges
from .expected import ExpectedSpectrum, Tabulated
from .grids import Outline
from .lorentzians import Lifetime, Lorentzian
from .peaks import Peaks, StaticPart
from .pieces import Frame, Linearisation, Piece, Spreads
from .shapes import SHAPES, Shape
from .winged import WingedBand, Wings

KEPT_MODELS = 32  # more than one entry has

Placed: TypeAlias = tuple[str, Outline]  # the name of a shape, and where its prior is centred


@dataclass(frozen=True, slots=True)
class Plan:
    """All that defines a model, in a few numbers."""

    name: str
    frame: Frame
    pieces: tuple[Placed, ...]
    price: float = 0.0  # minus the logarithm of the model's prior probability
    most_lead: float = np.inf  # a bound on its log evidence, above that of the best model without a bound

    @property
    def has_static_part(self) -> bool:
        return any(shape == "static part" for shape, _ in self.pieces)


class Model:
    """It acts as one piece, whose coefficients are those of its pieces in turn."""

    def __init__(self, plan: Plan) -> None:
        self._pieces: list[Piece] = []
        for name in dict.fromkeys(name for name, _ in plan.pieces):
            self._pieces += _pieces(
                SHAPES[name], [o for other, o in plan.pieces if other == name], plan.frame
            )
        self.spreads = Spreads.joined([piece.spreads for piece in self._pieces])
        ends = np.cumsum([0, *(len(piece.spreads.fixed) for piece in self._pieces)])
        self._parts = list(zip(self._pieces, map(slice, ends, ends[1:]), strict=True))

    def linearisation(self, functionals: Functionals) -> Linearisation:
        each = [(piece.linearisation(functionals), own) for piece, own in self._parts]

        def linearise(coefficients: Array) -> tuple[Array, Array]:
            values, jacobians = zip(*(one(coefficients[:, own]) for one, own in each), strict=True)
            return sum(values[1:], values[0]), np.concatenate(jacobians, axis=1)

        return linearise if len(each) > 1 else each[0][0]

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        return np.sum([piece.masses_on(grid, coefficients[:, own]) for piece, own in self._parts], axis=0)

    def static_mass(self, coefficients: Array) -> Array:
        """With the shape (sets, 1)."""
        masses = (
            piece.mass(coefficients[:, own]) for piece, own in self._parts if isinstance(piece, StaticPart)
        )
        return sum(masses, np.zeros((len(coefficients), 1)))

    def outlines(self, coefficients: Array) -> list[Outline]:
        return [outline for piece, own in self._parts for outline in piece.outlines(coefficients[own])]


@lru_cache(maxsize=KEPT_MODELS)
def model_of(plan: Plan) -> Model:
    """A fit needs each model several times, and its tables take as long as a few steps."""
    return Model(plan)


def _pieces(shape: Shape, outlines: list[Outline], frame: Frame) -> list[Piece]:
    if isinstance(shape, Wings):
        return [WingedBand(shape, outline, frame) for outline in outlines]
    if isinstance(shape, Edges):
        return [EdgedBand(shape, outline, frame) for outline in outlines]
    if isinstance(shape, Dressing):
        return [DressedBand(shape, outline, frame) for outline in outlines]
    if isinstance(shape, Lifetime):
        return [Lorentzian(shape, outline, frame) for outline in outlines]
    if isinstance(shape, Tabulated):
        return [ExpectedSpectrum(shape, outlines, frame)]
    return [StaticPart(outlines[0]) if shape.is_static else Peaks(outlines, frame)]
