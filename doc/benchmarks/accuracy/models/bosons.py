"""Responses of lattices: particle-hole continua and their collective modes, spinons, and a conductivity."""

import numpy as np

from ..functions import log_uniform, semicircle
from .lattices import dispersion
from .model import at_zero, response
from .real_axis import LINE, X, convolve, fermi, histogram, masses_of, resolvent


def odd(masses):
    return resolvent(masses - masses[::-1])


def spinons(width, q):
    """Müller's ansatz for the Heisenberg chain."""
    low, high = width * np.sin(q / 2 + 1.5), 2 * width * np.sin(q / 4 + 0.75)
    x = np.linspace(0, 1, 20001)[1:]  # Its square resolves the singular lower edge.
    energies = low + (high - low) * x**2
    return odd(histogram(energies, x / np.sqrt(energies**2 - low**2)))


def optical(rng, lattice, width):
    """The bubbles within a disordered band, and into another."""
    spectrum = masses_of(1 / (X - 0.04 * semicircle(LINE, 3.0) * log_uniform(rng, 1, 8)))
    drude = convolve(spectrum, spectrum) * X * (X > 0)
    interband = histogram(rng.uniform(0.6, 2) + width * (1 + dispersion(lattice))) * X
    return odd(drude + log_uniform(rng, 0.2, 2) * interband)


def lindhard(lattice, width, q, beta):
    mu = 0.3 * (width - 1.8)
    initial, final = (width * (dispersion(lattice, 0.2, *k) - mu) for k in ((0, 0), q))
    return odd(histogram(final - initial, fermi(initial, beta) - fermi(final, beta)))


def random_phase(name, rng, bare):
    """The bubble `bare` summed to all orders: by itself, or as the self-energy of a phonon."""
    stoner, energy = -1 / at_zero(bare), rng.uniform(0.2, 1.5)
    interactions = {
        "lindhard": 0,
        "paramagnon": -stoner * rng.uniform(0.6, 0.95),
        "plasmon": stoner * rng.uniform(0.5, 2.5),
    }
    if name in interactions:
        return lambda z: 1 / (1 / bare(z) - interactions[name])
    coupling = stoner * rng.uniform(0.1, 0.7)
    return lambda z: 1 / (z**2 - energy**2 * (1 + coupling * bare(z)))


def draw(rng, beta):
    name = rng.choice(["lindhard", "paramagnon", "plasmon", "spinons", "phonon", "optical"])
    lattice, width = rng.choice(["chain", "square", "cubic"]), rng.uniform(0.8, 2)
    q = np.pi * rng.uniform([0.15, 0], 1)
    if name == "spinons":
        return response(name, spinons(width, q[0]))
    if name == "optical":
        return response(name, optical(rng, lattice, width))
    return response(name, random_phase(name, rng, lindhard(lattice, width, q, beta)))
