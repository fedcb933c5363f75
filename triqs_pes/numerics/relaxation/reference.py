"""The paper's algorithm as written: a conic solver for the masses, and BFGS for the poles."""

import warnings

import numpy as np
from scipy.optimize import minimize

from ..linalg.hermitian import Array, positive_part, to_coordinates, to_matrices
from ..problem.compression import System
from ..problem.pole_sum import PoleSum

MAX_BFGS_STEPS = 200  # each is a conic solve, so this is minutes for a matrix
BFGS_MEMORY = 30  # more than there are poles as a rule, which makes it plain BFGS as in the paper


def best_masses(system: System, poles: Array) -> Array:
    import cvxpy

    components, size = system.components, system.problem.size
    kernel = system.kernel(poles)
    lengths, scale = np.linalg.norm(kernel, axis=1), np.linalg.norm(system.whitened_target)
    if len(poles) == 0 or scale == 0:
        return np.zeros((len(poles), size, size))
    coordinates = cvxpy.Variable((len(poles), len(components)))
    excess = coordinates.T @ (kernel / lengths[:, None]) - system.target / scale
    if system.metric is not None:
        excess = cvxpy.vstack([metric @ excess[i] for i, metric in enumerate(system.metric)])
    real = components
    if np.iscomplexobj(components):
        real = np.block([[components.real, -components.imag], [components.imag, components.real]])
    flat = coordinates @ real.reshape(len(real), -1)
    cone = [flat >= 0]
    if size > 1:
        cone = [cvxpy.reshape(flat[i], real.shape[1:], order="C") >> 0 for i in range(len(poles))]
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(excess, "fro")), cone)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the caller judges accuracy by the misfit
        try:
            problem.solve(solver=cvxpy.CLARABEL)
        except cvxpy.SolverError:
            problem.solve(solver=cvxpy.SCS)
    return positive_part(to_matrices(coordinates.value * (scale / lengths[:, None]), components))


def error_and_gradient(poles: Array, system: System) -> tuple[float, Array]:
    """The least error at these poles. At the best masses, only the kernel's derivative counts."""
    masses = best_masses(system, poles)
    excess = system.whiten(system.excess(system.kernel(poles), masses)[None])[0]
    error = float(np.linalg.norm(excess))
    slopes = system.columns(to_coordinates(masses, system.components), system.slope(poles))
    return error, slopes @ excess / max(error, np.finfo(float).tiny)


def relax(system: System, poles: Array) -> PoleSum:
    static = np.zeros(int(system.axis.has_static))
    unit = np.hypot(poles, system.axis.lowest)

    def objective(scaled: Array) -> tuple[float, Array]:
        error, gradient = error_and_gradient(np.append(scaled * unit, static), system)
        return error, gradient[: len(unit)] * unit

    converged = True
    if len(poles):
        result = minimize(
            objective,
            poles / unit,
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": MAX_BFGS_STEPS, "maxcor": BFGS_MEMORY},
        )
        poles, converged = result.x * unit, result.nit < MAX_BFGS_STEPS
    poles = np.sort(np.append(poles, static))
    return PoleSum.sharp(poles, best_masses(system, poles), system.axis.boson, converged)
