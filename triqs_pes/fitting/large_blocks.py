"""Fit a block of many orbitals as levels by its pencil, without ever holding a basis of all its components.

Only the solver differs from that of small blocks. The sign, the kind, the free terms and the sum rule come
from the same steps, applied to a few mixtures of the orbitals.
"""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.noise.ensemble import learn
from ..numerics.problem.mirror import unfolded
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.symmetry import (
    FEWEST_PENCIL_ORBITALS,
    MOST_CONTINUOUS_ORBITALS,
    MOST_SMALL_ORBITALS,
    Block,
)
from ..numerics.relaxation.factored import (
    GOOD_CHI2,
    MOST_CONVERGED,
    Equations,
    Solver,
    pole_sum_of,
    with_weight,
)
from .finishing.block_result import BlockResult
from .finishing.judgement import IMMATERIAL, judge_misfit, with_free_terms
from .notes import doubt
from .preparing.kinds import interpret
from .preparing.noise_model import describe_final_errors, weigh
from .solving.verdict import of_pencil
from .stages import Context
from .warm_start import Start

MIXTURES = 2  # enough to see every orbital, and the entries between them
UNEXPLAINED_ACAUSALITY = 8.0  # of the Pick matrix, in units of what white noise gives
WHITE_CHI2 = 1.3  # per row, of polished levels; more calls for the full method's models of the noise
ADVICE = "pass diagonal=True (--diagonal)"


def is_large(block: Block) -> bool:
    return block.samples.size > MOST_SMALL_ORBITALS


def check_options(block: Block, options: Options, single_step: bool) -> None:
    size, asked, limit = block.samples.size, options.pole_option, MOST_SMALL_ORBITALS
    if single_step:
        asked = "a single step of the method"
    elif options.spectrum == "continuous":
        asked, limit = "spectrum='continuous'", MOST_CONTINUOUS_ORBITALS
    if asked and size > limit:
        raise InputError(f"{asked} is limited to {limit} coupled orbitals, and there are {size}; {ADVICE}")


def suits_pencil(block: Block, options: Options) -> bool:
    """Whether the pencil should be tried first. It takes far less time than the fits of all entries."""
    samples = block.samples
    is_plain = not samples.has_entry_errors and samples.real_share is None
    wants_levels = options.spectrum != "continuous" and options.pole_option is None
    return wants_levels and (is_large(block) or (samples.size >= FEWEST_PENCIL_ORBITALS and is_plain))


