"""What an earlier fit of the same function tells a new one."""

from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.samples import Samples
from ..numerics.problem.symmetry import Block
from ..numerics.uncertainty.posterior import Posterior
from ..results.access import parts_of, record_of
from ..results.fit import Fit

LEAST_SHARED_BASIS = 0.1  # of an earlier block's basis; with 1% of its weight, it belongs to other orbitals


@dataclass(frozen=True)
class Start:
    """Guesses for one block, which save time."""

    parts: list[PoleSum] = field(default_factory=list)  # in the block's basis
    errors: Array | None = None  # of each sample
    posterior: Posterior | None = None  # of an earlier block of the same orbitals, on the same points
    chi2: float = 0.0  # of that fit, for each row


def check_start(earlier: Any, samples: Samples) -> None:
    if earlier is None:
        return
    if not isinstance(earlier, Fit):
        raise InputError(f"start is a {type(earlier).__name__}; pass an earlier fit of the same function")
    diagonal = record_of(earlier).diagonal
    if diagonal.size != samples.size or diagonal.axis.boson != samples.axis.boson:
        raise InputError(
            "start has another size or statistic than the data; pass an earlier fit of the same function"
        )


def start_for(earlier: Fit, block: Block) -> Start:
    record, parts, posteriors = record_of(earlier), [], []
    for spectrum, posterior in zip_longest(parts_of(earlier), record.posteriors or ()):
        overlap = dagger(block.basis) @ spectrum.basis
        if len(spectrum.poles) and np.linalg.norm(overlap) > LEAST_SHARED_BASIS:
            masses = spectrum.masses_in(overlap)
            parts.append(PoleSum.plain(spectrum.poles, masses, spectrum.widths, spectrum.boson))
            posteriors.append(posterior if overlap.shape[0] == overlap.shape[1] else None)
    samples, axis = record.diagonal, block.samples.axis
    if samples.axis.domain != axis.domain or len(samples.data) < len(axis.points):
        return Start(parts)
    errors = np.sqrt(np.asarray(samples.error) ** 2 @ (np.abs(block.basis) ** 2).mean(axis=1))
    is_same = len(parts) == 1 and np.array_equal(samples.axis.points[: len(axis.points)], axis.points)
    guess = errors[: len(axis.points)] if errors.all() else None
    return Start(parts, guess, posteriors[0] if is_same else None, record.chi2)
