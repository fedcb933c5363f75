"""DMFT on the Bethe lattice with CT-SEG, continued to Σ(ω), Z ± δ and A(k, ω). Needs TRIQS and its ctseg."""

import numpy as np
from matplotlib.figure import Figure
from triqs.gf import Fourier, Gf, MeshImFreq, MeshReFreq, SemiCircular, inverse, iOmega_n
from triqs.operators import n
from triqs_ctseg import Solver

import triqs_pes as pes

beta, t, U = 20.0, 1.0, 4.0
solver = Solver(beta=beta, gf_struct=[("up", 1), ("down", 1)], n_tau=4001)
G_iw = Gf(mesh=MeshImFreq(beta, "Fermion", 300), target_shape=[1, 1])
G_iw << SemiCircular(2 * t)
Sigmas = []
for iteration in range(14):
    Delta_iw = t**2 * G_iw
    solver.Delta_tau << Fourier(Delta_iw)
    solver.solve(
        h_int=U * n("up", 0) * n("down", 0),
        h_loc0=-U / 2 * (n("up", 0) + n("down", 0)),
        length_cycle=50,
        n_warmup_cycles=2000,
        n_cycles=100_000,
        random_seed=1 + iteration,
        verbosity=0,
    )
    G_tau = (solver.results.G_tau["up"] + solver.results.G_tau["down"]) / 2
    G_iw.set_from_fourier(G_tau, np.array([0, 1], complex).reshape(2, 1, 1))
    Sigmas.append(G_iw.copy())
    Sigmas[-1] << iOmega_n + U / 2 - Delta_iw - inverse(G_iw)
    G_iw << pes.project(G_iw)  # the next bath is causal, and has no noise
    G_iw.data[:] = 1j * G_iw.data.imag  # half filling

# The last iterations are the runs. At a density n the moments are U n and U² n (1 - n).
fit = pes.fit(Sigmas[-5:], constant=U / 2, norm=U**2 / 4)
draws = fit.draw(100, seed=0)
Z, error = fit.quasiparticle_weight().item(), np.std([draw.quasiparticle_weight() for draw in draws])
print(f"Z = {Z:.3f} ± {error:.3f}")

mesh, omega, k = MeshReFreq((-6, 6), 601), np.linspace(-6, 6, 601), np.linspace(0, np.pi, 200)
Sigma = fit.to_gf(mesh, eta=0.02).data[:, 0, 0]
A = -(1 / ((omega + 0.02j + U / 2 - Sigma)[:, None] + 2 * t * np.cos(k))).imag / np.pi

figure = Figure(figsize=(11, 3.3), layout="constrained")
given, continued, bands = figure.subplots(1, 3)
iw = np.array([complex(point) for point in G_iw.mesh])[300:]
for Sigma_iw in Sigmas[-5:]:
    given.plot(iw.imag, Sigma_iw.data[300:, 0, 0].imag, ".", color="gray", markersize=2)
given.plot(iw.imag, fit(iw)[:, 0, 0].imag)
given.set(title="Five iterations of CT-SEG, and the fit", xlabel="ωₙ", ylabel="Im Σ(iωₙ)")
given.set(xlim=(0, 30), ylim=(-1.5, 0.5))
low, high = np.quantile([-draw(omega + 0.02j)[:, 0, 0].imag for draw in draws], [0.05, 0.95], axis=0)
continued.fill_between(omega, low, high, alpha=0.3, linewidth=0)
continued.plot(omega, -Sigma.imag)
continued.set(title=f"Z = {Z:.3f} ± {error:.3f}", xlabel="ω", ylabel="−Im Σ(ω), with 90% of the draws")
bands.pcolormesh(k, omega, A, norm="log", vmin=0.01, vmax=3, rasterized=True)
bands.set(title="A(k, ω), with ε = −2t cos k", xlabel="k", ylabel="ω")
figure.savefig("dmft_ctseg.png")
