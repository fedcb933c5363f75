"""DMFT on the Bethe lattice, continued at every step: a metal and a Mott insulator. Needs TRIQS.

The solver is iterated perturbation theory, with noise added as a Monte Carlo solver has it.
"""

import numpy as np
from matplotlib.figure import Figure
from triqs.gf import Fourier, Gf, MeshImFreq, MeshImTime, MeshReFreq, SemiCircular, inverse, iOmega_n

import triqs_pes as pes

beta, t, rng = 40.0, 0.5, np.random.default_rng(0)
G_iw = Gf(mesh=MeshImFreq(beta, "Fermion", 1025), target_shape=[1, 1])
G_tau = Gf(mesh=MeshImTime(beta, "Fermion", 20001), target_shape=[1, 1])
G0_iw, Sigma_iw, mesh = G_iw.copy(), G_iw.copy(), MeshReFreq((-4, 4), 801)
figure = Figure(figsize=(10, 3.2), layout="constrained")

for U, axis in zip((2.0, 4.0), figure.subplots(1, 2), strict=True):
    G_iw << SemiCircular(2 * t)
    fit = None
    for step in range(20):
        G0_iw << inverse(iOmega_n - t**2 * G_iw)
        G_tau << Fourier(G0_iw)
        Sigma_iw << Fourier(U**2 * G_tau * G_tau * G_tau)
        G_iw << inverse(inverse(G0_iw) - Sigma_iw)
        G_iw.data[:] += 1e-5 * rng.normal(size=(2050, 1, 1, 2)) @ [1, 1j]

        fit = pes.fit(G_iw, start=fit, spectrum="continuous")
        A = -fit.to_gf(mesh, eta=0.01).data[:, 0, 0].imag / np.pi
        axis.plot(np.linspace(-4, 4, 801), A, color="C0", alpha=1 if step == 19 else 0.12)

        G_iw << pes.project(G_iw)  # the next bath is causal, and has no noise
        G_iw.data[:] = 1j * G_iw.data.imag  # half filling

    bath = pes.fit_bath(t**2 * G_iw, 5)
    print(f"U = {U}: A(0) = {A[400]:.3f}, bath levels {bath.energies.round(2)}")
    axis.set(title=f"U = {U}", xlabel="ω", ylabel="A(ω)")
figure.savefig("dmft_bethe.png")
