"""Step 2, pole estimation: the nearly real poles of an AAA approximation."""

import warnings

import numpy as np
from scipy.interpolate import AAA
from scipy.linalg import eigvals

from ..linalg.hermitian import Array

ROUNDING = 1e-13  # Below this relative error, AAA fits only the rounding of its own sums.
MAX_TERMS = 40  # Imaginary-axis data in double precision determine no more terms.
NEARLY_REAL = 0.5  # Without ε_p, a pole is kept if |Im| is below this share of its distance from the samples.


def aaa_poles(
    omega: Array,
    values: Array,
    tolerance: float,
    *,
    eps_p: float | None = None,
    max_poles: int | None = None,
    lawson: int = 0,
) -> Array:
    """Real poles of the scalar function with these `values` at iω, ω > 0, to an absolute `tolerance`."""
    # AAA's pole finder is not invariant under a change of units, so give it none.
    unit, size = np.exp(np.log(omega).mean()), np.abs(values - values.real.mean()).max()
    if size <= tolerance:
        return np.empty(0)
    z = 1j * np.concatenate([omega, -omega]) / unit
    g = (np.concatenate([values, values.conj()]) - values.real.mean()) / size
    terms = min(MAX_TERMS if max_poles is None else max_poles + 1, len(omega))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # stopping at the cap is intended
        rational = AAA(z, g, rtol=max(tolerance / size, ROUNDING), max_terms=terms, clean_up=False)
    support = rational.support_points
    poles = unit * _zeros(support, _lawson_weights(z, g, support, lawson) if lawson else rational.weights)
    limit = NEARLY_REAL * np.hypot(poles.real, omega.min()) if eps_p is None else eps_p
    return np.sort(poles.real[np.abs(poles.imag) <= limit])


def _zeros(support: Array, weights: Array) -> Array:
    """The zeros of the barycentric denominator Σ w / (z - support)."""
    pencil = np.diag(np.append(0, support))
    pencil[0, 1:], pencil[1:, 0] = weights, 1
    numerator, denominator = eigvals(
        pencil, np.diag(np.append(0.0, np.ones(len(support)))), homogeneous_eigvals=True
    )
    finite = np.abs(denominator) > ROUNDING * np.abs(numerator)
    return numerator[finite] / denominator[finite]


def _lawson_weights(z: Array, g: Array, support: Array, steps: int) -> Array:
    """Denominator weights after reweighted least squares, which no longer interpolates the noise."""
    distance = z[:, None] - support
    at_support = distance == 0
    cauchy = np.where(at_support.any(axis=1)[:, None], at_support, 1 / np.where(at_support, 1, distance))
    cauchy /= np.linalg.norm(cauchy, axis=1, keepdims=True)
    equations, importance = np.hstack([cauchy, -g[:, None] * cauchy]), np.ones(len(z))
    for _ in range(steps):
        solution = np.linalg.svd(np.sqrt(importance)[:, None] * equations, full_matrices=False)[2][-1].conj()
        numerator, denominator = np.split(solution, 2)
        error = np.abs(g - (cauchy @ numerator) / (cauchy @ denominator))
        importance = importance * (error + np.finfo(float).eps)
        importance /= importance.max()
    return denominator
