"""From a spectrum that was fitted on a mirrored axis to the whole one."""

from dataclasses import replace

import numpy as np

from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import Mirror
from ...numerics.problem.pole_sum import PoleSum
from ...numerics.uncertainty.posterior import Alternatives


def unfolded(found: PoleSum, mirror: Mirror) -> PoleSum:
    if mirror == "none":
        return found
    if found.is_continuous:
        poles, masses = _on_grid(found, found.masses, mirror)
        widths = found.widths[found.poles > 0] if mirror == "positive" else found.widths
        # The first triangle of a one-sided spectrum must not reach below 0.
        return replace(
            found,
            poles=poles,
            masses=masses,
            widths=np.minimum(widths, poles[:, None]) if mirror == "positive" else widths,
        )
    poles, masses = np.abs(found.poles), found.masses
    if not found.is_factored:  # a pole and its image may both have mass
        poles, owner = np.unique(poles, return_inverse=True)
        masses = np.tensordot(np.arange(len(poles))[:, None] == owner, masses, 1)
    if mirror == "even":
        paired = poles > 0
        masses = (masses.T * np.where(paired, 0.5, 1) ** (0.5 if found.is_factored else 1)).T
        poles, masses = np.append(-poles[paired], poles), np.concatenate([masses[paired], masses])
    order = np.argsort(poles)
    return replace(found, poles=poles[order], masses=masses[order], widths=np.zeros((len(poles), 2)))


def unfolded_alternatives(
    found: PoleSum, entries: tuple[Alternatives, ...], mirror: Mirror
) -> tuple[Alternatives, ...]:
    if mirror == "none":
        return entries
    return tuple(replace(entry, masses=_on_grid(found, entry.masses.T, mirror)[1].T) for entry in entries)


def _on_grid(found: PoleSum, masses: Array, mirror: Mirror) -> tuple[Array, Array]:
    """A continuum's grid is symmetric, and a static part follows it."""
    images = np.arange(len(masses))
    images[~found.is_static] = images[~found.is_static][::-1]
    both = masses + masses[images]
    return (
        (found.poles, both / 2) if mirror == "even" else (found.poles[found.poles > 0], both[found.poles > 0])
    )
