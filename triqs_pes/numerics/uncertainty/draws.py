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
from .posterior import Posterior


def draw_parts(part: PoleSum, posterior: Posterior, count: int, rng: np.random.Generator) -> list[PoleSum]:
    """Each is causal, keeps the sum rule, and differs from `part` on the data by about their noise."""
    problem = posterior.problem_of(part)
    tail = np.empty((0, len(problem.values)))
    if posterior.has_slope or part.damping is not None:
        tail = tail_rows(problem.axis)[[posterior.has_slope, part.damping is not None]]
    system = System(blind_to(problem, tail))
    if not part.masses.any():
        poles, masses = part.poles[None], np.broadcast_to(part.masses, (count, *part.masses.shape))
    elif part.is_continuous:
        poles, masses = part.poles[None], draw_masses(system, part, posterior.alternatives, count, rng)
    else:
        poles, masses = draw_levels(system, part, count, rng)
    masses = _with_sum_rule(problem, poles, masses)
    constants, dampings = _draw_free_terms(problem, part, tail, poles, masses, rng)
    if part.is_continuous:
        return [
            replace(part, masses=drawn, constant=constant, damping=damping)
            for drawn, constant, damping in zip(masses, constants, dampings, strict=True)
        ]
    poles, present = np.broadcast_to(poles, masses.shape[:2]), traces(masses) > 0
    widths = np.zeros((masses.shape[1], 2))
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
