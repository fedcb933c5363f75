"""Draws of a spectrum that is even in ω, as particle-hole symmetry or a real response makes it."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from .posterior import Alternatives

SYMMETRIC_BELOW = 0.01  # A fit is even within this χ² of its even part. Noise alone gives several units.
AT_ZERO = 1e-6  # A pole below this share of the lowest frequency is its own mirror image.


@dataclass(frozen=True)
class Half:
    """The poles at ω ≥ 0 of an even spectrum, each with the mass of its mirror image too."""

    system: System
    part: PoleSum
    alternatives: tuple[Alternatives, ...]

    def whole(self, poles: Array, masses: Array) -> tuple[Array, Array, Array]:
        """From the poles (draws, L) and masses of halves to those of whole spectra, and their widths."""
        outer = np.flatnonzero(poles.any(axis=0))[::-1]
        masses = masses * np.where(poles.any(axis=0), 0.5, 1)[:, None, None]
        widths = self.part.widths if self.part.is_continuous else np.zeros((poles.shape[1], 2))
        return (
            np.hstack([-poles[:, outer], poles]),
            np.hstack([masses[:, outer], masses]),
            np.vstack([widths[outer, ::-1], widths]),
        )


def half_of(system: System, part: PoleSum, alternatives: tuple[Alternatives, ...]) -> Half | None:
    """The half at ω ≥ 0 of the spectrum, or None unless it is even far within its noise."""
    poles = np.where(np.abs(part.poles) < AT_ZERO * system.axis.lowest, 0, part.poles)
    kept = poles >= 0
    if kept.all() and poles.any():  # times at T = 0 are blind to ω < 0, so the test below would pass
        return None
    shares = np.where(poles[kept] == 0, 1, 2)
    poles, masses = poles[kept], part.masses[kept] * shares[:, None, None]
    kernel = (system.kernel(poles) + system.kernel(-poles)) / 2
    if not masses.any() or system.chi2(kernel, masses) > SYMMETRIC_BELOW:
        return None
    problem = system.problem
    norm = None if problem.axis.boson else problem.norm
    return Half(
        System(replace(problem, axis=replace(problem.axis, mirror="even"), norm=norm)),
        replace(part, poles=poles, masses=masses, widths=part.widths[kept]),
        tuple(replace(entry, masses=entry.masses[:, kept] * shares) for entry in alternatives),
    )
