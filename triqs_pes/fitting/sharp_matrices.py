"""Short cuts for matrices whose pencil shows levels, which spare them the fits of their entries."""

from dataclasses import replace

import numpy as np

from ..numerics.linalg.hermitian import dagger
from ..numerics.noise.ensemble import learn
from ..numerics.noise.weighting import LARGE_BLOCK
from ..numerics.problem.compression import System
from ..numerics.problem.symmetry import Block
from ..numerics.relaxation.factored import SharpShares, Solver, solver_for
from ..numerics.relaxation.levels import NARROWEST_BAND
from ..numerics.relaxation.polishing import polish, weigh
from ..numerics.relaxation.selection import BEYOND_NOISE, Relaxed
from .block_result import BlockResult
from .large_blocks import describe_sharpness, fit_factored, is_exact, is_large
from .notes import Notes, reason
from .options import Options
from .spectra import SHARP_SHARE, SHARP_SHARE_OF_SELF_ENERGY
from .stages import Projected, Solved

# Exact data yield a dozen poles an orbital, which follow the satellites of sharp levels well enough.
MOSTLY_LEVELS = SharpShares(weight=0.5, low_energy=0.75)


def as_levels(projected: Projected, options: Options) -> Solved | None:
    """The polished pencil, if it fits within the noise and its poles are sharp or were asked for."""
    problem, notes = projected.problem, Notes()
    if problem.size < LARGE_BLOCK or not _leaves_a_choice(options):
        return None
    solver = solver_for(problem)
    if options.spectrum == "auto":
        shares, needed = _evidence(solver, projected.kind)
        if shares.weight < needed:
            return None
        notes = reason(f"spectrum: discrete, because {describe_sharpness(shares)}")
    found, system = solver.corrected(), System(problem)
    # With this goal, polishing ends once a step promises only a few percent of χ².
    relaxed = Relaxed(*polish(system, weigh(system, found.poles, found.factors), goal=0.0))
    if relaxed.terms.chi2 > BEYOND_NOISE * system.target.size:
        return None
    return Solved(problem, relaxed.pole_sum(problem.axis.boson), notes)


def as_exact_levels(blocks: list[Block], options: Options) -> list[BlockResult] | None:
    """One result for all blocks, if they make up a coupled matrix of exact data that is mostly levels.

    Exact data split along every symmetry, and many small fits to the last digit take longer than one pencil.
    """
    diagonal = all(np.count_nonzero(block.basis) == 1 for block in blocks)
    size, samples = len(blocks[0].basis), blocks[0].samples
    if size < LARGE_BLOCK or diagonal or samples.error is not None or not _leaves_a_choice(options):
        return None
    if any(is_large(block) for block in blocks):
        return None
    whole = _joined(blocks)
    if not (whole.samples.data != whole.samples.data[0]).any():
        return None
    learned = learn(whole.samples)
    if not is_exact(learned, whole.samples):
        return None
    result, solver = fit_factored(whole, learned, options)
    if result.notes.doubts or result.kind is None:
        return None
    if options.spectrum == "discrete":
        return [result]
    shares, needed = _evidence(solver, result.kind)
    finding = f"spectrum: discrete, because {describe_sharpness(shares)}"
    if shares.weight < needed:
        mostly = shares.weight >= MOSTLY_LEVELS.weight and shares.low_energy >= MOSTLY_LEVELS.low_energy
        if not (mostly and result.kind == "green"):
            return None
        finding += "; if the other poles stand for bands, pass spectrum='continuous'"
    return [replace(result, notes=result.notes + reason(finding))]


def _leaves_a_choice(options: Options) -> bool:
    return options.spectrum != "continuous" and options.pole_option is None


def _evidence(solver: Solver, kind: str) -> tuple[SharpShares, float]:
    """With the share of the weight that makes this kind discrete."""
    if kind in ("green", "susceptibility"):
        return solver.sharp_shares(), SHARP_SHARE
    return solver.sharp_shares(widest=NARROWEST_BAND), SHARP_SHARE_OF_SELF_ENERGY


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
