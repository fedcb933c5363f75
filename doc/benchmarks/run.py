"""Accuracy beside time, for triqs_pes and for whichever peers are installed.

Each section runs in a process of its own, with one BLAS thread, and prints its peak memory.
"""

import argparse
import contextlib
import io
import os
import resource
import shutil
import subprocess
import sys
import time
import warnings
from importlib.util import find_spec

import numpy as np
import problems
from problems import LINE, matsubara, normal

import triqs_pes as pes
from triqs_pes.methods.registry import run_other
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.sampled import Sampled
from triqs_pes.workflows.dimer import BETA, with_noise
from triqs_pes.workflows.spectra import spectral_distance


def timed(call, repeats=1):
    """The result, and the least of the times."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, min(times)


def report(name, call, exact, repeats=1):
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            function, seconds = timed(call, repeats)
            error = spectral_distance([function(LINE)], [exact(LINE)])
    except (ImportError, pes.InputError) as missing:
        print(f"  {name:44} not run: {missing}")
    else:
        print(f"  {name:44} {seconds:8.3f} s   error {error:.4f}", flush=True)


def peer(method, iw, data, **options):
    return run_other(method, Sampled(Axis("frequency", iw.imag, False), data), options)


def dimer():
    iw = matsubara(BETA, 100)
    data = with_noise(problems.dimer(iw), 2.56e-4)

    def adapol(poles):
        from adapol import anacont

        both = np.concatenate([data[::-1].conj().swapaxes(1, 2), data])
        return anacont(both, np.concatenate([-iw[::-1], iw]), Np=poles)[0]

    report("pes", lambda: pes.fit_array(iw, data), problems.dimer, 3)
    report("pes, solver='cvxpy'", lambda: pes.fit_array(iw, data, solver="cvxpy"), problems.dimer)
    for poles in (9, 13):
        report(f"adapol 0.1, Np={poles}", lambda poles=poles: adapol(poles), problems.dimer)


def continua():
    iw = matsubara(40, 200)
    for g in problems.CONTINUA:
        data = g(iw) + 1e-4 * normal(iw.shape)
        report(f"{g.__name__}: pes", lambda data=data: pes.fit_array(iw, data), g, 3)
        report(f"{g.__name__}: triqs_maxent", lambda data=data: peer("maxent", iw, data, error=1e-4), g)
        for n in (10, 40):
            report(
                f"{g.__name__}: Padé, {n} points",
                lambda data=data, n=n: peer("pade", iw, data, n_points=n),
                g,
            )


def nearly_exact():
    iw, g = matsubara(40, 200), problems.square_lattice
    data = g(iw) + 1e-12 * normal(iw.shape)
    report("square_lattice at noise 1e-12: pes", lambda: pes.fit_array(iw, data), g, 3)
    report("square_lattice at noise 1e-12: Padé", lambda: peer("pade", iw, data), g, 3)


def frequencies():
    for count in (1025, 10250):
        iw = matsubara(40, count)
        data = problems.three_peaks(iw) + 1e-5 * normal(iw.shape)
        report(
            f"{count} frequencies", lambda iw=iw, data=data: pes.fit_array(iw, data), problems.three_peaks, 7
        )


def warm_start():
    iw = matsubara(40, 1025)
    earlier = pes.fit_array(iw, problems.three_peaks(iw + 0.01) + 1e-5 * normal(iw.shape, 1))
    data = problems.three_peaks(iw) + 1e-5 * normal(iw.shape)
    for name, start in (("cold", None), ("from a fit shifted by 0.01", earlier)):
        report(name, lambda start=start: pes.fit_array(iw, data, start=start), problems.three_peaks, 7)


def bounds(draws=40):
    iw, omega = matsubara(40, 200), np.linspace(-1.5, 1.5, 7)
    for g in problems.CONTINUA:
        clean, exact = g(iw), -g(omega + 0.5j).imag / np.pi
        fits = [pes.fit_array(iw, clean + 1e-4 * normal(iw.shape, seed)) for seed in range(draws)]
        low, high = np.swapaxes([fit.bounds(omega, eta=0.5) for fit in fits], 0, 1)
        seconds = timed(lambda fit=fits[0]: fit.bounds(np.linspace(-1.5, 1.5, 50), eta=0.5))[1]
        inside, width = np.mean((low <= exact) & (exact <= high)), np.median((high - low) / exact)
        print(
            f"  {g.__name__:16} {inside:.1%} inside, median width {width:.1%}, 50 points in {seconds:.1f} s"
        )


def shell(size, continuous):
    iw = matsubara(40, 200)
    data = problems.shell(iw, size, continuous) + 1e-5 * normal((200, size, size))
    name = f"{size}x{size} complex, {'bands' if continuous else 'levels'}"
    report(name, lambda: pes.fit_array(iw, data), lambda z: problems.shell(z, size, continuous))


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


def bands(n_k, workers=1, **options):
    iw, data, z, exact = problems.band_structure(n_k)
    fits, seconds = timed(lambda: pes.fit_many(iw, data, diagonal=True, workers=workers, **options))
    if os.environ.get("OMPI_COMM_WORLD_RANK", "0") == "0":
        found = -np.array([fit(z).sum(axis=1) for fit in fits]).imag
        ours, true = band_edges(found, z.real), band_edges(-exact.imag, z.real)
        gap = max(abs(ours[:, 0].max() - true[:, 0].max()), abs(ours[:, 1].min() - true[:, 1].min()))
        print(
            f"  {seconds:.1f} s   error {np.abs(found + exact.imag).sum() / np.abs(exact.imag).sum():.3f}   "
            f"band edges off by {gap:.4f}, and at any k-point by at most {np.abs(ours - true).max():.4f}"
        )


SECTIONS = {
    "dimer": dimer,
    "continua": continua,
    "nearly-exact": nearly_exact,
    "frequencies": frequencies,
    "warm-start": warm_start,
    "bounds": bounds,
    "10x10": lambda: shell(10, True),
    "14x14-levels": lambda: shell(14, False),
    "14x14-bands": lambda: shell(14, True),
    "20k": lambda: bands(20),
    "20k-2-workers": lambda: bands(20, workers=2),
    "20k-2-ranks": lambda: bands(20),
    "200k-2-workers": lambda: bands(200, workers=2),
    "200k-2-workers-discrete": lambda: bands(200, workers=2, spectrum="discrete"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"default: all of {', '.join(SECTIONS)}"
    )
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}")
    for name in arguments.sections or SECTIONS:
        if arguments.child:
            SECTIONS[name]()
            print(f"  peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")
            continue
        print(name, flush=True)
        launcher = ["mpirun", "-n", "2", "--oversubscribe"] if name.endswith("ranks") else []
        if launcher and not (shutil.which("mpirun") and find_spec("mpi4py")):
            print("  not run: needs Open MPI and mpi4py")
            continue
        one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(
            [*launcher, sys.executable, __file__, name, "--child"], env=os.environ | one_thread, check=True
        )


if __name__ == "__main__":
    main()
