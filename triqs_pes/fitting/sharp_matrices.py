"""A short cut for matrices whose pencil shows levels, which spares them the fits of their entries."""

from dataclasses import replace

import numpy as np

from ..inputs.options import Options
from ..numerics.linalg.hermitian import dagger
from ..numerics.noise.ensemble import learn
from ..numerics.noise.weighting import LARGE_BLOCK
from ..numerics.problem.symmetry import Block
from ..numerics.relaxation.factored import GOOD_CHI2, MOST_CONVERGED, SharpShares
from ..numerics.relaxation.levels import NARROWEST_BAND
from .block_result import BlockResult, constant_result
from .large_blocks import Pencil, describe_sharpness, finish, first_pencil, is_exact, is_large
from .notes import Notes, reason
from .spectra import SHARP_SHARE, SHARP_SHARE_OF_SELF_ENERGY

# Measured on models: quasiparticles with satellites exceed both, and a Kondo peak stays far below.
# The other poles then follow the satellites well enough, where a continuum would take minutes.
MOSTLY_LEVELS = SharpShares(weight=0.3, low_energy=0.75)
WHITE_CHI2 = 1.3  # per row, of polished levels; more calls for the full method's models of the noise


def fit_as_levels(blocks: list[Block], options: Options) -> list[BlockResult] | None:
    """One result for all blocks, or None if they need the full method.

    Exact data split along every symmetry, but one pencil of the whole takes far less time than many
    small fits to the last digit.
    """
    if not _is_worth_trying(blocks, options):
        return None
    whole = _joined(blocks)
    learned = learn(whole.samples)
    exact = is_exact(learned, whole.samples)
    if len(blocks) > 1 and not exact:
        return None
    pencil = first_pencil(whole, learned, options)
    verdict = _verdict(pencil, exact, options)
    if verdict is None or pencil.notes.doubts or (pencil.acausal and not exact):
        return None
    result = finish(whole, pencil, pencil.solver.corrected() if exact else pencil.solver.polished(), verdict)
    most_chi2 = WHITE_CHI2 if result.pole_sum.masses.size <= MOST_CONVERGED else GOOD_CHI2
    return None if result.notes.doubts or (not exact and result.chi2 > most_chi2) else [result]


def _is_worth_trying(blocks: list[Block], options: Options) -> bool:
    samples = blocks[0].samples
    return (
        len(blocks[0].basis) >= LARGE_BLOCK
        and options.spectrum != "continuous"
        and options.pole_option is None
        and not samples.has_entry_errors
        and samples.real_share is None
        and not any(is_large(block) for block in blocks)
        and any(
            np.count_nonzero(block.basis) > 1 for block in blocks
        )  # a diagonal is as quick entry by entry
        and not all(constant_result(block, options) for block in blocks)
    )


def _verdict(pencil: Pencil, exact: bool, options: Options) -> Notes | None:
    """Why the poles are levels, or None if they may not be."""
    kind = pencil.constraints.kind
    if kind in ("green", "susceptibility"):
        shares, needed = pencil.solver.sharp_shares(), SHARP_SHARE
    else:
        shares, needed = pencil.solver.sharp_shares(widest=NARROWEST_BAND), SHARP_SHARE_OF_SELF_ENERGY
    mostly = shares.weight >= MOSTLY_LEVELS.weight and shares.low_energy >= MOSTLY_LEVELS.low_energy
    if options.spectrum == "discrete":
        return Notes() if exact or mostly else None
    finding = f"spectrum: discrete, because {describe_sharpness(shares)}"
    if shares.weight >= needed:
        return reason(finding)
    if mostly and kind == "green":
        return reason(f"{finding}; if the other poles stand for bands, pass spectrum='continuous'")
    return None


def _joined(blocks: list[Block]) -> Block:
    """In the user's basis."""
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
