"""From a live cthyb solver to Z, the scattering rate and A(k, ω), with error bars. Needs TRIQS and cthyb."""

import numpy as np
from matplotlib.figure import Figure
from triqs.gf import SemiCircular, inverse, iOmega_n
from triqs.operators import n
from triqs_cthyb import Solver

import triqs_pes as pes

# DMFT for the half-filled Hubbard model on the Bethe lattice, in units of half the bandwidth.
U = 2.0
S = Solver(beta=30, gf_struct=[("up", 1), ("down", 1)], n_iw=200, n_tau=2001)
S.G_iw << SemiCircular(1)
settings = {"length_cycle": 20, "measure_density_matrix": True, "use_norm_as_weight": True, "verbosity": 0}
for step, cycles in enumerate([30_000] * 6 + [700_000]):
    S.G0_iw << inverse(iOmega_n + U / 2 - (S.G_iw["up"] + S.G_iw["down"]) / 8)
    S.solve(h_int=U * n("up", 0) * n("down", 0), n_cycles=cycles, random_seed=step + 1, **settings)

fit = pes.fit(S, degenerate=[["up", "down"]])["up"]  # Σ, with the moments that cthyb measured
Z = fit.estimate(pes.Fit.quasiparticle_weight, seed=0)
rate = fit.estimate(pes.Fit.scattering_rate, seed=0)
e_k, omega = np.linspace(-1, 1, 101), np.linspace(-3, 3, 301)
lattice = pes.Lattice(e_k, mu=U / 2)
A = fit.estimate(lambda sigma: lattice.spectral_function(sigma, omega), seed=0)  # (k, ω)
print(f"Z = {Z}, rate = {rate}, A(k_F, ω = 1) = {A[50, 200]}")

figure = Figure(figsize=(11, 3.3), layout="constrained")
left, middle, right = figure.subplots(1, 3)
pes.plot(fit, window=(-4, 4), ax=left)
left.set_title(f"Z = {Z}")
image = middle.pcolormesh(e_k, omega, A.value.T, norm="log", vmin=0.02, cmap="magma", rasterized=True)
figure.colorbar(image)
middle.set(title="A(k, ω)", xlabel="ε(k)", ylabel="ω")
for k in (50, 90):
    right.plot(omega, A.value[k], label=f"ε(k) = {e_k[k]:.1f}")
    right.fill_between(omega, A.low[k], A.high[k], alpha=0.3, linewidth=0)
right.set(title="with 90% of the draws", xlabel="ω", ylabel="A(k, ω)", yscale="log", ylim=(0.01, None))
right.legend(fontsize="small")
figure.savefig("cthyb.png")
