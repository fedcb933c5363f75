"""From data to a `Fit`: split them into independent blocks, and take each through the method."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeAlias

from ..errors import FitWarning, InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.samples import reduce_samples
from ..numerics.problem.symmetry import Block
from ..results.fit import Fit
from .block_result import BlockResult, constant_result
from .blocks import join, prefix, split
from .judgement import judge
from .kinds import constrain
from .noise import find_noise
from .options import Options
from .poles import estimate
from .projection import project
from .spectra import relax_or_spread, resume
from .stages import Projected, Solved
from .validation import make_samples, read_norm
from .warm_start import check_start, start_for

# Another way on from the projection, given an earlier fit's parts. If it gives None, the method goes on.
Step: TypeAlias = Callable[[Projected, Options, list[PoleSum]], Solved | None]


def fit_block(block: Block, options: Options, step: Step) -> BlockResult:
    """The method."""
    reduced = reduce_samples(block.samples)
    start = start_for(options.start, block, reduced)

    noisy = find_noise(reduced, start.errors)
    constrained = constrain(noisy, reduced, options.kind, block.norm, start.is_self_energy)
    projected = project(constrained, start.cutoff)
    solved = step(projected, options, start.parts)
    if solved is None:
        poles = estimate(projected, options)
        solved = relax_or_spread(projected, poles, options)
    notes = noisy.notes + constrained.notes + solved.notes
    return judge(block, reduced.counts, constrained, solved, notes, options)


def fit_data(axis: Axis, data: Array, options: Options, step: Step = resume) -> Fit:
    """Validate and fit. Doubts are recorded in the fit; `announce` turns them into warnings."""
    samples = make_samples(axis, data, options)
    norm = read_norm(options.norm, samples.size, axis.boson)
    check_start(options.start, samples)
    blocks, leftover = split(samples, norm, options)
    results = []
    with one_blas_thread():
        for block in blocks:
            try:
                results.append(constant_result(block, options) or fit_block(block, options, step))
            except InputError as fault:
                raise InputError(f"{prefix(block.basis)}{fault}") from None
    return join(samples, data.shape[1:], options, results, leftover)


def announce(fit: Fit) -> Fit:
    for doubt in fit.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return fit


@cache
def _thread_controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ModuleNotFoundError:  # an install by CMake brings no dependencies; this one only saves time
        return None
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads slow these small matrices down, oversubscribe workers, and change the rounding."""
    controller = _thread_controller()
    return nullcontext() if controller is None else controller.limit(limits=1, user_api="blas")
