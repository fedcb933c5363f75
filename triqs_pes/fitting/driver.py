"""From data to a `Fit`: split them into independent blocks, and take each through the method."""

import warnings
from collections.abc import Callable
from typing import TypeAlias

from ..errors import FitWarning, InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.linalg.threads import one_blas_thread
from ..numerics.problem.axes import Axis
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.samples import reduce_samples
from ..numerics.problem.symmetry import Block
from ..results.fit import Fit
from .block_result import BlockResult, constant_result
from .blocks import join, prefix, split
from .continuum import spread, with_refined_noise
from .judgement import judge
from .kinds import constrain
from .large_blocks import fit_large_block, is_large
from .notes import Notes
from .options import Options
from .poles import estimate
from .projection import project
from .runs import mean_and_deviations, with_errors_of_runs
from .spectra import relax, resume
from .stages import Constrained, Projected, Solved, Unresolved, WithNoise
from .tail import find_noise_and_tail
from .validation import read_norm
from .warm_start import check_start, start_for

# Another way on from the projection, given an earlier fit's parts. If it gives None, the method goes on.
Step: TypeAlias = Callable[[Projected, Options, list[PoleSum]], Solved | None]


def fit_block(block: Block, deviations: Array | None, options: Options, step: Step) -> BlockResult:
    """The method. `deviations` are those of several runs from their mean."""
    if is_large(block):
        return fit_large_block(block, deviations, options, single_step=step is not resume)
    reduced = reduce_samples(block.samples)
    start = start_for(options.start, block, reduced)

    def find_poles(noisy: WithNoise) -> tuple[Constrained, Projected, Solved | Unresolved]:
        constrained = constrain(noisy, options, block.norm, start.is_self_energy)
        projected = project(constrained, start.cutoff)
        poles = step(projected, options, start.parts) or relax(
            projected, estimate(projected, options), options
        )
        return constrained, projected, poles

    noisy, tail = find_noise_and_tail(reduced, start.errors, options, block.norm)
    if deviations is not None:
        noisy = with_errors_of_runs(noisy, block, deviations)
    constrained, projected, poles = find_poles(noisy)
    contradictions = constrained.notes.doubts  # which errors that are chosen under the constraints would hide
    if isinstance(poles, Unresolved) and (refined := with_refined_noise(noisy, projected, poles)):
        noisy = refined
        constrained, projected, poles = find_poles(noisy)
    solved = spread(noisy, projected, poles) if isinstance(poles, Unresolved) else poles
    notes = noisy.notes + Notes(constrained.notes.reasons, contradictions) + solved.notes
    return judge(block, reduced.counts, constrained, solved, tail, notes, options)


def fit_data(axis: Axis, data: Array, options: Options, step: Step = resume) -> Fit:
    """Validate and fit. Doubts are recorded in the fit; `announce` turns them into warnings."""
    samples, deviations = mean_and_deviations(axis, data, options)
    norm = read_norm(options.norm, samples.size, axis.boson)
    check_start(options.start, samples)
    blocks, leftover = split(samples, norm, options)
    results = []
    with one_blas_thread():
        for block in blocks:
            try:
                results.append(constant_result(block, options) or fit_block(block, deviations, options, step))
            except InputError as fault:
                raise InputError(f"{prefix(block.basis)}{fault}") from None
    return join(samples, data.shape[2 if options.samples else 1 :], options, results, leftover)


def announce(fit: Fit) -> Fit:
    for doubt in fit.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return fit
