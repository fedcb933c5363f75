"""A noisy BlockGf to the real axis. Needs TRIQS."""

import numpy as np
from h5 import HDFArchive
from triqs.gf import BlockGf, MeshImFreq, MeshReFreq, SemiCircular

import triqs_pes as pes

G_iw = BlockGf(mesh=MeshImFreq(40, "Fermion", 200), gf_struct=[("up", 1), ("down", 1)])
G_iw << SemiCircular(2.0)
for _, block in G_iw:
    block.data[:] += 1e-5 * np.random.default_rng(0).normal(size=(400, 1, 1, 2)) @ [1, 1j]

mesh = MeshReFreq((-4, 4), 801)
G_w = pes.continue_gf(G_iw, mesh)  # in one call,
G_w.set_from_pes(G_iw)  # or like set_from_pade,
fit = pes.fit(G_iw)  # or keep the fit, which any mesh can sample
G_w = fit.to_gf(mesh)

print(fit)
pes.plot(fit).savefig("first_continuation.png")
with HDFArchive("first_continuation.h5", "w") as archive:
    archive["G_w"], archive["fit"] = G_w, fit
