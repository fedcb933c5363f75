"""Problems whose spectra come from solved models, with six ways to measure them."""

from dataclasses import dataclass, replace

import numpy as np

from .functions import as_matrices, complex_normal, log_uniform, matsubara, weight_and_rate
from .models import FAMILIES
from .noise import RUNS, fourier, impurity_noise, lattice_noise, mirrored
from .pipelines import boson_in_time, fermion_in_time, legendre_coefficients, through_legendre, time_grid
from .problem import Problem

STREAM = 19640915  # keeps these problems independent of the random ones with the same seed
WAYS = {"exact": 0.1, "white": 0.2, "raw": 0.28, "legendre": 0.17, "time": 0.1, "dqmc": 0.15}


@dataclass
class Measured:
    name: str
    runs: np.ndarray  # (RUNS, frequencies, d, d)
    in_time: np.ndarray | None = None  # the first run as (times, d, d), if that is what the user has


def in_time(model, beta):
    """The model's function of τ, with values of the shape (d, d, times)."""
    if model.is_boson:
        return boson_in_time(model.function, beta)
    return fermion_in_time(lambda z: as_matrices(model.function(z)), beta)


def symmetrised(noise, boson):
    """Noise (runs, d, d, times) with the symmetries of the function."""
    noise = (noise + noise.swapaxes(1, 2)) / 2
    return mirrored(noise) if boson else noise


def transformed(noise, beta, count, boson):
    """Noise (runs, d, d, TIMES) on the frequencies, as (runs, count, d, d)."""
    rows = fourier(noise.reshape(-1, noise.shape[-1]), beta, count, boson)
    shifts = np.moveaxis(rows.reshape(*noise.shape[:-1], count), -1, 1)
    return shifts.real if boson else shifts


def on_frequencies(rng, model, way, g, size):
    noise = complex_normal(rng, (RUNS, *g.shape)) * size
    noise = (noise + noise.swapaxes(2, 3)) / 2
    return Measured(way, g + (np.sqrt(2) * noise.real if model.is_boson else noise))


def by_lattice_solver(rng, model, beta, g, size):
    tau = np.linspace(0, beta, int(np.clip(beta / rng.uniform(0.08, 0.2), 24, 120)) + 1)
    clean = in_time(model, beta)(tau).real
    noise = symmetrised(lattice_noise(rng, tau, clean, size, model.is_boson), model.is_boson)
    fine = np.apply_along_axis(lambda row: np.interp(time_grid(beta)[0], tau, row), -1, noise)
    return Measured("dqmc", g + transformed(fine, beta, len(g), model.is_boson), (clean + noise[0]).T)


def by_impurity_solver(rng, model, way, beta, g, size):
    d = g.shape[1]
    sources, entries = zip(*(impurity_noise(rng, beta, size) for _ in range(d * d)), strict=True)
    name = f"{way}_{sources[0] if d == 1 else 'mixed'}"
    noise = symmetrised(np.stack(entries, axis=1).reshape(RUNS, d, d, -1), model.is_boson)
    if way == "legendre":  # with every coefficient that is not far below the noise
        clean = in_time(model, beta)
        sizes = np.abs(legendre_coefficients(clean, beta, 301)).max(axis=(0, 1))
        order = np.flatnonzero(sizes > size / 20)[-1] + 3
        jump = np.eye(d)[..., None] * (model.weight if model.kind == "hybridization" else 1)
        runs = through_legendre(clean, noise, beta, len(g), order, jump if rng.random() < 0.5 else None)
        return Measured(name, np.moveaxis(runs, -1, 1))
    runs = g + transformed(noise, beta, len(g), model.is_boson)
    if way == "raw":
        return Measured(name, runs)
    return Measured(name, runs, (in_time(model, beta)(time_grid(beta)[0]).real + noise[0]).T)


def measure(rng, model, way, beta, g, size):
    if way in ("exact", "white"):
        return on_frequencies(rng, model, way, g, size)
    if way == "dqmc":
        return by_lattice_solver(rng, model, beta, g, size)
    return by_impurity_solver(rng, model, way, beta, g, size)


def plain(matrices):
    """Matrices of one orbital as scalars."""
    return matrices[..., 0, 0] if matrices.shape[-1] == 1 else matrices


def shows_its_quasiparticle(sigma, iw):
    """Whether Z is what the lowest frequency suggests, within a factor of 1.5."""
    suggested = 1 / (1 - sigma(iw[:1]).imag.item() / iw[0].imag)
    return bool(1 / 1.5 < suggested / weight_and_rate(sigma)[0] < 1.5)


def by_dyson(problem, model, runs, hartree):
    """The problem of the self-energy that these runs of G give."""
    iw, constant = problem.iw, hartree * plain(np.eye(runs.shape[-1]))
    deviations = plain(np.linalg.inv(as_matrices(model.function(iw))) - np.linalg.inv(runs))
    return replace(
        problem,
        kind="self_energy",
        data=constant + model.sigma(iw) + deviations[0],
        deviations=deviations[1:],
        exact=lambda z: constant + model.sigma(z),
        weight=model.weight,
        constant=constant,
        level=model.level + hartree,
        is_liquid=model.is_metal and problem.beta > 20 and shows_its_quasiparticle(model.sigma, iw),
    )


def solved_problem(seed, without_noise=False):
    """The problem with this seed. Successive seeds take the families in turn."""
    rng, family = np.random.default_rng([seed, STREAM]), list(FAMILIES)[seed % len(FAMILIES)]
    draw_model, coldness = FAMILIES[family]
    way = str(rng.choice(list(WAYS), p=list(WAYS.values())))
    way = "exact" if without_noise else way
    beta = log_uniform(rng, 5, 20) if way == "dqmc" else log_uniform(rng, 10, 100) * coldness
    size, unit = log_uniform(rng, 1e-6, 3e-3), rng.choice([1, 1, 1 / 27.2, 0.1, 0.4, 5])
    model = draw_model(rng, beta)
    if (model.kind, way) in [("susceptibility", "legendre"), ("hybridization", "dqmc")]:
        way = "raw"
    count = (
        2.5 * beta if way == "dqmc" else np.clip(rng.choice([1025, beta * rng.uniform(2.5, 10)]), 50, 1500)
    )
    iw = matsubara(beta, int(count), model.is_boson)
    g = as_matrices(model.function(iw))
    size = 0.0 if way == "exact" else min(size, 0.02 * np.linalg.norm(g[0], -2))  # G must stay invertible.
    measured = measure(rng, model, way, beta, g, size)
    problem = Problem(
        family=family,
        name=str(model.name),
        kind=model.kind,
        measurement=measured.name,
        noise=size,
        beta=beta,
        unit=unit,
        iw=iw,
        data=plain(measured.runs[0]),
        deviations=plain(measured.runs[1:] - g),
        exact=model.function,
        weight=model.weight if model.kind == "hybridization" else plain(np.eye(g.shape[1])),
        is_discrete=model.is_discrete,
        static=model.static,
        in_time=None if measured.in_time is None else plain(measured.in_time),
    )
    if model.sigma and measured.in_time is None and rng.random() < 0.65:
        return by_dyson(problem, model, measured.runs, hartree=rng.uniform(0, 6) * (rng.random() < 0.85))
    return problem
