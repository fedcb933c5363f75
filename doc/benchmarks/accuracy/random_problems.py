"""Scalar problems whose spectra are smooth shapes: metals, Mott insulators and responses."""

from dataclasses import replace
from functools import partial

import numpy as np

from .functions import log_uniform, matsubara, semicircle, with_poles
from .noise import fourier, impurity_noise, mirrored
from .pipelines import fermion_in_time, through_compact_basis, through_legendre, time_grid, with_fitted_tail
from .problem import Problem

STREAM = 20221008  # keeps these problems independent of the solved ones with the same seed
X = np.linspace(-16, 16, 4001)
BIN = 10  # Data in time keep every tenth point, with the noise of bins that are as wide.


def with_masses(x, masses):
    visible = np.abs(masses) > 1e-12 * np.abs(masses).max()
    return with_poles(x[visible], masses[visible])


def lobe(rng, side, start):
    """The masses of a lopsided hump of unit weight, on one side of ω = 0."""
    shape, centre = rng.uniform(2.5, 9), rng.uniform(0.8, 3.0)
    y = np.maximum(side * X - start, 0) * shape / centre
    masses = y**shape * np.exp(-y)
    return masses / masses.sum()


def self_energy(rng, beta):
    """The phase, Σ without its constant, its weight, and the level of the band."""
    phase = str(rng.choice(["liquid", "bad_metal", "mott"], p=[0.55, 0.2, 0.25]))
    share, level = rng.uniform(0.25, 0.75), rng.uniform(-0.8, 0.8)
    start = rng.uniform(0.6, 1.5) if phase == "mott" else 0.0
    masses = share * lobe(rng, -1, start) + (1 - share) * lobe(rng, 1, start)
    if rng.random() < 0.25:  # particle-hole symmetry
        masses, level = (masses + masses[::-1]) / 2, 0.0
    if phase == "mott":
        pole, residue, weight = 0.3 * level, log_uniform(rng, 2.5, 12), rng.uniform(0.4, 1.2)
        bands = with_masses(X, weight * masses)
        return phase, lambda z: bands(z) + residue / (z - pole), weight + residue, level
    width = rng.uniform(0.5, 1.5)
    if phase == "liquid":
        centre = (X**2 + (np.pi / beta) ** 2) * np.exp(-np.abs(X) * 2 / width)
    else:
        centre = np.exp(-((X / width) ** 2))
    masses = masses + rng.uniform(0.1, 0.5) * centre / centre.sum()
    weight = log_uniform(rng, 0.5, 7)
    return phase, with_masses(X, weight * masses / masses.sum()), weight, level


def local_green(rng, sigma, level):
    """Of a band with this self-energy, which may mix with a ligand."""
    half_width, depth, ligand_width = rng.uniform(1, 2), rng.uniform(3, 5), rng.uniform(1, 2)
    mixing = rng.uniform(1, 3) * (rng.random() < 0.3 and level != 0)
    return lambda z: semicircle(
        z + level - sigma(z) - mixing * semicircle(z + depth, ligand_width), half_width
    )


def response(rng):
    """The name and the function of damped modes, perhaps with a relaxation peak, scaled to χ(0) = -1."""
    x, masses = X[X > 0], 0
    for _ in range(rng.integers(1, 3)):
        centre, width = rng.uniform(0.6, 3.5), rng.uniform(0.25, 0.9)
        mode = np.exp(-(((x - centre) / width) ** 2)) - np.exp(-(((x + centre) / width) ** 2))
        masses += rng.uniform(0.3, 1) * mode
    if relaxing := rng.random() < 0.5:
        width = log_uniform(rng, 0.15, 0.6)
        masses += rng.uniform(0.3, 1) * x * width / (x**2 + width**2) * np.exp(-((x / 3) ** 2))
    half = with_masses(x, masses / (2 * (masses / x).sum()))
    return "relaxing" if relaxing else "modes", lambda z: half(z) + half(-z)


def from_runs(runs, iw, exact, **fields):
    return Problem(iw=iw, data=runs[0], deviations=runs[1:] - exact(iw), exact=exact, **fields)


def boson_problem(rng, make, beta, size, count):
    iw, (name, chi) = matsubara(beta, count, boson=True), response(rng)
    source, noise = impurity_noise(rng, beta, size)
    runs = (chi(iw) + fourier(mirrored(noise), beta, count, boson=True)).real + 0j
    return make(runs, iw, chi, name=name, measurement=f"raw_{source}", noise=size)


def fermion_problem(rng, make, kind, beta, size, count):
    iw, (phase, sigma, weight, level) = matsubara(beta, count), self_energy(rng, beta)
    green = local_green(rng, sigma, level)
    g, hartree = green(iw), rng.uniform(0, 8) * (rng.random() < 0.85)
    size = min(size, 0.02 * abs(g[0]))  # An insulator's G is small, and Dyson's equation divides by it.
    source, noise = impurity_noise(rng, beta, size, gapped=phase == "mott")
    ways = ["raw", "raw", "legendre", "compact"]
    ways += ["fitted_tail"] * int(kind == "self_energy" and size < 1e-3) + ["time"] * (kind == "green")
    way = rng.choice(ways)
    make = partial(make, name=phase, measurement=f"{way}_{source}", noise=size)

    if way == "legendre":
        order, jump = int(8 * np.sqrt(beta)) + 6, 1 if rng.random() < 0.5 else None
        runs = through_legendre(fermion_in_time(green, beta), noise, beta, count, order, jump)
    elif way == "compact":
        runs = g + through_compact_basis(noise, beta, iw)
    else:
        runs = g + fourier(noise, beta, count)

    if way == "time":
        binned = np.convolve(noise[0], np.ones(BIN) / BIN, "same")[::BIN]
        return make(runs, iw, green, in_time=fermion_in_time(green, beta)(time_grid(beta)[0][::BIN]) + binned)
    if kind == "green":
        return make(runs, iw, green)
    if kind == "hybridization":  # as the self-consistency of a Bethe lattice makes it
        hopping = rng.uniform(0.2, 0.7)
        return make(hopping * runs, iw, lambda z: hopping * green(z), weight=hopping)
    runs = hartree + sigma(iw) + 1 / g - 1 / runs
    return make(
        with_fitted_tail(iw, runs, 5, 14) if way == "fitted_tail" else runs,
        iw,
        lambda z: hartree + sigma(z),
        weight=weight,
        constant=hartree,
        level=level + hartree,
        is_liquid=phase == "liquid" and beta > 20,
    )


def random_problem(seed, without_noise=False):
    """The problem with this seed. Its family is its kind."""
    rng = np.random.default_rng([seed, STREAM])
    kinds = {"self_energy": 0.45, "green": 0.3, "susceptibility": 0.2, "hybridization": 0.05}
    kind = str(rng.choice(list(kinds), p=list(kinds.values())))
    beta, size = log_uniform(rng, 8, 120), log_uniform(rng, 1e-5, 5e-3)
    unit = rng.choice([1, 1, 1 / 27.2, 0.25, 4])
    count = int(np.clip(rng.choice([1025, beta * rng.uniform(2.5, 10)]), 50, 1500))
    make = partial(from_runs, family=kind, kind=kind, beta=beta, unit=unit)
    if kind == "susceptibility":
        problem = boson_problem(rng, make, beta, size, count)
    else:
        problem = fermion_problem(rng, make, kind, beta, size, count)
    if not without_noise:
        return problem
    data, deviations = problem.exact(problem.iw), np.zeros_like(problem.deviations)
    return replace(problem, measurement="exact", noise=0.0, data=data, deviations=deviations, in_time=None)
