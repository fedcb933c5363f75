"""Other sums of poles as plausible as one block's fit."""

from dataclasses import replace

import numpy as np

from ..continuum.mixture import mixtures_for
from ..linalg.hermitian import Array, to_coordinates, to_matrices, traces
from ..problem.compression import System
from ..problem.mirror import folded, unfolded
from ..problem.pole_sum import PoleSum
from ..problem.problem import Problem
from ..projection.sum_rule import enforce_sum_rule
from .continua import draw_masses
from .posterior import Posterior
from .splitting import draw_levels


def draw_parts(part: PoleSum, posterior: Posterior, count: int, rng: np.random.Generator) -> list[PoleSum]:
    """Each is causal, keeps the sum rule, and differs from `part` on the data by about their noise."""
    mirror = posterior.axis.mirror
    half = folded(part, mirror)
    problem = posterior.problem_of(half)
    if not half.masses.any():
        poles, masses = half.poles[None], np.broadcast_to(half.masses, (count, *half.masses.shape))
    elif half.is_continuous:
        mixtures = posterior.mixtures or mixtures_for(problem)
        poles, masses = half.poles[None], draw_masses(System(problem), half, mixtures, count, rng)
    else:
        poles, masses = draw_levels(System(problem), half, count, rng)
    widths = half.widths if half.is_continuous else np.zeros((poles.shape[1], 2))
    masses = _with_sum_rule(problem, poles, masses)
    terms = _draw_free_terms(problem, half, poles, masses, rng)
    present = (traces(masses) > 0) | (widths[:, 0] > 0)
    poles = np.broadcast_to(poles, present.shape)
    drawn = [
        replace(half, poles=poles[i, kept], masses=masses[i, kept], widths=widths[kept]).with_terms(terms[i])
        for i, kept in enumerate(present)
    ]
    return [unfolded(one, mirror) for one in drawn]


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
    problem: Problem, part: PoleSum, poles: Array, masses: Array, rng: np.random.Generator
) -> list[dict[str, Array]]:
    """For each draw, the terms that make up for the change of its poles, within their own errors."""
    if not problem.free:
        return [{}] * len(masses)
    kernel = problem.axis.kernel(poles.ravel()).reshape(*poles.shape, len(problem.values))
    coordinates = np.ascontiguousarray(to_coordinates(masses, problem.components).transpose(2, 0, 1))
    rows, changes = problem.axis.term_rows(problem.free), []
    for sigma, values, drawn in zip(problem.sigma.T, problem.values.T, coordinates, strict=True):
        directions, triangle = np.linalg.qr(replace(problem, sigma=sigma[:, None]).whiten(rows).T)
        seen = directions.T if problem.decorrelate is None else directions.T @ problem.decorrelate
        found = (seen / sigma @ values - (drawn[:, None] @ (kernel @ (seen / sigma).T))[:, 0]).T
        changes.append(np.linalg.solve(triangle, found + rng.normal(size=found.shape)))
    fitted = {"constant": part.constant, "slope": 0, "damping": part.damping}
    return [
        {term: fitted[term] + change for term, change in zip(problem.free, draw, strict=True)}
        for draw in to_matrices(np.transpose(changes), problem.components)
    ]