def fit_by_pencil(
    block: Block, context: Context, options: Options, if_exact: bool = False
) -> BlockResult | None:
    """None if the block is small enough for the full method, and needs it."""
    small, deviations = _mixtures(block), context.deviations
    weighed = weigh(small, deviations, options, Start())
    if if_exact and (is_large(block) or not weighed.errors.are_invisible):
        return None
    interpreted = interpret(weighed, options, small.norm, context)
    stated, sign = interpreted.problem, weighed.sign
    problem = interpreted.unconstrained if interpreted.is_contradicted else stated
    samples = replace(block.samples, data=sign * block.samples.data, error=_errors(block, deviations))
    samples = replace(samples, axis=replace(samples.axis, seeks_static=stated.axis.seeks_static))
    learned = learn(samples, problem.free)

    norm = None
    if stated.norm is not None:
        norm = learned.unmixed(
            sign * block.norm if block.norm is not None else stated.norm[0, 0] * np.eye(samples.size)
        )
    solver = Solver(Equations(learned.ensemble), None if interpreted.is_contradicted else norm)
    acausal = solver.first.acausality > UNEXPLAINED_ACAUSALITY
    if acausal:  # errors that are smooth along the axis show in no residual, but do in the Pick matrix
        learned = learned.with_errors_times(2 * solver.first.acausality / UNEXPLAINED_ACAUSALITY)
        solver = Solver(Equations(learned.ensemble), None if interpreted.is_contradicted else norm)
    exact, must = weighed.errors.are_invisible, is_large(block)
    verdict = of_pencil(solver, interpreted, options, must)
    if verdict is None or (acausal and not (exact or must)):
        return None

    found = solver.corrected() if exact or must else solver.polished()
    if norm is not None and interpreted.is_contradicted:
        found = with_weight(samples.axis, found, norm)
    ensemble = replace(learned.ensemble, free=stated.free)
    residual = ensemble.residual(found.poles, found.factors)
    chi2 = float(np.mean(np.abs(np.tensordot(ensemble.whitening(), residual, 1)) ** 2))
    misfit = judge_misfit(ensemble.axis, ensemble.rows, residual, chi2, True, weighed.errors.known, options)
    if (
        acausal
        and not misfit.doubts
        and np.linalg.norm(residual) > IMMATERIAL * np.linalg.norm(ensemble.rows)
    ):
        misfit = doubt(
            "the fit does not describe the data: they are not causal as a matrix, beyond their noise"
        )
    most_chi2 = WHITE_CHI2 if found.factors.size <= MOST_CONVERGED else GOOD_CHI2
    if not must and not interpreted.notes.doubts and (misfit.doubts or (not exact and chi2 > most_chi2)):
        return None
    part, terms = pole_sum_of(found, ensemble, learned.noise)
    mirror = stated.axis.mirror if options.symmetric or stated.axis.mirror == "positive" else "none"
    part = replace(unfolded(part, mirror), basis=block.basis, sign=sign)
    reasons = tuple(line for line in interpreted.notes.reasons if not line.startswith("symmetry"))
    notes = describe_final_errors(weighed.errors.problem, weighed.errors)
    notes += replace(interpreted.notes, reasons=reasons) + verdict + misfit
    variance = _diagonal_variance(part, block)
    result = BlockResult(part, variance, interpreted.kind, norm is not None, chi2, notes)
    return with_free_terms(result, ensemble.axis, terms)


def joined(blocks: list[Block]) -> Block:
    """All blocks as one, in the user's basis."""
    basis = np.hstack([block.basis for block in blocks])
    data = np.zeros((len(blocks[0].samples.data), *basis.shape), complex)
    norm, start = np.zeros(basis.shape, complex), 0
    for block in blocks:
        own = slice(start, start := start + block.samples.size)
        data[:, own, own] = block.samples.data
        norm[own, own] = 0 if block.norm is None else block.norm
    samples = replace(blocks[0].samples, data=basis @ data @ dagger(basis))
    return Block(
        np.eye(len(basis)), samples, None if blocks[0].norm is None else basis @ norm @ dagger(basis)
    )


def _mixtures(block: Block) -> Block:
    """The block between a few orthonormal mixtures of all its orbitals, which is causal if it is."""
    samples = block.samples
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(samples.size, MIXTURES)))[0]
    error = None if samples.error is None else np.sqrt((samples.error**2).mean(axis=(1, 2), keepdims=True))
    samples = replace(samples, data=mixing.T @ samples.data @ mixing, error=error, real_share=None)
    return Block(
        block.basis @ mixing, samples, None if block.norm is None else mixing.T @ block.norm @ mixing
    )


def _errors(block: Block, deviations: Array | None) -> Array | None:
    """Those given, or those of the runs: the many entries of a point make up for the few runs."""
    if deviations is None:
        return block.samples.error
    squares = sum(np.abs(dagger(block.basis) @ run @ block.basis) ** 2 for run in deviations)
    error = np.sqrt(np.mean(squares, axis=(1, 2), keepdims=True) / len(deviations))
    return np.maximum(error, error[error > 0].min()) if error.any() else None


def _diagonal_variance(part: PoleSum, block: Block) -> Array:
    assert part.noise is not None
    samples, shares = block.samples, np.abs(block.basis @ part.noise.mixing) ** 2
    by_point = part.noise.sigma[:, None] ** 2 * samples.axis.rows_per_point
    if samples.error is None:
        return by_point * ((shares @ part.noise.pattern) * shares).sum(axis=1)
    given = np.broadcast_to(samples.error, samples.data.shape)
    scale = by_point / (samples.error**2).mean(axis=(1, 2))[:, None]
    return scale * np.einsum("nii->ni", given) ** 2 @ np.abs(block.basis.T) ** 2
