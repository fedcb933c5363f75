"""Other sums of poles as plausible as one block's fit."""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array, positive_part, to_coordinates, traces
from ..noise.tail import tail_rows
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from ..problem.problem import Problem
from ..projection.sum_rule import enforce_sum_rule
from .continua import draw_masses
from .free_terms import blind_to, draw_terms
from .levels import draw_levels
from .mirror import half_of
from .posterior import Alternatives, Posterior


def draw_parts(part: PoleSum, posterior: Posterior, count: int, rng: np.random.Generator) -> list[PoleSum]:
    """Each is causal, keeps the sum rule, and differs from `part` on the data by about their noise."""
    problem = posterior.problem_of(part)
    tail = np.empty((0, len(problem.values)))
    if posterior.has_slope or part.damping is not None:
        tail = tail_rows(problem.axis)[[posterior.has_slope, part.damping is not None]]
    system = System(blind_to(problem, tail))
    half = half_of(system, part, posterior.alternatives)
    if half is None:
        poles, masses = _draw_spectra(system, part, posterior.alternatives, count, rng)
        widths = part.widths if part.is_continuous else np.zeros((poles.shape[1], 2))
    else:
        poles, masses, widths = half.whole(
            *_draw_spectra(half.system, half.part, half.alternatives, count, rng)
        )
    masses = _with_sum_rule(problem, poles, masses)
    constants, dampings = _draw_free_terms(problem, part, tail, poles, masses, rng)
    present = (traces(masses) > 0) | (widths[:, 0] > 0)
    poles = np.broadcast_to(poles, present.shape)
    return [
        replace(
            part,
            poles=poles[i, kept],
            masses=masses[i, kept],
            widths=widths[kept],
            constant=constants[i],
            damping=dampings[i],
        )
        for i, kept in enumerate(present)
    ]


def _draw_spectra(
    system: System,
    part: PoleSum,
    alternatives: tuple[Alternatives, ...],
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Poles (count, L), or (1, L) if the draws share them, and masses (count, L, k, k)."""
    if not part.masses.any():
        return part.poles[None], np.broadcast_to(part.masses, (count, *part.masses.shape))
    if part.is_continuous:
        return part.poles[None], draw_masses(system, part, alternatives, count, rng)
    return draw_levels(system, part, count, rng)


def _with_sum_rule(problem: Problem, poles: Array, masses: Array) -> Array:
    if problem.norm is None or not masses.any():
        return masses
    factors = problem.axis.residue_factor(poles.ravel()).reshape(poles.shape)
    factors = np.broadcast_to(factors, masses.shape[:2])
    if problem.size > 1:
        return np.array([enforce_sum_rule(f, m, problem.norm) for f, m in zip(factors, masses, strict=True)])
    # For numbers it is linear, and one by one it would take longer than the draws.
    residues = factors * masses[..., 0, 0].real
    total = np.maximum(np.abs(residues).sum(axis=1), np.finfo(float).tiny)
    change = (problem.norm.real.item() - residues.sum(axis=1)) / total
    return masses * (1 + np.sign(factors) * change[:, None])[..., None, None]


def _draw_free_terms(
    problem: Problem, part: PoleSum, tail: Array, poles: Array, masses: Array, rng: np.random.Generator
) -> tuple[Array, Array | list[None]]:
    """The constant and the damping of each draw. The rows of `tail` end with the damping's, if it has one."""
    count = len(masses)
    constants, terms = np.broadcast_to(part.constant, (count, *part.constant.shape)), tail
    if problem.has_constant:
        terms = np.vstack([problem.axis.constant_rows, tail])
    if not len(terms):
        return constants, [None] * count
    kernel = problem.axis.kernel(poles.ravel()).reshape(*poles.shape, len(problem.values))
    missing = problem.values - kernel.swapaxes(1, 2) @ to_coordinates(masses, problem.components)
    changes = draw_terms(problem, terms, missing, rng)
    if problem.has_constant:
        constants = constants + changes[0]
    return constants, [None] * count if part.damping is None else positive_part(part.damping + changes[-1])
