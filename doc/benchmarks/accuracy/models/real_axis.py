"""Arithmetic on the real axis, where a continuum is held as masses on the uniform grid X."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import expit, xlogy

from ..functions import with_poles

STEP, ZERO = 0.006, 2000  # ZERO is the index of ω = 0.
X = STEP * np.arange(-ZERO, ZERO + 1)
LINE = X + 1j * STEP


def convolve(a, b):
    return fftconvolve(a, b, "same", axes=0)


def fermi(energies, beta):
    return expit(-beta * energies)


def resolvent(masses, x=X):
    """The function of z that has these masses."""
    visible = np.abs(masses).reshape(len(x), -1).max(axis=1) > 1e-15
    return with_poles(x[visible], masses[visible])


def on_axis(masses):
    """That function on X itself, for a density that is linear between the points."""
    k = np.arange(1 - len(X), len(X), dtype=float)
    principal_value = xlogy(k + 1, np.abs(k + 1)) - 2 * xlogy(k, np.abs(k)) + xlogy(k - 1, np.abs(k - 1))
    return fftconvolve(masses / STEP, principal_value, "same") - 1j * np.pi * masses / STEP


def masses_of(values):
    """The spectrum of values on X, with unit weight."""
    return np.abs(values.imag) / np.abs(values.imag).sum()


def histogram(energies, weights=1.0, shape=()):
    """The mean over the energies of a peak with its weight, which is a number or a matrix of that shape."""
    masses, bins = np.zeros((len(X), *shape)), np.rint(energies / STEP).astype(int) + ZERO
    np.add.at(masses, bins, weights)
    return masses / bins.size


def second_order(masses, beta):
    """The masses of the second-order self-energy for U = 1, from those of the propagator."""
    occupied = (masses.T * fermi(X, beta)).T
    return sum(
        convolve(convolve(part, part), (masses - part)[::-1]) for part in (occupied, masses - occupied)
    )


def beyond_level(poles, weights):
    """For the G with these poles: z - 1/G without its constant, its weight, and that constant."""
    weights = weights / weights.sum()
    level = weights @ poles
    g, moment = resolvent(weights, poles), resolvent(weights * (poles - level), poles)
    return lambda z: moment(z) / g(z), weights @ (poles - level) ** 2, level
