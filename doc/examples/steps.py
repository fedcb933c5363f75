"""The paper's three steps, one by one."""

import numpy as np

import triqs_pes as pes

iw = 1j * np.pi / 10 * (2 * np.arange(60) + 1)
noise = 1e-4 * np.random.default_rng(0).normal(size=(60, 2)) @ [1, 1j]
data = 0.3 / (iw + 1.2) + 0.7 / (iw - 0.8) + noise

projected = pes.project_array(iw, data, cutoff=5, grid=12_000)
poles = pes.estimate_poles(iw, projected(iw), eps_p=0.1, max_poles=4)
fit = pes.relax(iw, data, poles)
print(fit.poles, fit.weights)
