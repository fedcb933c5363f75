"""Levels with a lifetime, whose transform is m / (z - x + iγ), and how to recognise them.

Their tails reach further than any other model's, and precise data see that.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array
from ..problem.likelihood import Functionals
from .grids import Outline
from .pieces import WEIGHT_SPREAD, Frame, Linearisation, Spreads, safe_exp

SHIFT_SPREAD = 0.1  # the prior standard deviation of the centre, over the distance of x - iγ from iπT
SAMPLES = 16  # imaginary frequencies, at which a sum of poles is compared with Lorentzians
SAMPLED = (0.125, 4.0)  # their range, in units of the typical distance of the poles from 0
MOST_LORENTZIANS = 5
RANK_GAP = 50.0  # between singular values of Loewner's matrix; those of a band fall more slowly
LEAST_WIDTH = 0.01  # over the distance from 0; a narrower Lorentzian is a level
MOST_PHASE = 0.3  # A residue with a larger phase is no Lorentzian's.


@dataclass(frozen=True)
class Lifetime:
    """The prior of a Lorentzian. The width of its outline is γ."""

    width_spread: float  # the standard deviation of the logarithm of γ


def find_lorentzians(poles: Array, masses: Array, lowest: float) -> list[Outline]:
    """The few Lorentzians that have the transform of these poles, if any do, from Loewner's pencil."""
    scale = float(np.exp(np.average(np.log(np.hypot(poles, lowest)), weights=masses)))
    z = 1j * np.geomspace(max(lowest, SAMPLED[0] * scale), SAMPLED[1] * scale, SAMPLES)
    g = (1 / (z[:, None] - poles)) @ masses
    gaps = z[::2, None] - z[1::2]
    loewner, shifted = ((f[::2, None] - f[1::2]) / gaps for f in (g, z * g))
    left, singular, right = np.linalg.svd(loewner)
    ratios = singular[:MOST_LORENTZIANS] / (
        singular[1 : MOST_LORENTZIANS + 1] + np.finfo(float).eps * singular[0]
    )
    count = int(ratios.argmax()) + 1
    found = np.linalg.eigvals(
        (left[:, :count].conj().T @ shifted @ right[:count].conj().T) / singular[:count, None]
    )
    if ratios.max() < RANK_GAP or not (-found.imag > LEAST_WIDTH * np.abs(found)).all():
        return []
    residues = np.linalg.lstsq(1 / (z[:, None] - found), g, rcond=None)[0]
    if np.abs(np.angle(residues)).max() > MOST_PHASE:
        return []
    return [Outline(m.real, x.real, -x.imag) for m, x in zip(residues, found, strict=True)]


class Lorentzian:
    """The functionals hold only within the cutoff. Two last coefficients are the weights that this misses."""

    def __init__(self, shape: Lifetime, outline: Outline, frame: Frame) -> None:
        self._shift, self._width_spread = (
            SHIFT_SPREAD * np.hypot(outline.centre, outline.width + frame.lowest),
            shape.width_spread,
        )
        self._outline, self._cutoff, self.spreads = outline, frame.cutoff, Spreads.of(5)

    def linearisation(self, functionals: Functionals) -> Linearisation:
        outline = self._outline
        missed = (
            outline.mass * outline.width / self._cutoff * functionals.kernel(np.array([-1, 1]) * self._cutoff)
        )

        def linearise(coefficients: Array) -> tuple[Array, Array]:
            mass, centre, width = self._parameters(coefficients)
            resolvent = 1 / (1j * (functionals.heights + width) - centre)
            g, slope = mass * resolvent, mass * resolvent**2
            own = np.stack(
                [WEIGHT_SPREAD * g, self._shift * slope, -1j * self._width_spread * width * slope],
                1,
            )
            jacobian = np.concatenate(
                [functionals.of_transform(own), np.tile(missed, (len(g), 1, 1))], axis=1
            )
            return jacobian[:, 0] / WEIGHT_SPREAD + coefficients[:, 3:] @ missed, jacobian

        return linearise

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        mass, centre, width = self._parameters(coefficients)
        x = (grid - centre) / width
        below = 1 / 2 + np.diff(x * np.arctan(x) - np.log1p(x**2) / 2) / np.diff(x) / np.pi
        return mass * np.maximum(np.diff(below, prepend=0, append=1), 0)

    def outlines(self, coefficients: Array) -> list[Outline]:
        return [Outline(*(value.item() for value in self._parameters(coefficients[None])))]

    def _parameters(self, coefficients: Array) -> tuple[Array, Array, Array]:
        outline = self._outline
        return (
            outline.mass * safe_exp(WEIGHT_SPREAD * coefficients[:, :1]),
            outline.centre + self._shift * coefficients[:, 1:2],
            outline.width * safe_exp(self._width_spread * coefficients[:, 2:3]),
        )
