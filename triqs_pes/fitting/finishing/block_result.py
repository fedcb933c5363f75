"""The result of one block, by whichever route it was fitted."""

from dataclasses import dataclass

import numpy as np

from ...inputs.options import Options
from ...numerics.linalg.hermitian import Array, hermitian_part
from ...numerics.problem.pole_sum import PoleSum
from ...numerics.problem.symmetry import Block
from ...numerics.uncertainty.posterior import Posterior
from ..notes import Notes, doubt, reason

ROUNDING = 1e-15  # a few units in the last place


@dataclass(frozen=True)
class BlockResult:
    pole_sum: PoleSum  # with the block's basis, constant and sign
    variance: Array  # (n, d): what this block adds to that of each diagonal entry of the user's
    kind: str | None  # None for a block of zeros, which is of any kind
    has_sum_rule: bool
    chi2: float  # per row and component
    notes: Notes
    posterior: Posterior | None = None
    has_constant: bool = False
    slope: Array | None = None  # (d,): of the linear term left out of each diagonal entry of the user's


def without_poles(constant: Array, basis: Array, boson: bool) -> PoleSum:
    masses = np.empty((0, *constant.shape))
    return PoleSum(np.empty(0), masses, np.empty((0, 2)), True, constant, basis, boson)


def constant_result(block: Block, options: Options) -> BlockResult | None:
    """The result of a block whose data are a constant or zero, and None for any other."""
    data, axis = block.samples.data, block.samples.axis
    constant = hermitian_part(data[0]) if axis.domain == "frequency" else np.zeros_like(data[0])
    if np.abs(data - constant).max() > ROUNDING * np.abs(constant).max():
        return None
    what = "a constant" if constant.any() else "zero"
    notes = reason(f"no spectrum: the data are {what}")
    if options.kind == "green" or (block.norm is not None and block.norm.any()):
        notes += doubt(f"the data are {what}, so the sum rule cannot hold and was not imposed")
    elif options.kind == "susceptibility" and constant.any():
        notes += doubt("the data are a constant, which kind='susceptibility' does not have; it was kept")
    return BlockResult(
        without_poles(constant, block.basis, axis.boson),
        variance=np.zeros((len(data), len(block.basis))),
        kind="self_energy" if constant.any() else None,
        has_constant=bool(constant.any()),
        has_sum_rule=True,
        chi2=0.0,
        notes=notes,
    )
