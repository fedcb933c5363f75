"""A Fermi liquid's self-energy, with a Hartree term and noise that grows as ω²."""

import numpy as np

import triqs_pes as pes

x = np.linspace(-6, 6, 4001)
density = 2 * x**2 * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) * (x[1] - x[0])  # gives Z = 1/3
iw = 1j * np.pi / 40 * (2 * np.arange(1000) + 1)
noise = 1e-5 * (1 + abs(iw) ** 2) * (np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j])
sigma = 2.5 + (density / (iw[:, None] - x)).sum(axis=1) + noise

fit = pes.fit_array(iw, sigma)
print(fit)
print(f"Σ(∞) = {fit.constant:.3f}, Z = {fit.quasiparticle_weight():.3f}")
pes.plot(fit, eta=0.3, bounds=True).savefig("self_energy.png")
