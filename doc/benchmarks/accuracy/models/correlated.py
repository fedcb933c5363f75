"""Correlated metals: DMFT on four lattices, and models with a scale far below their bandwidth."""

import numpy as np

from ..functions import log_uniform, semicircle
from .lattices import LATTICES, local_green
from .model import Model
from .phonons import migdal
from .real_axis import LINE, ZERO, X, fermi, masses_of, on_axis, resolvent, second_order


def perturbation_theory(name, local, u, beta, symmetric, rounds=35):
    """Iterated perturbation theory in Kajueter and Kotliar's form, with the Fermi surface held fixed.

    `local` is the local G as a function of z and the self-energy.
    """
    sigma, shift, bath = 0, 0.0, None
    for _ in range(rounds):
        new = masses_of(1 / (1 / local(LINE, sigma - shift) + sigma - shift))
        new = (new + new[::-1]) / 2 if symmetric else new
        bath = new if bath is None else 0.3 * bath + 0.7 * new
        n, masses = bath @ fermi(X, beta), u**2 * second_order(bath, beta).clip(0)
        atomic = ((1 - 2 * n) * u - shift) / (n * (1 - n) * u**2)  # makes the atomic limit exact
        sigma = 1 / (1 / on_axis(masses) - atomic)
        shift = 0.0 if symmetric else (shift + sigma[ZERO].real) / 2
    bare = resolvent(masses)

    def self_energy(z):
        return 1 / (1 / bare(z) - atomic)

    return Model(
        name, lambda z: local(z, self_energy(z) - shift), self_energy, masses.sum(), shift, is_metal=True
    )


def dmft(rng, beta):
    lattice, width, half_filled = rng.choice(LATTICES), rng.uniform(0.9, 1.6), rng.random() < 0.5
    g = local_green(lattice, width, 0.5 if half_filled else rng.uniform(0.25, 0.47), rng.uniform(0.1, 0.35))
    symmetric = half_filled and lattice in ("bethe", "cubic")
    u = width * rng.uniform(1.2, 3.6 if symmetric else 2.4) * (0.85 if lattice == "cubic" else 1)
    name = f"{lattice}_{'half' if half_filled else 'doped'}"
    return perturbation_theory(name, lambda z, sigma: g(z - sigma), u, beta, symmetric)


def kondo(rng, beta, level, width, symmetric):
    gamma = rng.uniform(0.2, 0.45)

    def local(z, sigma):
        return 1 / (z - level - sigma - gamma * width / 2 * semicircle(z, width))

    return perturbation_theory(
        "kondo", local, gamma * np.pi * rng.uniform(1.8, 4), beta, symmetric, rounds=15
    )


def heavy_fermion(rng, beta, mu, width, symmetric):
    """The f orbital of a periodic Anderson model."""
    mixing = rng.uniform(0.3, 0.8)

    def local(z, sigma):
        shift = mixing / (z - sigma)
        return (1 + shift * semicircle(z + mu - shift, width)) / (z - sigma)

    return perturbation_theory("heavy_fermion", local, rng.uniform(1.5, 3), beta, symmetric)


def syk(rng, beta, level, width):
    """A lattice of Sachdev-Ye-Kitaev dots. The iteration starts from a band of that width."""
    coupling, hopping_width = rng.uniform(0.7, 1.8), log_uniform(rng, 0.05, 1)
    spectrum = masses_of(semicircle(LINE, width))
    for _ in range(80):
        masses = coupling**2 * second_order(spectrum, beta).clip(0)
        spectrum = 0.7 * spectrum + 0.3 * masses_of(semicircle(LINE - on_axis(masses) - level, hopping_width))
    sigma = resolvent(masses)
    return Model(
        "syk", lambda z: semicircle(z - sigma(z) - level, hopping_width), sigma, masses.sum(), -level
    )


def small_scales(rng, beta):
    name = rng.choice(["kondo", "heavy_fermion", "marginal", "syk"], p=[0.4, 0.2, 0.2, 0.2])
    symmetric = rng.random() < 0.5
    level, width = rng.uniform(-0.12, 0.12) * (not symmetric), rng.uniform(2, 4)
    if name == "kondo":
        return kondo(rng, beta, level, width, symmetric)
    if name == "heavy_fermion":
        return heavy_fermion(rng, beta, 5 * level, width, symmetric)
    if name == "marginal":  # a marginal Fermi liquid, from bosons with a flat spectrum
        cutoff = rng.uniform(0.5, 2)
        return migdal(name, rng, beta, np.tanh(beta * X / 2) * (X > 0) * (cutoff > X))
    return syk(rng, beta, level, width)
