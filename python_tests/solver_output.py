"""Self-energies with the kinds of error that a Monte Carlo solver leaves in them."""

import numpy as np
from models import matsubara, normal, semicircle
from scipy.special import spherical_jn

BETA, BINS = 40.0, 4096
IW = matsubara(BETA, 600)


def green_noise(level, seed):
    """From bins of G(τ): noisiest at the ends, so that frequencies correlate, and with a slow part."""
    x = (np.arange(BINS) + 0.5) / BINS
    bins = normal(BINS, seed).real * np.sqrt(1 + 0.2 / (np.minimum(x, 1 - x) + 0.01))
    noise = (
        np.exp(1j * np.pi * np.arange(len(IW)) / BINS) * np.fft.ifft(bins * np.exp(1j * np.pi * x))[: len(IW)]
    )
    slow = 2 * normal(len(IW), seed + 1000) / (1 + (IW.imag / 0.3) ** 2)
    return level * (noise / np.sqrt(np.mean(np.abs(noise) ** 2)) + slow)


def legendre_filtered(noise, count=45):
    n, order = np.arange(len(IW))[:, None], np.arange(count)
    basis = (-1.0) ** n * 1j ** (order + 1) * np.sqrt(2 * order + 1) * spherical_jn(order, (n + 0.5) * np.pi)
    return basis @ (2 * (basis.conj().T @ noise).real)


def by_dyson(sigma, noise, weight=1.0):
    """What a solver makes of this self-energy, if it measures G with this noise and total weight."""
    g = semicircle(IW - sigma)
    return sigma + 1 / g - 1 / (weight * g + noise)


def with_fitted_tail(data, start=5.0, stop=12.0):
    series, window = IW[:, None] ** -np.arange(5), (IW.imag > start) & (IW.imag < stop)
    rows, values = series[window], data[window]
    moments = np.linalg.lstsq(np.r_[rows.real, rows.imag], np.r_[values.real, values.imag], rcond=None)[0]
    return np.where(IW.imag > start, series @ moments, data)


def measured(sigma, level, seed=0, pipeline="raw"):
    noise = green_noise(level, seed)
    data = by_dyson(sigma(IW), legendre_filtered(noise) if pipeline == "legendre" else noise)
    return with_fitted_tail(data) if pipeline == "fitted tail" else data
