"""S(q, ω) of free electrons on a ladder, from a susceptibility with four indices."""

import numpy as np
from matplotlib.figure import Figure

import triqs_pes as pes

beta, tau, k = 8, np.linspace(0, 8, 41), np.linspace(0, 2 * np.pi, 60, endpoint=False)
rung, states = np.linalg.eigh([[0.0, -1.0], [-1.0, 0.0]])  # the two orbitals are the two legs
bands = rung - np.cos(k)[:, None] + 0.2
occupied = np.exp(-tau[:, None, None] * bands) / (1 + np.exp(-beta * bands))
G = -np.einsum("tkn,an,bn->ktab", occupied, states, states)
steps = np.arange(5, 31, 5)  # q = π/6 to π
chi = [np.einsum("ktda,ktbc->tabcd", np.roll(G, -q, axis=0), G[:, ::-1]) / len(k) for q in steps]

fits = pes.fit_many(tau, chi, domain="time", beta=beta, statistic="boson", error=1e-5)
omega = np.linspace(-1, 5, 301)
S = fits.structure_factor(omega, eta=0.05)  # (q, ω, a, b, c, d)
print(fits)

figure = Figure(figsize=(9, 3.4), layout="constrained")
for column, (name, operator) in enumerate({"sum": np.eye(2), "difference": np.diag([1, -1])}.items(), 1):
    density = np.einsum("qwabcd,ab,cd->wq", S, operator, operator).real
    axis = figure.add_subplot(1, 2, column)
    figure.colorbar(axis.pcolormesh(k[steps] / np.pi, omega, density, cmap="magma"), label="S(q, ω)")
    axis.set(xlabel="q / π", ylabel="ω", title=f"The {name} of the densities on the legs")
figure.savefig("structure_factor.png")
