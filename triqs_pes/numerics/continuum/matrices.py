"""From the continua of a block's diagonal entries to the whole causal matrix."""

import numpy as np

from ..linalg.hermitian import Array, outer
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from .entropy import maximise_entropy

SHARED_PRIOR = 0.1  # of each entry's default model comes from the others, so that levels can mix them
LEAST_STATIC = 1e-3  # of the block's static mass is allowed along every entry
FLOOR = 1e-24  # of the mean mass, so that every mass has a logarithm


def matrix_continuum(system: System, like: PoleSum, vectors: Array, diagonal: Array) -> PoleSum:
    """At the poles of `like`, for a default model with these masses along these orthonormal vectors."""
    shares = np.where(like.is_static, LEAST_STATIC, SHARED_PRIOR)
    # A mass that was bent to fit may have underflowed in every entry.
    logs = np.log(np.maximum(diagonal + shares * diagonal.mean(axis=0), FLOOR * diagonal.mean()))
    solution = maximise_entropy(system, like.poles, np.tensordot(logs.T, outer(vectors, vectors), 1))
    return PoleSum.plain(like.poles, solution.masses, like.widths, like.boson, solution.converged)
