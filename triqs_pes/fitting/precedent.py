"""What the orbitals of a long diagonal, such as a band structure's, tell the next one.

They are one function, so they mostly share their kind, their noise, and whether they are levels or bands.
Each orbital still has to agree with its own data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.linalg.hermitian import Array
from .finishing.block_result import BlockResult

WITNESSES = 7  # So many orbitals make a precedent. Those of a d or an f shell are thus fitted independently.


@dataclass(frozen=True)
class Precedent:
    # The farthest pole of the last orbitals, if all were Green's functions with no further term.
    reach_of_green: float | None = None
    odds_of_levels: float = 0.0  # their logarithm
    errors: Array | None = None  # of each sample of the last orbital, as a first guess


def precedent_of(earlier: Sequence[BlockResult], size: int) -> Precedent:
    """For a block of this size, from the results of the blocks before it."""
    last = earlier[-WITNESSES:]
    if size > 1 or len(last) < WITNESSES or any(result.pole_sum.constant.size > 1 for result in last):
        return Precedent()
    bands = sum(result.pole_sum.is_continuous for result in last)
    odds = max(float(np.log((WITNESSES - bands + 1) / (bands + 1))), 0.0)
    errors, reach = np.sqrt(last[-1].variance.sum(axis=1)), None
    if all(map(_is_plain_green, last)):
        reach = max(float(np.abs(result.pole_sum.poles).max()) for result in last)
    return Precedent(reach, odds, errors if errors.all() else None)


def _is_plain_green(result: BlockResult) -> bool:
    if result.kind != "green" or result.posterior is None or result.notes.doubts:
        return False
    return result.has_sum_rule and not result.has_constant and not result.pole_sum.boson
