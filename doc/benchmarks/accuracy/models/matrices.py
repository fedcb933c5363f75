"""Real matrices of two or three orbitals, which no basis makes diagonal."""

import numpy as np

from .finite import chain, lehmann
from .gaps import hot_spots, superconductor
from .lattices import KX, KY, local_masses
from .model import Model
from .real_axis import resolvent, second_order


def nambu(rng):
    name, masses = superconductor(rng)
    while name == "d_wave":  # which has no local anomalous part
        name, masses = superconductor(rng)
    return Model("nambu", resolvent(masses))


def cluster(rng, beta, size):
    hamiltonian, c = chain(rng, size + rng.integers(2))
    poles, weights = lehmann(hamiltonian, c[:size, 0], beta)
    return Model("cluster", resolvent(weights, poles), is_discrete=True)


def mixed_bands(rng, size):
    """The local masses of bands on a square lattice, with random hoppings between the orbitals."""

    def symmetric(scale):
        entries = scale * rng.uniform(-1, 1, (size, size))
        return entries + entries.T

    def hopping():
        return symmetric(0.15) - np.diag(rng.uniform(0.2, 0.8, size))

    hamiltonians = symmetric(0.35) + sum(np.cos(k)[..., None, None] * hopping() for k in (KX, KY))
    return local_masses(hamiltonians[::2, ::2] if size == 3 else hamiltonians)


def dressed(name, spectrum, masses):
    bare, sigma = resolvent(spectrum), resolvent(masses)
    return Model(name, lambda z: np.linalg.inv(np.linalg.inv(bare(z)) - sigma(z)), sigma, masses.sum(axis=0))


def plaquette(rng, beta):
    """Three of the four sites of a dynamical cluster. The matrices of two sites would all commute."""
    spectrum, momenta = mixed_bands(rng, 3), np.pi * np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    waves = np.cos(momenta @ momenta[:3].T / np.pi) / 2
    patches = hot_spots(rng, beta, 0.8 * momenta + 0.3 * rng.random(2))[0]
    return dressed("dca", spectrum, np.einsum("kx,ki,kj->xij", patches, waves, waves))


def multiband(rng, beta, size):
    spectrum = mixed_bands(rng, size)
    if rng.random() < 0.3:
        return Model("bare_multiband", resolvent(spectrum))
    return dressed("multiband", spectrum, rng.uniform(1, 3) ** 2 * second_order(spectrum, beta))


def draw(rng, beta):
    name = rng.choice(["multiband", "dca", "nambu", "cluster"], p=[0.4, 0.25, 0.15, 0.2])
    size = rng.integers(2, 4)
    if name == "multiband":
        return multiband(rng, beta, size)
    if name == "dca":
        return plaquette(rng, beta)
    if name == "nambu":
        return nambu(rng)
    return cluster(rng, beta, size)
