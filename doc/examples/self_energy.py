"""From a Fermi liquid's noisy self-energy to Σ(ω), Z ± δ and A(k, ω), on plain arrays."""

import matplotlib.pyplot as plt
import numpy as np

import triqs_pes as pes

# In place of a solver: a known Σ with Z = 0.335 at β = 40, and noise that grows as ω².
x = np.linspace(-6, 6, 4001)
density = 2 * (x**2 + (np.pi / 40) ** 2) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) * (x[1] - x[0])
iw = 1j * np.pi / 40 * (2 * np.arange(1000) + 1)
noise = 1e-5 * (1 + abs(iw) ** 2) * (np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j])
sigma_iw = 2.5 + (density / (iw[:, None] - x)).sum(axis=1) + noise

fit = pes.fit_array(iw, sigma_iw)
draws = fit.draw(100, seed=0)
error = np.std([draw.quasiparticle_weight() for draw in draws])
print(f"Σ(∞) = {fit.constant:.3f}, Z = {fit.quasiparticle_weight():.3f} ± {error:.3f}")

omega, k, mu = np.linspace(-4, 4, 401), np.linspace(0, np.pi, 200), 2.5
sigma = fit(omega + 0.02j)
spectrum = -(1 / ((omega + 0.02j + mu - sigma)[:, None] + 1.5 * np.cos(k))).imag / np.pi

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
low, high = np.quantile([-draw(omega + 0.02j).imag for draw in draws], [0.05, 0.95], axis=0)
left.fill_between(omega, low, high, alpha=0.3, linewidth=0, label="central 90% of the draws")
left.plot(omega, -sigma.imag, label="fit")
left.plot(omega, -(density / (omega[:, None] + 0.02j - x)).sum(axis=1).imag, "k:", label="exact")
left.set(xlabel="ω", ylabel="−Im Σ", ylim=(0, 3.6))
left.legend(fontsize="small", loc="upper center")
right.pcolormesh(k, omega, spectrum, norm="log", vmin=0.01, vmax=10, rasterized=True)
right.set(xlabel="k", ylabel="ω", title="A(k, ω)")
figure.savefig("self_energy.png")
