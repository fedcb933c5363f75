"""σ(ω) of a metal with its error band, from a noisy current correlator in imaginary time."""

import numpy as np
from matplotlib.figure import Figure

import triqs_pes as pes

# A Drude peak and an interband peak, and the correlator <j(τ) j(0)> that they give.
beta, tau, w = 10, np.linspace(0, 10, 101), np.arange(0.005, 8, 0.01)
exact = (0.3 / (w**2 + 0.3**2) + 0.4 * np.exp(-((w - 3.5) ** 2))) / (1 + (w / 6) ** 8)
kernel = w / np.pi * np.cosh(np.outer(beta / 2 - tau, w)) / np.sinh(beta * w / 2)
chi = kernel @ exact * 0.01 + 1e-4 * np.random.default_rng(0).normal(size=len(tau))

known = {"static": 0, "symmetric": True, "spectrum": "continuous"}
fit = pes.fit_array(tau, chi, domain="time", beta=beta, statistic="boson", **known)
omega = np.linspace(0, 6, 151)
sigma = fit.estimate(lambda draw: draw.conductivity(omega), seed=0)
print(f"σ(0) = {sigma[0]}, and the exact value is {exact[0]:.2f}")

figure = Figure(figsize=(6, 3.4), layout="constrained")
axis = figure.subplots()
axis.plot(omega, sigma.value, label="fit")
axis.fill_between(omega, sigma.low, sigma.high, alpha=0.3, label="90% of the draws")
axis.plot(w, exact, "k:", label="exact")
axis.set(xlabel="ω", ylabel="σ(ω)", xlim=(0, 6))
axis.legend()
figure.savefig("conductivity.png")
