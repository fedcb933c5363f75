"""Other sums of poles as plausible as one block's fit."""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array, to_coordinates, to_matrices, traces
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from ..problem.problem import Problem
from ..projection.sum_rule import enforce_sum_rule
from .continua import draw_masses
from .levels import draw_levels
from .mirror import half_of
from .posterior import Alternatives, Posterior


def draw_parts(part: PoleSum, posterior: Posterior, count: int, rng: np.random.Generator) -> list[PoleSum]:
    """Each is causal, keeps the sum rule, and differs from `part` on the data by about their noise."""
    problem = posterior.problem_of(part)
    system = System(problem)
    half = half_of(system, part, posterior.alternatives)
    if half is None:
        poles, masses = _draw_spectra(system, part, posterior.alternatives, count, rng)
        widths = part.widths if part.is_continuous else np.zeros((poles.shape[1], 2))
    else:
        poles, masses, widths = half.whole(
            *_draw_spectra(half.system, half.part, half.alternatives, count, rng)
        )
    masses = _with_sum_rule(problem, poles, masses)
    terms = _draw_free_terms(problem, part, poles, masses, rng)
    present = (traces(masses) > 0) | (widths[:, 0] > 0)
    poles = np.broadcast_to(poles, present.shape)
    return [
        replace(part, poles=poles[i, kept], masses=masses[i, kept], widths=widths[kept]).with_terms(terms[i])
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
    problem: Problem, part: PoleSum, poles: Array, masses: Array, rng: np.random.Generator
) -> list[dict[str, Array]]:
    """For each draw, the terms that make up for the change of its poles, within their own errors."""
    if not problem.free:
        return [{}] * len(masses)
    kernel = problem.axis.kernel(poles.ravel()).reshape(*poles.shape, len(problem.values))
    missing = problem.values - kernel.swapaxes(1, 2) @ to_coordinates(masses, problem.components)
    rows, changes = problem.axis.term_rows(problem.free), []
    for sigma, values in zip(problem.sigma.T, missing.T, strict=True):
        directions, triangle = np.linalg.qr(replace(problem, sigma=sigma[:, None]).whiten(rows).T)
        seen = directions.T if problem.decorrelate is None else directions.T @ problem.decorrelate
        found = (seen / sigma) @ values
        changes.append(np.linalg.solve(triangle, found + rng.normal(size=found.shape)))
    fitted = {"constant": part.constant, "slope": 0, "damping": part.damping}
    return [
        {term: fitted[term] + change for term, change in zip(problem.free, draw, strict=True)}
        for draw in to_matrices(np.transpose(changes), problem.components)
    ]
