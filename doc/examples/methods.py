"""Three methods on a noisy metal with two Hubbard bands. Needs TRIQS, and for one row triqs_maxent."""

import numpy as np
from scipy.special import wofz
from triqs.gf import Gf, MeshImFreq, MeshReFreq

import triqs_pes as pes


def metal(z):
    bands = ((0.2, 0.1, 0.3), (0.35, -1.9, 0.8), (0.45, 2.3, 1.1))  # weight, centre and width
    return sum(-1j * np.sqrt(np.pi) * weight / width * wofz((z - x) / width) for weight, x, width in bands)


mesh, iw = MeshReFreq((-5, 5), 501), 1j * np.pi / 20 * (2 * np.arange(200) + 1)
half = metal(iw) + 1e-4 * np.random.default_rng(0).normal(size=(200, 2)) @ [1, 1j]
G_iw = Gf(mesh=MeshImFreq(20, "Fermion", 200), data=np.r_[half[::-1].conj(), half])
G_w = Gf(mesh=mesh, data=metal(np.linspace(-5, 5, 501) + 0.05j))

result = pes.compare(G_iw, mesh, eta=0.05, methods=["pes", "maxent", "pade"], exact=G_w)
print(result)
result.plot().savefig("methods.png")
