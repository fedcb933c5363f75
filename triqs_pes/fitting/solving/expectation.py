"""What the user's prior expects of one block, and what became of it."""

from dataclasses import replace

import numpy as np

from ...inputs.options import Options
from ...numerics.linalg.hermitian import Array, dagger
from ...numerics.priors.rivals import EXPECTED, Expected
from ...numerics.problem.axes import Axis
from ..finishing.block_result import BlockResult
from ..notes import reason

LEAST_SHARE = 0.1  # of the evidence; a prior with less has lost


def with_prior_of_block(options: Options, basis: Array) -> Options:
    """The options, with the prior as matrices between the columns of `basis`, unless it is one curve."""
    if options.prior is None or options.prior[1].ndim == 1:
        return options
    omega, spectrum = options.prior
    applied = spectrum @ basis if spectrum.ndim == 3 else spectrum[..., None] * basis
    return replace(options, prior=(omega, dagger(basis) @ applied))


def expected_along(vector: Array, axis: Axis, options: Options) -> Expected:
    """The density of mass that a block's prior expects of the entry v^† G v."""
    if options.prior is None:
        return None
    omega, spectrum = options.prior
    density = spectrum if spectrum.ndim == 1 else np.maximum((spectrum @ vector @ vector.conj()).real, 0)
    if axis.boson:  # whose mass is its spectrum over the frequency
        omega, density = omega[omega != 0], density[omega != 0] / np.abs(omega[omega != 0])
    return (omega, density) if density.any() else None


def with_prior_described(result: BlockResult, options: Options) -> BlockResult:
    if options.prior is None or not len(result.pole_sum.poles):
        return result
    mixtures = () if result.posterior is None else result.posterior.mixtures
    if not mixtures:
        fate = "it lost to sharp levels, and does not shape the result"
    elif (share := np.mean([mixture.share(EXPECTED) for mixture in mixtures])) < LEAST_SHARE:
        fate = "it lost to other models, and hardly shapes the result"
    elif result.notes.doubts:
        fate = f"it holds {share:.0%} of the result, but this fit is in doubt"
    else:
        fate = f"it agrees with the data, and holds {share:.0%} of the result"
    return replace(result, notes=result.notes + reason(f"prior: {fate}"))
