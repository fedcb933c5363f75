"""Draws of a continuum from the posterior of its rival models, by randomising and then optimising.

A draw picks a model by its weight. It then moves the centre of the prior at random, adds fresh noise to the
fit's values, and finds the most probable coefficients again. For a linear model that is an exact sample.
"""

from typing import NamedTuple

import numpy as np

from ...progress import progress
from ..continuum.bending import bend_to_fit
from ..continuum.laplace import ROUNDING, Rival
from ..continuum.matrices import MatrixSampler
from ..continuum.mixture import Mixture, likelihood_for, masses_at, points_on
from ..linalg.hermitian import Array
from ..priors.model import model_of
from ..priors.rivals import LEVELS
from ..problem.compression import System
from ..problem.likelihood import Likelihood
from ..problem.pole_sum import PoleSum
from ..relaxation.polishing import best_amplitudes, polish
from .roughness import mean_roughness
from .splitting import draw_levels

MAX_STEPS, SETTLING_STEPS = 12, 3  # Most draws take four. The last few only lead back to the data.
# Lengths in prior standard deviations: a step that is shorter is the last one, and a step that leaves a
# longer way back to the data is halved.
NEAR, MOST_CORRECTION = 0.5, 2.0
CHUNK = 100  # So many draws are optimised together, which keeps their Jacobians within the cache.


class _Luck(NamedTuple):
    """The random numbers by which each draw picks its model and moves the centre of that model's prior.

    All entries of a matrix use the same ones. Orbitals have bands and edges in common, so their true errors
    do not average out in a trace, as those of independent draws would.
    """

    quantiles: Array  # among the weights of the models
    roughness: Array  # (draws, 1), in units of its mean
    offsets: Array  # (draws, coefficients), in prior standard deviations

    @staticmethod
    def of(mixtures: tuple[Mixture, ...], count: int, rng: np.random.Generator) -> "_Luck":
        most = max(len(rival.coefficients) for mixture in mixtures for rival in mixture.rivals)
        # The models get their shares of the draws as exactly as can be, in a random order.
        quantiles = (rng.permutation(count) + rng.random()) / count
        return _Luck(quantiles, rng.exponential(size=(count, 1)), rng.normal(size=(count, most)))


def draw_masses(
    system: System, part: PoleSum, mixtures: tuple[Mixture, ...], count: int, rng: np.random.Generator
) -> Array:
    """Masses (count, poles, k, k) at the poles of `part`, whose values are the system's target."""
    luck = _Luck.of(mixtures, count, rng)
    if len(mixtures) == 1:
        return _draw_entry(system, part, mixtures[0], luck, rng)[..., None, None]
    entries = [
        _draw_entry(System(system.problem.along(mixture.vector)), part, mixture, luck, rng)
        for mixture in progress(mixtures, "orbital")
    ]
    sampler = MatrixSampler(system, part, np.array([mixture.vector for mixture in mixtures]))
    return sampler.draw(np.stack(entries, axis=2), rng)


def _draw_entry(
    system: System, like: PoleSum, mixture: Mixture, luck: _Luck, rng: np.random.Generator
) -> Array:
    """Masses (count, poles) for a scalar system."""
    likelihood = likelihood_for(system, mixture.rivals[0].plan.frame)
    roughness, count = mean_roughness(mixture) * luck.roughness, len(luck.quantiles)
    order = np.argsort([rival.plan.name for rival in mixture.rivals], kind="stable")  # alike for all entries
    chosen = order[np.searchsorted(np.cumsum(mixture.weights[order])[:-1], luck.quantiles)]
    masses, values = np.empty((count, len(like.poles))), np.empty((count, len(likelihood.target)))
    for index, rival in enumerate(mixture.rivals):
        model, members = model_of(rival.plan), np.flatnonzero(chosen == index)
        for start in range(0, len(members), CHUNK):
            some = members[start : start + CHUNK]
            if rival.plan.name == LEVELS:
                masses[some], values[some] = _draw_levels(system, like, rival, len(some), rng)
                continue
            spreads = model.spreads(rival.amplitude, roughness[some])
            centres = rival.coefficients + spreads * luck.offsets[some, : len(rival.coefficients)]
            coefficients, reached = _draw_coefficients(rival, likelihood, centres, spreads, rng)
            masses[some] = masses_at(like, model, coefficients, system.axis.mirror)
            values[some] = reached @ likelihood.rotation.T
    return bend_to_fit(system, like.poles, masses, values)


def _draw_levels(
    system: System, like: PoleSum, rival: Rival, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Masses at the poles of `like` and their values. The levels move and split as in a discrete fit."""
    centres = np.array([outline.centre for _, outline in rival.plan.pieces])
    levels = polish(system, best_amplitudes(system, centres, np.ones((len(centres), 1))))
    poles, masses = draw_levels(system, levels.pole_sum(like.boson), count, rng)
    poles, masses = poles if system.axis.mirror == "none" else np.abs(poles), masses[..., 0, 0]
    values = (masses[:, None] @ system.kernel(poles.ravel()).reshape(*poles.shape, -1))[:, 0]
    return points_on(like, poles, masses), values


def _draw_coefficients(
    rival: Rival, likelihood: Likelihood, centres: Array, spreads: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The coefficients under each of these priors, and the values of the equations after one more step."""
    linearise, count = model_of(rival.plan).linearisation(likelihood.functionals), len(centres)
    targets = likelihood.target + rng.normal(size=(count, len(likelihood.target)))
    coefficients = np.tile(rival.coefficients, (count, 1))
    values, jacobians = (a.repeat(count, axis=0) for a in linearise(coefficients[:1]))
    jacobians *= spreads[..., None]
    precisions, reached = _precisions(jacobians), np.empty(values.shape)
    active, shares = np.arange(count), np.ones((count, 1))
    for remaining in range(MAX_STEPS, -1, -1):
        # A step closes this share of the way to the prior's centre, and goes all the way back to the data.
        jacobian = jacobians[active]
        pulls = (shares * min(remaining / SETTLING_STEPS, 1) * (centres - coefficients) / spreads)[active]
        duals = _times(targets[active] - values[active] - _times(pulls, jacobian), precisions[active])
        changes = pulls + _times(duals, jacobian.swapaxes(1, 2))
        reached[active] = targets[active] - duals
        lengths = (changes**2).sum(axis=1)
        going = lengths > NEAR**2
        active, changes, lengths = active[going], changes[going], lengths[going]
        if not (len(active) and remaining):
            break
        trials = coefficients[active] + spreads[active] * changes
        new_values, new_jacobians = linearise(trials)
        surprises = new_values - reached[active]
        is_linear = (surprises * _times(surprises, precisions[active])).sum(axis=1) < MOST_CORRECTION**2
        taken = active[is_linear]
        coefficients[taken], values[taken] = trials[is_linear], new_values[is_linear]
        jacobians[taken] = spreads[taken, :, None] * new_jacobians[is_linear]
        precisions[taken] = _precisions(jacobians[taken])
        shares[active[~is_linear]] /= 2
    return coefficients, reached


def _times(vectors: Array, matrices: Array) -> Array:
    return (vectors[:, None] @ matrices)[:, 0]


def _precisions(jacobians: Array) -> Array:
    """The inverse covariance of the equations. They are scaled alike first, or pivoting would lose digits."""
    covariances = jacobians.swapaxes(1, 2) @ jacobians
    diagonal = np.einsum("nii->ni", covariances)
    diagonal += 1 + ROUNDING * diagonal
    scales = (diagonal[:, None] * diagonal[..., None]) ** -0.5
    return scales * np.linalg.inv(scales * covariances)
