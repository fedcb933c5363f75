"""Gaps and pseudogaps, from pairing, magnetic order and spin fluctuations."""

import numpy as np

from ..functions import log_uniform
from .lattices import KX, KY, dispersion, local_masses
from .model import Model
from .real_axis import LINE, STEP, X, convolve, histogram, masses_of, on_axis, resolvent, second_order


def dressed_level(name, level, masses):
    sigma = resolvent(masses)
    return Model(name, lambda z: 1 / (z - level - sigma(z)), sigma, masses.sum(), -level)


def hot_spots(rng, beta, momenta):
    """For each k, the masses of Σ from spin fluctuations and local second order, and the band's energy."""
    width, second, mu, u = rng.uniform(1, 2), rng.uniform(0, 0.3), rng.uniform(-0.3, 0), rng.uniform(0, 2)
    correlation_length = log_uniform(rng, 2, 20)
    chi = 1 / (correlation_length**-2 + 4 + 2 * np.cos(KX) + 2 * np.cos(KY))
    chi *= (width * rng.uniform(0.15, 0.6)) ** 2 / chi.mean()
    shifted = [width * (dispersion("square", second, *k) - mu) for k in momenta]
    local = u**2 * second_order(histogram(shifted[0]), beta).clip(0)
    return [local + histogram(band, chi) for band in shifted], [band[0, 0] for band in shifted]


def superconductor(rng):
    """Its name and its masses in Nambu space, perhaps with Dynes' broadening."""
    name, gap = rng.choice(["s_wave", "d_wave", "dynes"]), log_uniform(rng, 0.08, 0.6)
    band = rng.uniform(1, 2.5) * (dispersion("square", rng.uniform(0, 0.3)) - rng.uniform(-0.5, 0.1))
    pair = gap * ((np.cos(KX) - np.cos(KY)) / 2 if name == "d_wave" else np.ones_like(band))
    masses = local_masses(np.array([[band, pair], [pair, -band]]).T)
    if name == "dynes":
        lorentzian = masses_of(1 / (X + 1j * gap * rng.uniform(0.05, 0.3)))
        masses = convolve(masses, lorentzian[:, None, None] * np.ones((2, 2)))
    return name, masses / masses[:, 0, 0].sum()


def slater(rng):
    """An antiferromagnet: one spin on one sublattice, or the average of both."""
    band = rng.uniform(1, 2.5) * dispersion(rng.choice(["bethe", "square", "cubic"]))
    gap = log_uniform(rng, 0.15, 1.5)
    energies, mu = np.outer([-1, 1], np.hypot(band, gap)), gap * rng.uniform(-1.2, 1.2)
    return Model("slater", resolvent(histogram(energies - mu, 1 + rng.integers(2) * gap / energies)))


def pseudogap(rng, beta):
    k = np.pi * (np.array([1, 0.1]) + rng.random() * np.array([-0.55, 0.35]))  # from antinode to node
    (masses,), (level,) = hot_spots(rng, beta, [k])
    return dressed_level("pseudogap", level, masses)


def spin_polaron(rng):
    """A hole that emits magnons, in the local self-consistent Born approximation."""
    magnons = histogram(-rng.uniform(0.2, 0.8) * np.sqrt(1 - dispersion("square") ** 2))
    hopping, masses = rng.uniform(0.6, 1.2), np.zeros_like(X)
    for _ in range(40):
        spectrum = masses_of(1 / (LINE + 3j * STEP + 2 * hopping - on_axis(masses)))
        masses = hopping**2 * convolve(spectrum, magnons).clip(0)
    return dressed_level("spin_polaron", -2 * hopping, masses)


def draw(rng, beta):
    name = rng.choice(["pseudogap", "slater", "spin_polaron", "paired"], p=[0.3, 0.15, 0.25, 0.3])
    if name == "pseudogap":
        return pseudogap(rng, beta)
    if name == "slater":
        return slater(rng)
    if name == "spin_polaron":
        return spin_polaron(rng)
    name, masses = superconductor(rng)
    return Model(name, resolvent(masses[:, 0, 0]))
