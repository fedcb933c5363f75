"""The benchmark's sections on whole matrices of many orbitals."""

import os
import pickle
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import problems
from accuracy.functions import matsubara
from measuring import measure, record, timed

import triqs_pes as pes

MOLECULE = "PES_BENCHMARK_MOLECULE"  # names a file with `mesh` and `data`, which is not ours to ship
MB = 2**20


def traces(fits, z):
    """The spectrum of each member, summed over the orbitals, without its matrices at every point."""
    spectra = []
    for fit in fits:
        weights = fit.weights
        weights = weights.sum(axis=1) if weights.ndim == 2 else np.einsum("lii->l", weights).real
        spectra.append(-problems.pole_sum(fit.poles, weights, z).imag)
    return np.array(spectra)


def distance(found, exact):
    return np.abs(found + exact.imag).sum() / np.abs(exact.imag).sum()


def band_edges(spectra, omega):
    """The peaks next to the gap, for each k-point, refined by a parabola through 1 / A."""
    edges = []
    for spectrum in spectra:
        inner = spectrum[1:-1]
        peaks = 1 + np.flatnonzero(
            (inner > spectrum[:-2]) & (inner > spectrum[2:]) & (inner > 0.1 * inner.max())
        )
        nearest = np.array([peaks[omega[peaks] < 0][-1], peaks[omega[peaks] > 0][0]])
        left, centre, right = (1 / spectrum[nearest + shift] for shift in (-1, 0, 1))
        edges.append(
            omega[nearest] + (omega[1] - omega[0]) * (left - right) / (2 * (left + right) - 4 * centre)
        )
    return np.array(edges)


def worst_edge(found, exact, z):
    return np.abs(band_edges(found, z.real) - band_edges(-exact.imag, z.real)).max()


def with_memory(call):
    """The result, its seconds, and the most MB that it had allocated at once."""
    tracemalloc.start()
    result, seconds = timed(call)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, peak / MB


def whole(n_k=16):
    iw, data, z, exact = problems.band_structure(n_k, full=True)
    fits, seconds = timed(lambda: pes.fit_many(iw, data))
    found = traces(fits, z)
    worst = worst_edge(found, exact, z)
    note = f"worst edge off by {worst:.5f}"
    record(f"{n_k} k-points of 70 orbitals", seconds, distance(found, exact), note)


def memory(n_k=200):
    iw, data, z, exact = problems.band_structure(n_k, full=True)
    fits, seconds, peak = with_memory(lambda: pes.fit_many(iw, data))
    found = traces(fits, z)
    worst = worst_edge(found, exact, z)
    note = f"worst edge off by {worst:.5f}; {peak:.0f} MB beyond {data.nbytes / MB:.0f} MB of data"
    record(f"{n_k} k-points of 70 orbitals", seconds, distance(found, exact), note)


def growth():
    for size in (20, 35, 70, 100, 140, 200):
        iw, data, z, exact = problems.band_structure(1, size, full=True)
        fit, seconds = timed(lambda iw=iw, data=data: pes.fit_array(iw, data[0]))
        peak = with_memory(lambda iw=iw, data=data: pes.fit_array(iw, data[0]))[2]
        note = f"{peak:.0f} MB at most, and {len(pickle.dumps(fit)) / MB:.2f} MB stored"
        record(f"{size} orbitals", seconds, distance(traces([fit], z), exact), note)


def continua(sizes=(1, 2, 4, 8, 16, 32), draws=10):
    """Blocks that couple to bands: the fit, and what one draw costs."""
    iw = matsubara(40, 200)
    for size in sizes:
        data = problems.shell(iw, size, True) + 1e-5 * problems.normal((len(iw), size, size))
        fit, seconds = timed(lambda data=data: pes.fit_array(iw, data))
        each = timed(lambda fit=fit: fit.draw(draws, seed=0))[1] / draws
        exact = np.einsum("nii->n", problems.shell(problems.LINE, size, True))
        found = -np.einsum("nii->n", fit(problems.LINE)).imag
        record(f"{size} orbitals", seconds, distance(found, exact), f"{each:.4f} s for each draw")


def satellites(size=70, count=10):
    """Bands that couple to a bath of levels, with the same noise on every entry."""
    iw, _, z, _ = problems.band_structure(1, size)
    rng, levels = np.random.default_rng(0), count * size
    hopping = 0.01 * problems.normal((size, size))
    onsite = np.r_[np.linspace(-0.45, -0.15, 4), np.linspace(0.15, 4, size - 4)]
    bath = np.diag(rng.choice([-1, 1], levels) * rng.uniform(1, 5, levels))
    coupling = problems.normal((size, levels), 1) * np.sqrt(0.6 / levels)
    poles, states = np.linalg.eigh(
        np.block([[np.diag(onsite) + hopping + hopping.conj().T, coupling], [coupling.conj().T, bath]])
    )
    clean = states[:size] / (iw[:, None, None] - poles) @ states[:size].conj().T
    exact = problems.pole_sum(poles, (np.abs(states[:size]) ** 2).sum(axis=0), z)
    for noise in (1e-8, 1e-6, 1e-4, 1e-3):
        data = clean + noise * problems.normal(clean.shape, 2)
        for diagonal in (False, True):
            measure(
                f"noise {noise:.0e}, {'diagonal' if diagonal else 'whole'}",
                lambda data=data, diagonal=diagonal: pes.fit_array(iw, data, diagonal=diagonal),
                lambda fit: distance(traces([fit], z), exact),
            )


def molecule():
    """Its spectrum is unknown, so the error is the largest relative misfit on the imaginary axis."""
    if not Path(os.environ.get(MOLECULE, "")).is_file():
        print(f"  not run: set {MOLECULE} to an HDF5 file that holds a matrix as `mesh` and `data`")
        return
    with h5py.File(os.environ[MOLECULE]) as file:
        iw, data = file["mesh"][()], file["data"][()]
    fit, seconds = timed(lambda: pes.fit_array(iw, data))
    misfit = np.abs(fit(iw) - data).max() / np.abs(data).max()
    record(f"{data.shape[1]} orbitals", seconds, misfit, f"({misfit:.0e})")
