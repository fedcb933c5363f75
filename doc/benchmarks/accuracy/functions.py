"""Closed forms and small helpers, from which the problems are built."""

import numpy as np


def matsubara(beta, count, boson=False):
    return 1j * np.pi / beta * (2 * np.arange(count) + (not boson))


def semicircle(z, half_width):
    x = z / half_width
    return 2 / half_width / (x + np.sqrt(x - 1) * np.sqrt(x + 1))


def with_poles(poles, weights):
    """The function of z that has these poles. Their weights are numbers or matrices."""
    return lambda z: np.tensordot(1 / (z[:, None] - poles), weights, 1)


def as_matrices(values):
    return values if values.ndim == 3 else values[:, None, None]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def complex_normal(rng, shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def weight_and_rate(sigma):
    """Z and -Im Σ(0), from points just above the axis, where the exact models can be evaluated too."""
    step, eta = 0.03, 0.02
    left, middle, right = sigma(np.array([-step, 0, step]) + 1j * eta)
    slope = (right - left).real / (2 * step)
    return 1 / (1 - slope), -middle.imag + eta * slope
