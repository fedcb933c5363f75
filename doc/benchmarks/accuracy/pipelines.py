"""What a DMFT code does to a measured G(τ) before it stores it.

Times and frequencies run along the last axis.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy.special import spherical_jn

from .noise import TIMES

GAUSS_NODES, GAUSS_WEIGHTS = leggauss(400)


def time_grid(beta):
    """The times of the noise, and their weights in the trapezoidal rule."""
    tau = np.linspace(0, beta, TIMES)
    return tau, np.r_[0.5, np.ones(TIMES - 2), 0.5] * tau[1]


def time_kernel(tau, poles, beta):
    return -np.exp(-tau[:, None] * poles - np.logaddexp(0, -beta * poles))


def graded_poles(beta, cutoff, count, start=-1.0):
    """Poles up to the cutoff, which are dense on the scale of the temperature."""
    return np.sinh(np.linspace(start, 1, count) * np.arcsinh(cutoff * beta)) / beta


def hermitian_fit(kernel, values, is_matrix, rcond=None):
    """The coefficients of the kernel's columns: real numbers, or Hermitian matrices."""
    adjoint = values.conj().swapaxes(-2, -3) if is_matrix else values.conj()
    rows = np.concatenate([(values + adjoint) / 2, (values - adjoint) / 2j], axis=-1)
    rows = rows if is_matrix else rows.real
    solution = np.linalg.lstsq(np.r_[kernel.real, kernel.imag], rows.reshape(-1, rows.shape[-1]).T, rcond)[0]
    return solution.T.reshape(*rows.shape[:-1], -1)


def fermion_in_time(function, beta):
    """The function of τ that belongs to a function of z, through a fit by poles that is exact to rounding."""
    poles = graded_poles(beta, 20, 160)
    iw = 1j * np.pi / beta * (2 * np.unique(np.geomspace(1, 1e5, 400).astype(int)) - 1)
    values = iw * np.moveaxis(function(iw), 0, -1)
    weights = hermitian_fit(iw[:, None] / (iw[:, None] - poles), values, values.ndim == 3, rcond=1e-12)
    return lambda tau: weights @ time_kernel(tau, poles, beta).T


def boson_in_time(function, beta):
    """The same for a scalar response, whose poles come in pairs. Its values have the shape (1, 1, times)."""
    poles = graded_poles(beta, 20, 100, start=0.002)
    iw = 2j * np.pi / beta * (np.unique(np.geomspace(1, 1e4, 300).astype(int)) - 1)
    rows = np.c_[poles**2 / (iw[:, None] ** 2 - poles**2), function(iw)].real * (1 + iw.imag[:, None])
    weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1], 1e-13)[0] * poles / 2 / np.tanh(beta * poles / 2)
    return lambda tau: weights[None, None] @ sum(time_kernel(tau, x, beta).T for x in (poles, -poles))


def legendre_coefficients(function, beta, count):
    """The first coefficients of a function of τ, in TRIQS's normalisation."""
    integrals = GAUSS_WEIGHTS * function(beta * (GAUSS_NODES + 1) / 2) @ legvander(GAUSS_NODES, count - 1)
    return integrals * beta / 2 * np.sqrt(2 * np.arange(count) + 1)


def through_legendre(clean, noise, beta, frequencies, count, jump=None):
    """G(iω) from `count` Legendre coefficients of the function `clean` of τ plus the noise.

    If a jump is given, the coefficients get the least change that enforces it.
    """
    order, n = np.arange(count), np.arange(frequencies)[:, None]
    norm, (tau, steps) = np.sqrt(2 * order + 1), time_grid(beta)
    measured = norm * ((noise * steps) @ legvander(2 * tau / beta - 1, count - 1))
    coefficients = legendre_coefficients(clean, beta, count) + measured
    if jump is not None:
        jumps = -2 * norm * (order % 2 == 0) / beta
        coefficients += (jump - (coefficients @ jumps)[..., None]) * jumps / (jumps @ jumps)
    transform = (-1.0) ** n * 1j ** (order + 1) * norm * spherical_jn(order, (n + 0.5) * np.pi)
    return coefficients @ transform.T


def through_compact_basis(noise, beta, iw, cutoff=12.0, tolerance=1e-5):
    """The part of the noise that lies in the kernel's leading singular functions and keeps the jump."""
    poles, (tau, steps) = graded_poles(beta, cutoff, 300), time_grid(beta)
    root, measure = np.sqrt(steps), np.sqrt(np.gradient(poles))
    left, singular, right = np.linalg.svd(root[:, None] * time_kernel(tau, poles, beta) * measure, False)
    kept = singular > tolerance * singular[0]
    weights = right[kept] * measure / singular[kept, None]  # of each function, at the poles
    coefficients, jumps = (noise * root) @ left[:, kept], weights.sum(axis=1)
    coefficients -= (coefficients @ jumps)[..., None] * jumps / (jumps @ jumps)
    return coefficients @ weights @ (1 / (iw - poles[:, None]))


def with_fitted_tail(iw, sigma, start, stop):
    """Above `start`, a series in 1/iω that is fitted up to `stop` replaces the data."""
    series, window = iw[:, None] ** -np.arange(5), (iw.imag > start) & (iw.imag < stop)
    tail = hermitian_fit(series[window], sigma[..., window], is_matrix=False) @ series.T
    return np.where(iw.imag > start, tail, sigma)
