"""What an earlier fit of the same function tells a new one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.samples import Reduced, Samples
from ..numerics.problem.symmetry import Block
from ..numerics.projection.constraint_tests import CUTOFF_MARGIN
from ..results.access import parts_of, record_of
from ..results.fit import Fit

LEAST_OVERLAP = 0.1  # of an earlier block's basis; with 1% of its weight, it belongs to other orbitals


@dataclass(frozen=True)
class Start:
    """Guesses for one block. Each is checked against the new data before it is used."""

    parts: list[PoleSum] = field(default_factory=list)  # in the block's basis
    errors: Array | None = None
    cutoff: float = 0.0
    is_self_energy: bool = False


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


def start_for(earlier: Fit | None, block: Block, reduced: Reduced) -> Start:
    if earlier is None:
        return Start()
    parts, cutoff = [], 0.0
    for spectrum in parts_of(earlier):
        overlap = dagger(block.basis) @ spectrum.basis
        if len(spectrum.poles) and np.linalg.norm(overlap) > LEAST_OVERLAP:
            masses = spectrum.masses_in(overlap)
            parts.append(PoleSum.plain(spectrum.poles, masses, spectrum.widths, spectrum.boson))
            reach = np.abs(spectrum.poles) + spectrum.widths.mean(axis=1)
            cutoff = max(cutoff, reach.max() * (1 if spectrum.is_continuous else CUTOFF_MARGIN))
    is_self_energy = earlier.kind == "self_energy" and block.samples.axis.domain == "frequency"
    return Start(parts, _errors(record_of(earlier).diagonal, block, reduced), float(cutoff), is_self_energy)


def _errors(earlier: Samples, block: Block, reduced: Reduced) -> Array | None:
    axis = block.samples.axis
    if earlier.axis.domain != axis.domain or len(earlier.data) != len(axis.points):
        return None
    variance = np.asarray(earlier.error) ** 2 @ (np.abs(block.basis) ** 2).mean(axis=1)
    middles = np.cumsum(reduced.counts) - (reduced.counts + 1) // 2
    sigma = np.sqrt(variance[middles] / reduced.counts / axis.rows_per_point)
    return sigma if sigma.all() else None
