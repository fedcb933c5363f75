"""A susceptibility with one mode at ω = 1.5, and a Curie term at ν = 0."""

import numpy as np

import triqs_pes as pes

inu = 2j * np.pi / 20 * np.arange(100)
chi = 1 / (1.5**2 - inu**2) + 5.0 * (inu == 0)

fit = pes.fit_array(inu, chi, statistic="boson")
print(fit.poles, fit.weights, fit.static)  # ±1.5, ∓1/3 and 5
