"""Electrons that couple to phonons. G is the local one, or that of a single k if the name ends in _k."""

import numpy as np

from ..functions import log_uniform
from .lattices import LATTICES, local_green
from .model import Model
from .real_axis import LINE, ZERO, X, convolve, fermi, histogram, masses_of, on_axis, resolvent


def one_state(energy):
    return lambda z: 1 / (z - energy)


def migdal(name, rng, beta, modes):
    """Electrons that exchange bosons, whose spectrum at ω > 0 has the shape `modes`."""
    local = local_green(
        rng.choice(LATTICES), rng.uniform(1, 2.5), rng.uniform(0.25, 0.5), rng.uniform(0, 0.3)
    )
    x, occupied = X + 1e-12, fermi(X, beta)
    coupling = rng.uniform(0.3, 2)  # Eliashberg's λ
    modes = modes * coupling * np.pi / (2 * (modes / x).sum() * -local(0.1j).imag)
    emitted = (modes - modes[::-1]) / -np.expm1(np.minimum(-beta * x, 500))
    values = 0 * LINE
    for _ in range(8):
        spectrum = masses_of(local(LINE - values + values[ZERO].real))
        masses = convolve(emitted, spectrum * (1 - occupied)) + convolve(emitted[::-1], spectrum * occupied)
        masses = masses.clip(0)
        values = on_axis(masses)
    shift, sigma = values[ZERO].real, resolvent(masses)
    if rng.random() < 0.6:
        name, local = name + "_k", one_state(rng.uniform(-0.8, 0.8))
    return Model(name, lambda z: local(z + shift - sigma(z)), sigma, masses.sum(), shift, is_metal=True)


def polaron(rng):
    """Holstein's model, in the momentum average approximation."""
    energy, width = rng.uniform(0.25, 0.7), rng.uniform(0.3, 1)
    local, coupling = local_green(rng.choice(LATTICES), width), energy * rng.uniform(0.2, 1)

    def sigma(z):
        value = 0
        for phonons in range(20, 0, -1):
            value = phonons * coupling / (1 / local(z - phonons * energy) - value)
        return value

    bottom = X[np.searchsorted(masses_of(local(LINE - sigma(LINE))).cumsum(), 0.02)]
    name, g, mu = "polaron", local, bottom - rng.uniform(0, 0.4)
    if rng.random() < 0.6:
        name, g = "polaron_k", one_state(-width * rng.uniform(0.3, 1))
    return Model(name, lambda z: g(z + mu - sigma(z + mu)), lambda z: sigma(z + mu), coupling, mu)


def draw(rng, beta):
    name, energy = rng.choice(["einstein", "debye", "polaron"]), log_uniform(rng, 0.06, 0.6)
    if name == "einstein":
        return migdal(name, rng, beta, histogram(np.array([energy])))
    if name == "debye":
        return migdal(name, rng, beta, X**2 * (X > 0) * (energy > X))
    return polaron(rng)
