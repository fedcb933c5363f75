"""The best positive semidefinite masses at fixed poles.

Scalars need only non-negative least squares. Matrices take a primal-dual interior-point method
(Nesterov-Todd scaling, Mehrotra's predictor-corrector) whose cost is linear in the poles.
"""

import numpy as np

from ..linalg.dual import DualNewton
from ..linalg.hermitian import Array, dagger, hermitian_part, to_coordinates, to_matrices, traces
from ..linalg.nonnegative import solve_nonnegative
from ..problem.compression import System

MAX_STEPS = 80  # Each step gains about a digit of χ², which may begin at 1e20.
RELATIVE_GAP = 1e-3  # The solver stops when χ² is provably within this share of its minimum.
TO_BOUNDARY = 0.98  # A step goes at most this share of the way to the boundary of the cone.


def best_masses(system: System, poles: Array) -> Array:
    """The masses (poles, d, d) whose χ² is least."""
    kernel = system.kernel(poles)
    size = system.problem.size
    if size == 1:
        return solve_nonnegative(kernel, system.target[0])[:, None, None]
    lengths = np.linalg.norm(kernel, axis=1)
    lengths[lengths == 0] = 1
    scale = float(np.linalg.norm(system.target))
    if len(poles) == 0 or scale == 0:
        return np.zeros((len(poles), size, size))
    return _interior_point(system, kernel / lengths[:, None], scale) / lengths[:, None, None]


def _interior_point(system: System, kernel: Array, scale: float) -> Array:
    identity = np.broadcast_to(np.eye(system.problem.size), (len(kernel), *system.components.shape[1:]))
    masses, slack = identity * scale / len(kernel), identity * scale
    dual = np.zeros_like(system.target)
    best, least = masses, np.inf
    for _ in range(MAX_STEPS):
        chi2 = system.chi2(kernel, masses)
        if chi2 < least:
            best, least = masses, chi2
        if traces(masses @ slack).sum() < RELATIVE_GAP * (1 + least):
            break
        try:
            masses, slack, dual = _step(system, kernel, masses, slack, dual)
        except np.linalg.LinAlgError:  # on the boundary of the cone, to within rounding
            break
    return best


def _step(
    system: System, kernel: Array, masses: Array, slack: Array, dual: Array
) -> tuple[Array, Array, Array]:
    components, size = system.components, system.problem.size
    # In these frames both the masses and the slack are diag(central).
    left, right = np.linalg.cholesky(masses), np.linalg.cholesky(slack)
    _, central, rotation = np.linalg.svd(dagger(right) @ left)
    frames = left @ dagger(rotation) / np.sqrt(central)[:, None, :]
    newton = DualNewton(components, system.covariance, kernel, frames)
    diagonal = central[:, :, None] * np.eye(size)
    primal_residual = system.excess(kernel, masses) - (system.covariance @ dual[..., None])[..., 0]
    dual_residual = to_matrices(kernel @ dual.T, components) - slack

    def direction(goal: Array) -> tuple[Array, Array, Array, Array]:
        total = 2 * goal / (central[:, :, None] + central[:, None, :])
        known = frames @ (total - dagger(frames) @ dual_residual @ frames) @ dagger(frames)
        dual_step = newton.solve(primal_residual + to_coordinates(known, components).T @ kernel)
        slack_step = dual_residual + to_matrices(kernel @ dual_step.T, components)
        scaled_slack = dagger(frames) @ slack_step @ frames
        return total - scaled_slack, scaled_slack, slack_step, dual_step

    def longest(*steps: Array) -> float:
        relative = np.stack(steps) / np.sqrt(central[:, :, None] * central[:, None, :])
        return float(1 / max(1.0, -np.linalg.eigvalsh(relative).min() / TO_BOUNDARY))

    gap = (central**2).mean()
    mass_step, scaled_slack, _, _ = direction(-(diagonal**2))
    length = longest(mass_step, scaled_slack)
    predicted = traces((diagonal + length * mass_step) @ (diagonal + length * scaled_slack)).mean() / size
    centring = gap * (predicted / gap) ** 3 * np.eye(size)
    goal = centring - diagonal**2 - hermitian_part(mass_step @ scaled_slack)
    mass_step, scaled_slack, slack_step, dual_step = direction(goal)
    length = longest(mass_step, scaled_slack)
    masses = hermitian_part(masses + length * frames @ mass_step @ dagger(frames))
    return masses, hermitian_part(slack + length * slack_step), dual + length * dual_step
