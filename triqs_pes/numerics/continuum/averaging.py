"""The result of a continuum: the mean of each entry's rival models, on a grid that resolves them all."""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array
from ..priors.model import model_of
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from ..problem.problem import Problem
from .bending import bend_to_fit
from .matrices import matrix_continuum
from .mixture import Mixture, common_grid, masses_at


def average(problem: Problem, entries: list[System], mixtures: list[Mixture], symmetric: bool) -> PoleSum:
    """A scalar is the mean of its models. A matrix is built around the means of its `entries`."""
    like = common_grid(mixtures, problem, symmetric)
    means = np.array([_mean(like, *pair) for pair in zip(entries, mixtures, strict=True)])
    if len(means) > 1:
        return matrix_continuum(
            System(problem), like, np.array([mixture.vector for mixture in mixtures]), means
        )
    return replace(like, masses=means[0][:, None, None], converged=mixtures[0].rivals[0].converged)


def _mean(like: PoleSum, system: System, mixture: Mixture) -> Array:
    """It is bent a little, so that it fits the data on this grid as the models did on their own nodes."""
    mixture = mixture.without_levels()
    rivals, mirror = mixture.rivals, system.axis.mirror
    masses = [masses_at(like, model_of(rival.plan), rival.coefficients[None], mirror)[0] for rival in rivals]
    target = mixture.weights @ [rival.values for rival in rivals]
    return bend_to_fit(system, like.poles, (mixture.weights @ masses)[None], target[None])[0]
