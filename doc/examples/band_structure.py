"""A(k, ω) of two damped bands."""

import numpy as np

import triqs_pes as pes

k = np.linspace(0, np.pi, 60)[:, None, None]
iw = 1j * np.pi / 40 * (2 * np.arange(200) + 1)
z = iw[:, None]
sigma = 0.3 * 2 / (z + np.sqrt(z - 4) * np.sqrt(z + 4))
G = 1 / (z - np.array([-1.5, 1.0]) * np.cos(k) - [-0.5, 1.5] - sigma)  # (k, iω, orbital)
G += 1e-6 * np.random.default_rng(0).normal(size=(*G.shape, 2)) @ [1, 1j]

fits = pes.fit_many(iw, G, diagonal=True)
print(fits)
pes.plot(fits, window=(-4, 4)).savefig("band_structure.png")
