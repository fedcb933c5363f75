"""Time and memory of a hundred draws through a lattice of 1,000 k-points, at 1,000 frequencies."""

import resource
import time

import numpy as np

import triqs_pes as pes

rng = np.random.default_rng(0)
hoppings = rng.normal(size=(1000, 3, 3, 2)) @ [1, 1j]
lattice = pes.Lattice((hoppings + hoppings.conj().swapaxes(1, 2)) / 4)

# Three Fermi liquids of different strength, in a basis that mixes them.
iw, x = 1j * np.pi / 40 * (2 * np.arange(200) + 1), np.linspace(-6, 6, 2001)
liquid = (x**2 * np.exp(-(x**2) / 2) / (iw[:, None] - x)).sum(axis=1) * (x[1] - x[0])
basis = np.linalg.qr(rng.normal(size=(3, 3)))[0]
sigma_iw = (1 + liquid)[:, None, None] * (basis * [0.8, 0.6, 0.4] @ basis.T)
fit = pes.fit_array(iw, sigma_iw + 1e-4 * rng.normal(size=(200, 3, 3, 2)) @ [1, 1j], kind="self_energy")

omega = np.linspace(-4, 4, 1000)
quantities = {
    "local G": lambda sigma: lattice.local_green(sigma, omega + 0.01j),
    "A(k, ω)": lambda sigma: lattice.spectral_function(sigma, omega),
}
for name, quantity in quantities.items():
    start = time.process_time()
    fit.estimate(quantity, n=100, seed=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts kilobytes
    print(f"{name}: {time.process_time() - start:.0f} s of processor time, and a peak of {peak:.0f} MB")
