"""A fit on a real mesh, where only what is sharper than that mesh is broadened.

Evaluating a whole self-energy at ω + iη would add η (1/Z - 1) to its scattering rate. But without any
broadening, a sharp level or a narrow peak may slip between two points, or be hit at its top.
"""

from dataclasses import replace

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.pole_sum import PoleSum
from ..objects.building import broadened

FULL_WIDTH = 2  # in steps of the mesh, at half the height; this is what a broadening by one step gives


def on_mesh(part: PoleSum, omega: Array) -> list[tuple[PoleSum, float]]:
    """Terms that add up to the part as the mesh can hold it, each with the η at which to evaluate it."""
    omega = np.unique(omega)
    step = float(broadened(omega, None)[0].imag)
    if not part.is_continuous or len(omega) < 2:
        return [(part, step)]
    is_level = (part.widths[:, 0] == 0) & ~part.is_static
    local_steps = np.interp(part.poles, omega, np.gradient(omega))
    narrow = _narrow_shares(part, local_steps)
    terms = [(replace(part, masses=(part.masses.T * (1 - narrow) * ~is_level).T), 0.0)]
    if is_level.any():
        terms.append((_share(part, 1.0 * is_level), step))
    if narrow.any():  # A triangle has no tails, which would reach into a gap or to ω = 0.
        widths = np.maximum(part.widths, FULL_WIDTH * local_steps[:, None])
        terms.append((_share(replace(part, widths=widths), narrow), 0.0))
    return terms


def _narrow_shares(part: PoleSum, steps: Array) -> Array:
    """The share of each mass that belongs to a peak which falls to half its height within one step."""
    grid = np.flatnonzero(part.widths[:, 0] > 0)
    grid = grid[np.argsort(part.poles[grid])]
    points, density = part.poles[grid], part.amplitudes[grid] / part.widths[grid].mean(axis=1)
    padded, shares = np.pad(density, 1), np.zeros(len(part.poles))
    for top in np.flatnonzero((density > padded[:-2]) & (density >= padded[2:])):
        step, offsets = steps[grid[top]], points - points[top]
        left, right = part.widths[grid[0], 0], part.widths[grid[-1], 1]
        ends = np.interp([-step, step], np.r_[offsets[0] - left, offsets, offsets[-1] + right], padded)
        near = np.abs(offsets) <= step
        foot = max(
            density[near & (offsets <= 0)].min(initial=ends[0]),
            density[near & (offsets >= 0)].min(initial=ends[1]),
        )
        if 2 * foot < density[top]:
            above = near & (density > foot)
            shares[grid[above]] = np.maximum(shares[grid[above]], 1 - foot / density[above])
    return shares


def _share(part: PoleSum, shares: Array) -> PoleSum:
    """These shares of the masses, without the constant and the damping."""
    some = shares > 0
    return replace(
        part,
        poles=part.poles[some],
        masses=(part.masses[some].T * shares[some]).T,
        widths=part.widths[some],
        constant=np.zeros_like(part.constant),
        damping=None,
    )
