"""From data to a `Fit`: split them into independent blocks, and take each through the method."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from ..errors import FitWarning, InputError
from ..inputs.options import Options
from ..inputs.validation import read_norm
from ..numerics.linalg.hermitian import Array
from ..numerics.linalg.threads import one_blas_thread
from ..numerics.problem.axes import Axis
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.samples import Samples, reduce_samples
from ..numerics.problem.symmetry import Block
from ..results.fit import Fit
from .block_result import BlockResult, constant_result
from .blocks import join, prefix, split
from .continuum import may_refine_noise, spread, with_refined_noise
from .judgement import judge
from .kinds import constrain, unconstrained
from .large_blocks import fit_large_block, is_large
from .mirror import symmetrised
from .overlap import inverse_overlap
from .poles import estimate
from .projection import project
from .runs import mean_and_deviations, with_errors_of_runs
from .sharp_matrices import fit_as_levels
from .spectra import relax, resume
from .stages import Constrained, Projected, Solved, Unresolved
from .tail import find_noise_and_tail
from .warm_start import check_start, start_for

# Another way on from the projection, given an earlier fit's parts. If it gives None, the method goes on.
Step: TypeAlias = Callable[[Projected, Options, list[PoleSum]], Solved | None]


def fit_block(block: Block, deviations: Array | None, options: Options, step: Step) -> BlockResult:
    """The method. `deviations` are those of several runs from their mean."""
    if is_large(block):
        return fit_large_block(block, deviations, options, single_step=step is not resume)
    reduced = reduce_samples(block.samples)
    start = start_for(options.start, block, reduced)

    def find_poles(constrained: Constrained) -> tuple[Projected, Solved | Unresolved]:
        projected = project(constrained, start.cutoff)
        resumed = step(projected, options, start.parts)
        return projected, resumed or relax(projected, estimate(projected, options), options)

    noisy, tail = find_noise_and_tail(reduced, start.errors, options, block.norm)
    if deviations is not None:
        noisy = with_errors_of_runs(noisy, block, deviations)
    constrained = constrain(noisy, options, block.norm, start.is_self_energy)
    projected, poles = find_poles(constrained)
    if may_refine_noise(noisy, projected):
        # Errors that are chosen under a wrong constraint would hide that it is wrong.
        guide = (
            find_poles(unconstrained(noisy, constrained)) if constrained.notes.doubts else (projected, poles)
        )
        if refined := with_refined_noise(noisy, *guide):
            noisy, constrained = refined, constrain(refined, options, block.norm, start.is_self_energy)
            projected, poles = find_poles(constrained)
    solved = symmetrised(spread(projected, poles) if isinstance(poles, Unresolved) else poles, options)
    return judge(block, noisy, constrained, solved, tail, options)


def fit_data(axis: Axis, data: Array, options: Options, step: Step = resume) -> Fit:
    """Validate and fit. Doubts are recorded in the fit; `announce` turns them into warnings."""
    samples, deviations = mean_and_deviations(axis, data, options)
    check_start(options.start, samples)
    results, leftover = _fit_blocks(samples, deviations, options, step)
    if (weight := inverse_overlap(results, options)) is not None:
        why = "kind: green, because the total weight is the inverse of an overlap of normalised orbitals"
        samples = replace(samples, notes=(*samples.notes, why))
        options = replace(options, kind="green", norm=weight)
        results, leftover = _fit_blocks(samples, deviations, options, step)
    return join(samples, data.shape[2 if options.samples else 1 :], options, results, leftover)


def _fit_blocks(
    samples: Samples, deviations: Array | None, options: Options, step: Step
) -> tuple[list[BlockResult], Array]:
    """The results, and the constant that they leave over."""
    blocks, leftover = split(samples, read_norm(options.norm, samples.size, samples.axis.boson), options)
    results = []
    with one_blas_thread():
        if step is resume and deviations is None and (levels := fit_as_levels(blocks, options)):
            return levels, leftover
        for block in blocks:
            try:
                results.append(constant_result(block, options) or fit_block(block, deviations, options, step))
            except InputError as fault:
                raise InputError(f"{prefix(block.basis)}{fault}") from None
    return results, leftover


def announce(fit: Fit) -> Fit:
    for doubt in fit.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return fit
