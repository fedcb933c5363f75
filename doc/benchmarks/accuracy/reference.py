"""The reference: a plain MaxEnt that knows more than a user would.

It is told the errors, the constant and the weight, is spared a static part, and has its α picked with the
answer in hand.
"""

import numpy as np

from .problem import ETA, OMEGA

HIGHEST_FREQUENCY = 30
EQUATIONS = 40  # The kernel has no more singular values above rounding.
NEWTON_STEPS, HALVINGS, CONVERGED = 50, 30, 1e-9
LARGEST_EXPONENT = 40  # keeps a trial step finite


def kernel(z, x, boson):
    return x**2 / (z[:, None] ** 2 - x**2) if boson else 1 / (z[:, None] - x)


def equations(problem, x):
    """The leading singular combinations of the whitened data, as a matrix and its right-hand side."""
    kept = problem.iw.imag < HIGHEST_FREQUENCY
    error = problem.error + 1e3 * abs(problem.static) * (problem.iw == 0)
    whitened = (
        np.c_[kernel(problem.iw, x, problem.is_boson), problem.data - problem.constant] / error[:, None]
    )
    rows = np.r_[whitened[kept].real, whitened[kept].imag]
    left, singular, right = np.linalg.svd(rows[:, :-1], full_matrices=False)
    return (singular[:, None] * right)[:EQUATIONS], (left.T @ rows[:, -1])[:EQUATIONS]


def maximum_entropy(matrix, values, default, alpha, multipliers):
    """The masses and their Lagrange multipliers, by Newton's method on the dual problem."""

    def masses(y):
        return default * np.exp(np.minimum(y @ matrix, LARGEST_EXPONENT))

    def dual(y):
        return masses(y).sum() + alpha * y @ y / 2 - values @ y

    for _ in range(NEWTON_STEPS):
        current, height = masses(multipliers), dual(multipliers)
        gradient = matrix @ current + alpha * multipliers - values
        step = np.linalg.solve(matrix * current @ matrix.T + alpha * np.eye(len(values)), gradient)
        if gradient @ step < CONVERGED:
            break
        trials = (multipliers - length * step for length in 0.5 ** np.arange(HALVINGS))
        lower = next((trial for trial in trials if dual(trial) < height), None)
        if lower is None:
            break
        multipliers = lower
    return masses(multipliers), multipliers


def reference_error(problem):
    """The least distance from a scalar problem's answer that maximum entropy reaches for any α."""
    x = 12 * np.sinh(4 * np.linspace(0.002 if problem.is_boson else -1, 1, 500)) / np.sinh(4)
    default = np.exp(-((x / 3.5) ** 2) / 2) * np.gradient(x)
    default *= problem.weight / default.sum()
    matrix, values = equations(problem, x)
    on_line, multipliers, distances = kernel(OMEGA + 1j * ETA, x, problem.is_boson), np.zeros(len(values)), []
    for alpha in np.geomspace(matrix[0] @ matrix[0], 1e-2, 40):
        masses, multipliers = maximum_entropy(matrix, values, default, alpha, multipliers)
        distances.append(problem.distance(problem.constant + on_line @ masses))
    return np.nanmin(distances)
