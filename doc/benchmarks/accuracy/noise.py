"""Noise in imaginary time: white, recorded from CT-SEG, or as determinant Monte Carlo makes it.

`ctseg_noise.npz` holds the deviations of G(τ) from the exact answer in 16 runs of TRIQS/ctseg 3.3, of 10,000
cycles each, for five metals and one Mott insulator. A random mixture of them has the solver's covariance.
"""

from functools import cache
from pathlib import Path

import numpy as np

RUNS = 13  # The first is fitted, and the others give the true errors.
TIMES = 4001  # from 0 to β, as in the recorded runs
METALS = ("weak_metal", "strong_metal", "doped_metal", "cold_metal", "alloy")


@cache
def recorded(model):
    with np.load(Path(__file__).with_name("ctseg_noise.npz")) as file:
        return file[model].astype(float)


def fourier(values, beta, count, boson=False):
    """From rows of TIMES values to the lowest Matsubara frequencies, by the trapezoidal rule."""
    steps = TIMES - 1
    folded = values[:, :-1].copy()
    folded[:, 0] = (values[:, 0] + (1 if boson else -1) * values[:, -1]) / 2
    phases = np.exp(1j * np.pi * (not boson) * np.arange(steps) / steps)
    return beta * np.fft.ifft(folded * phases)[:, :count]


def impurity_noise(rng, beta, size, gapped=False):
    """The name of a noise, and its runs. `size` is their standard deviation at the lowest frequencies."""
    if rng.random() < 0.3:
        source, noise = "white", rng.normal(size=(RUNS, TIMES))
    else:
        models = ("mott",) if gapped else METALS
        samples = recorded(models[rng.integers(len(models))])
        source, noise = "ctseg", rng.normal(size=(RUNS, len(samples))) @ samples
    return source, noise * size / np.sqrt(np.mean(np.abs(fourier(noise, beta, 20)) ** 2))


def lattice_noise(rng, tau, clean, size, boson):
    """Runs that are correlated in time, and noisier where the signal `clean`, (d, d, times), is large."""
    memory = np.exp(-np.abs(tau - tau[:, None]) / rng.uniform(0.5, 3))
    noise = rng.normal(size=(RUNS, *clean.shape)) @ np.linalg.cholesky(memory + 0.003 * np.eye(len(tau))).T
    signal = np.abs(np.trace(clean))
    noise *= 0.2 + np.sqrt(signal / signal.max())
    if not boson:  # The jump of G is exact.
        noise -= (noise[..., :1] + noise[..., -1:]) * (memory[0] + memory[-1]) / (2 + 2 * memory[0, -1])
    return noise * size / noise.std()


def mirrored(noise):
    """Noise of the same size that is even about β/2, as a response is."""
    return (noise + noise[..., ::-1]) / np.sqrt(2)
