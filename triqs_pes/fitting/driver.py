"""From data to a `Fit`: split them into independent blocks, and take each through the method."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np

from ..errors import FitWarning, InputError
from ..inputs.options import Options
from ..inputs.validation import read_norm
from ..numerics.linalg.hermitian import Array
from ..numerics.linalg.threads import one_blas_thread
from ..numerics.noise.dyson import usable_points
from ..numerics.problem.axes import Axis
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.symmetry import Block
from ..progress import progress
from ..results.fit import Fit
from .blocks import join, prefix, split
from .finishing.block_result import BlockResult, constant_result
from .finishing.judgement import judge
from .large_blocks import check_options, fit_by_pencil, joined, suits_pencil
from .precedent import precedent_of
from .preparing.kinds import DYSON_NOISE, by_precedent, interpret
from .preparing.mean_of_runs import mean_and_deviations
from .preparing.noise_model import weigh
from .preparing.overlap import has_overlap
from .solving.expectation import with_prior_described, with_prior_of_block
from .solving.projection import project, project_if_it_fits
from .solving.spectra import resume, solve
from .stages import Context, Projected, Solved
from .warm_start import Start, check_start, start_for

# Another way on from the projection, given an earlier fit's parts. If it gives None, the method goes on.
Step: TypeAlias = Callable[[Projected, Options, list[PoleSum]], Solved | None]


def fit_block(block: Block, context: Context, options: Options, step: Step) -> BlockResult:
    """Find the noise and the reading of one block, fit its spectrum, and judge the result."""
    options = with_prior_of_block(options, block.basis)
    start = (
        Start(errors=context.precedent.errors) if options.start is None else start_for(options.start, block)
    )
    weighed = weigh(block, context.deviations, options, start)
    projected = project_if_it_fits(by_precedent(weighed, options, block.norm, context))
    projected = projected or project(interpret(weighed, options, block.norm, context))
    solved = step(projected, options, start.parts) or solve(projected, options, start)
    return judge(block, projected.interpreted, solved, options)


def fit_data(axis: Axis, data: Array, options: Options, step: Step = resume) -> Fit:
    """Validate and fit. Doubts are recorded in the fit; `announce` turns them into warnings."""
    samples, deviations = mean_and_deviations(axis, data, options)
    check_start(options.start, samples)
    usable = samples.first(usable_points(samples))
    count, hint = len(usable.data), None
    if count < len(samples.data):
        hint = DYSON_NOISE
    elif options.start is not None and options.start.kind == "self_energy" and axis.domain == "frequency":
        hint = "the start is one"
    blocks, leftover = split(usable, read_norm(options.norm, samples.size, samples.axis.boson), options)
    with one_blas_thread():
        overlaps = cache(lambda: has_overlap(usable, options))
        context = Context(None if deviations is None else deviations[:, :count], hint, overlaps)
        results = [with_prior_described(one, options) for one in _fit_blocks(blocks, context, options, step)]
    return join(samples, data.shape[2 if options.samples else 1 :], options, results, leftover)


def _fit_blocks(blocks: list[Block], context: Context, options: Options, step: Step) -> list[BlockResult]:
    # Exact data split along every symmetry, but one pencil of the whole is far quicker than many small fits.
    is_mixed = len(blocks) > 1 and any(np.count_nonzero(block.basis) > 1 for block in blocks)
    if step is resume and is_mixed and not all(constant_result(block, options) for block in blocks):
        together = joined(blocks)
        if suits_pencil(together, options) and (
            result := fit_by_pencil(together, context, options, if_exact=True)
        ):
            return [result]
    results: list[BlockResult] = []
    for block in progress(blocks, "block"):
        context = replace(context, precedent=precedent_of(results, block.samples.size))
        try:
            check_options(block, options, single_step=step is not resume)
            result = constant_result(block, options)
            if result is None and step is resume and suits_pencil(block, options):
                result = fit_by_pencil(block, context, options)
            results.append(result or fit_block(block, context, options, step))
        except InputError as fault:
            raise InputError(f"{prefix(block.basis)}{fault}") from None
    return results


def announce(fit: Fit) -> Fit:
    for doubt in fit.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return fit
