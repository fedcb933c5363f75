"""How often the draws hold the exact answer, and what they cost."""

import time
import warnings

import numpy as np
import problems
from accuracy.functions import matsubara
from problems import normal
from scipy.integrate import trapezoid

import triqs_pes as pes

LINE = np.linspace(-4, 4, 81) + 0.2j
DRAWS, NOISES = 100, (1e-5, 1e-4, 1e-3)


def with_white_noise(function, repeats):
    iw = matsubara(40, 200)
    clean = function(iw)
    levels = enumerate(NOISES * repeats)
    return [(iw, clean + noise * normal(clean.shape, seed), function) for seed, noise in levels]


def random_levels(seed):
    """Two to nine levels, of which the data merge some."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 10)
    poles, weights = rng.uniform(-3, 3, count), rng.dirichlet(np.ones(count))
    return lambda z: problems.pole_sum(poles, weights, z)


def warm_liquid(seed):
    """A self-energy with the density (ω² + π²T²) exp(-ω²/2w²), through Dyson's equation from a noisy G."""
    rng = np.random.default_rng(seed)
    beta, width, weight = rng.choice([20, 40, 80]), rng.uniform(0.7, 1.5), rng.uniform(0.5, 4)
    x = np.linspace(-10, 10, 4001)
    density = (x**2 + (np.pi / beta) ** 2) * np.exp(-0.5 * ((x - rng.uniform(-0.4, 0.4)) / width) ** 2)
    density *= weight / trapezoid(density, x)

    def sigma(z):
        return problems.pole_sum(x, density * (x[1] - x[0]), z)

    iw = matsubara(beta, 10 * beta)
    g = problems.semicircle(iw - sigma(iw), 1.5)
    measured = g + NOISES[seed % len(NOISES)] * normal(iw.shape, seed)
    return iw, problems.HARTREE + sigma(iw) + 1 / g - 1 / measured, sigma


def exact_weight(sigma):
    below, above = sigma(np.array([-0.01, 0.01]) + 0.007j).real  # just above the model's own grid
    return 1 / (1 - (above - below) / 0.02)


def self_energies(runs):
    iw = matsubara(40, 1025)
    measured = [problems.measured_self_energy(iw, runs, noise)[0] for noise in (1e-3, 1e-2)]
    return [(iw, data, problems.self_energy) for data in np.concatenate(measured)]


def spectrum(function):
    values = function(LINE)
    return -(values if values.ndim == 1 else np.einsum("nii->ni", values)).imag


def judge(values, exact):
    """Whether the central 90% of the values holds the exact one, and its relative width."""
    low, high = np.quantile(values, [0.05, 0.95], axis=0)
    return (low <= exact) & (exact <= high), (high - low) / exact


def summary(verdicts):
    inside, widths = zip(*verdicts, strict=True)
    share, width = np.mean([np.mean(one) for one in inside]), np.median([np.median(one) for one in widths])
    return f"{share:4.0%} inside, median width {width:5.1%}"


def draws():
    families = {
        "continua": ([case for g in problems.CONTINUA for case in with_white_noise(g, 1)], "auto"),
        "3x3 bands": (with_white_noise(lambda z: problems.shell(z, 3, True), 1), "auto"),
        "self-energy": (self_energies(3) + [warm_liquid(seed) for seed in range(12)], "auto"),
        "levels": ([case for i in range(8) for case in with_white_noise(random_levels(i), 1)], "discrete"),
        "dimer": (with_white_noise(problems.dimer, 1), "discrete"),
    }
    warnings.simplefilter("ignore", pes.FitWarning)
    spectra, weights = [], []
    for name, (cases, choice) in families.items():
        verdicts, costs = [], []
        for iw, data, function in cases:
            start = time.process_time()
            fit = pes.fit_array(iw, data, spectrum=choice)
            fitted = time.process_time()
            drawn = fit.draw(DRAWS, seed=0)
            costs.append((time.process_time() - fitted) / (fitted - start))
            verdicts.append(judge([spectrum(draw) for draw in drawn], spectrum(function)))
            if name == "self-energy":
                weights.append(judge([draw.quasiparticle_weight() for draw in drawn], exact_weight(function)))
        print(f"  {name:12} {summary(verdicts)}; {DRAWS} draws take up to {max(costs):.1f} fits", flush=True)
        spectra += verdicts
    print(f"  {'all spectra':12} {summary(spectra)}, in {len(spectra)} fits")
    print(f"  {'Z':12} {summary(weights)}, in {len(weights)} fits")
