"""Functions that are known in the whole complex plane, and the measures that tests share."""

import numpy as np
from scipy.special import eval_legendre, wofz

LINE = np.linspace(-7, 7, 701) + 0.05j


def matsubara(beta=40.0, count=200, boson=False):
    return 1j * np.pi / beta * (2 * np.arange(count) + (not boson))


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*np.atleast_1d(shape), 2)) @ [1, 1j] / np.sqrt(2)


def noisy(values, level, seed=0):
    return values + (level * normal(values.shape, seed).T).T


def pole_sum(poles, weights):
    return lambda z: np.tensordot(1 / (z[:, None] - np.array(poles)), np.array(weights), 1)


def semicircle(z, centre=0.0, half_width=2.0):
    x = (z - centre) / half_width
    return 2 / half_width / (x + np.sqrt(x - 1) * np.sqrt(x + 1))


def gaussian(z, centre, width):
    return -1j * np.sqrt(np.pi / 2) / width * wofz((z - centre) / (np.sqrt(2) * width))


def metal(z):
    return 0.2 * gaussian(z, 0.1, 0.2) + 0.35 * gaussian(z, -1.9, 0.6) + 0.45 * gaussian(z, 2.3, 0.8)


def fermi_liquid(z):
    """A self-energy with the density 2 ω² exp(-ω²/2) / √(2π), so that Z = 1/3."""
    return 2 * z * (z * gaussian(z, 0, 1) - 1)


def finite_system(size, levels, seed=0, real=False):
    """Poles and weights of a corner of a random Hamiltonian's resolvent."""
    h = normal((levels, levels), seed)
    h = h.real if real else h
    energies, states = np.linalg.eigh((h + h.conj().T) * 1.5 / np.sqrt(levels))
    return energies, np.einsum("il,jl->lij", states[:size], states[:size].conj())


def coupled_bands(z):
    h = np.array([[-0.5, 0.3 + 0.2j], [0.3 - 0.2j, 0.4]])
    sigma = np.stack([0.8 * gaussian(z, -0.3, 1.0), 1.2 * gaussian(z, 0.4, 1.3)], axis=1)
    return np.linalg.inv((z[:, None] - sigma)[:, :, None] * np.eye(2) - h)


def legendre_coefficients(function, beta, count):
    """Of a function of τ, in TRIQS's normalisation."""
    (nodes, weights), orders = np.polynomial.legendre.leggauss(60), np.arange(count)[:, None]
    rule = np.sqrt(2 * orders + 1) * beta / 2 * eval_legendre(orders, nodes) * weights
    return np.tensordot(rule, function(beta / 2 * (1 + nodes)), 1)


def unitary(size, seed=0):
    return np.linalg.qr(normal((size, size), seed))[0]


def spectral(values):
    matrices = values.reshape(-1, 1, 1) if values.ndim == 1 else values
    return 1j * (matrices - matrices.conj().swapaxes(1, 2)) / (2 * np.pi)


def distance(values, exact):
    """Relative L1 distance of the spectral matrices."""
    return (
        np.linalg.norm(spectral(values - exact), axis=(1, 2)).sum()
        / np.linalg.norm(spectral(exact), axis=(1, 2)).sum()
    )


def assert_causal(fit):
    weights = fit.weights.reshape(-1, 1, 1) if fit.weights.ndim < 3 else fit.weights
    assert np.isfinite(weights).all()
    if len(weights):
        if fit.statistic == "boson":
            weights = weights * np.sign(fit.poles)[:, None, None]
            weights = weights * np.sign(np.trace(weights.sum(axis=0)).real)
        assert np.allclose(weights, weights.conj().swapaxes(1, 2), atol=1e-13 * np.abs(weights).max())
        assert np.linalg.eigvalsh(weights).min() >= -1e-13 * np.abs(weights).max()
