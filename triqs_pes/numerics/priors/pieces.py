"""What all pieces of a model have in common.

A piece maps its coefficients to a positive measure on the real axis. The coefficients have independent
Gaussian priors about zero. Every method takes several sets of them at once, as (sets, coefficients).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ..linalg.hermitian import Array
from ..problem.axes import Mirror
from ..problem.likelihood import Functionals
from .grids import Outline

# From coefficients to the values (sets, functionals) and their Jacobian (sets, coefficients, functionals).
Linearisation: TypeAlias = Callable[[Array], tuple[Array, Array]]

WEIGHT_SPREAD = 2.0  # the prior standard deviation of the logarithm of a piece's mass
DIP_SPREAD = 1.5  # likewise, of the depth of a Fermi liquid's dip at ω = 0
LARGEST_EXPONENT = 25.0  # A wild trial step must not overflow.


@dataclass(frozen=True)
class Frame:
    """The scales that all models of one entry share."""

    main: Outline  # of the spectrum without its remote poles
    lowest: float  # the finest energy that the data see
    reach: float  # where the wings of the main band end
    cutoff: float  # where every piece ends
    mirror: Mirror
    dominance: float  # the share of the mass in the heaviest of the poles that describe the data

    def folded(self, poles: Array) -> Array:
        return np.abs(poles) if self.mirror == "positive" else poles


class Spreads(NamedTuple):
    """A coefficient has the prior variance fixed² + (amplitude × smooth)² + (roughness × fine)².

    The data measure a model's amplitude. They cannot measure its roughness, whose prior is exponential.
    So that is 0 in the most probable spectrum, and random in a draw. Roughness × fine never exceeds
    the `ceiling`.
    """

    fixed: Array
    smooth: Array
    fine: Array
    ceiling: Array

    @staticmethod
    def of(own: int, smooth: Array | None = None, fine: Array | None = None) -> "Spreads":
        """So many coefficients with a fixed variance of 1, and then those of a process."""
        count = own if smooth is None else own + len(smooth)
        spreads = Spreads(np.zeros(count), np.zeros(count), np.zeros(count), np.full(count, np.inf))
        spreads.fixed[:own] = 1
        if smooth is not None:
            spreads.smooth[own:] = smooth
        if fine is not None:
            spreads.fine[own:] = fine
        return spreads

    @staticmethod
    def joined(parts: list["Spreads"]) -> "Spreads":
        return parts[0] if len(parts) == 1 else Spreads(*map(np.concatenate, zip(*parts, strict=True)))

    def __call__(self, amplitude: float, roughness: float | Array = 0.0) -> Array:
        """The standard deviations."""
        fine = np.minimum(roughness * self.fine, self.ceiling)
        return np.sqrt(self.fixed**2 + (amplitude * self.smooth) ** 2 + fine**2)


class Piece(Protocol):
    spreads: Spreads

    def linearisation(self, functionals: Functionals) -> Linearisation: ...

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        """The masses (sets, grid) of triangles that reach from each point to its neighbours."""

    def outlines(self, coefficients: Array) -> list[Outline]:
        """What a grid must resolve, for a single set of coefficients."""


def cosines(angles: Array, count: int) -> Array:
    """cos(k × angles) for k from 1 to `count`, as rows. Powers of a phase take less time than cosines."""
    return np.cumprod(np.broadcast_to(np.exp(1j * angles), (count, len(angles))), axis=0).real


def safe_exp(exponent: Array) -> Array:
    return np.exp(np.minimum(exponent, LARGEST_EXPONENT))
