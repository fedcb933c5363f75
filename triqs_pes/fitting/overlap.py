"""Recognise a Green's function in orbitals that are normalised but not orthogonal."""

import numpy as np

from ..inputs.options import Options
from ..numerics.linalg.hermitian import Array, dagger, hermitian_part
from .block_result import BlockResult
from .kinds import NEARLY


def inverse_overlap(results: list[BlockResult], options: Options) -> Array | None:
    """The total weight, if it is the inverse of a matrix with a unit diagonal and yet went unrecognised."""
    parts = [result.pole_sum for result in results]
    kinds = {result.kind for result in results}
    unknown = options.kind == "auto" and options.norm is None and not options.diagonal
    if not unknown or "hybridization" not in kinds or not kinds <= {"green", "hybridization"}:
        return None
    weight = sum(p.basis @ p.combine(np.ones((1, len(p.poles))))[0] @ dagger(p.basis) for p in parts)
    values, vectors = np.linalg.eigh(weight)
    if len(values) == 1 or values[0] <= 0 or np.abs(np.abs(vectors) ** 2 @ (1 / values) - 1).max() > NEARLY:
        return None
    return hermitian_part(np.asarray(weight))
