"""From a Fermi liquid's noisy self-energy to Σ(ω) and Z with their error bars, on plain arrays."""

import numpy as np

import triqs_pes as pes

# In place of a solver: a known Σ with Z = 0.335 at β = 40, and noise that grows as ω².
x = np.linspace(-6, 6, 4001)
density = 2 * (x**2 + (np.pi / 40) ** 2) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) * (x[1] - x[0])
iw = 1j * np.pi / 40 * (2 * np.arange(1000) + 1)
noise = 1e-5 * (1 + abs(iw) ** 2) * (np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j])
sigma_iw = 2.5 + (density / (iw[:, None] - x)).sum(axis=1) + noise

fit = pes.fit_array(iw, sigma_iw)
print(fit)
print("Z =", fit.estimate(pes.Fit.quasiparticle_weight, seed=0))
figure = pes.plot(fit, window=(-5, 5))

exact = figure.axes[0].plot(x, density / (x[1] - x[0]), "k:", label="exact")
figure.axes[0].legend(handles=exact)
figure.savefig("self_energy.png")
