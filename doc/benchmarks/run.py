"""Accuracy beside time, for triqs_pes and for whichever peers are installed.

Each section runs in a process of its own, with one BLAS thread, and prints its peak memory.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
from functools import partial
from importlib.util import find_spec

import error_bars
import matrices
import numpy as np
import peers
import problems
from accuracy.functions import matsubara
from measuring import record, report, timed
from problems import normal

import triqs_pes as pes


def frequencies():
    for count in (1025, 10250):
        iw = matsubara(40, count)
        data = problems.three_peaks(iw) + 1e-5 * normal(iw.shape)
        report(
            f"{count} frequencies", lambda iw=iw, data=data: pes.fit_array(iw, data), problems.three_peaks, 7
        )


def warm_start():
    iw = matsubara(40, 1025)
    for name, g in (
        ("3x3 levels", partial(problems.shell, size=3, continuous=False)),
        ("three peaks", problems.three_peaks),
        ("3x3 bands", partial(problems.shell, size=3, continuous=True)),
    ):
        data = g(iw) + 1e-5 * normal(g(iw).shape)
        earlier = pes.fit_array(iw, g(iw + 0.01) + 1e-5 * normal(data.shape, 1))
        for how, start in (("cold", None), ("from a fit shifted by 0.01", earlier)):
            report(f"{name}, {how}", partial(pes.fit_array, iw, data, start=start), g, 5)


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


def bands(name, n_k, workers=1, repeats=3):
    iw, data, z, exact = problems.band_structure(n_k)
    sharing = {"workers": workers}
    if "OMPI_COMM_WORLD_RANK" in os.environ:
        from mpi4py import MPI

        sharing = {"comm": MPI.COMM_WORLD}
    fits, seconds = timed(lambda: pes.fit_many(iw, data, diagonal=True, **sharing), repeats)
    if os.environ.get("OMPI_COMM_WORLD_RANK", "0") == "0":
        found = -np.array([fit(z).sum(axis=1) for fit in fits]).imag
        ours, true = matrices.band_edges(found, z.real), matrices.band_edges(-exact.imag, z.real)
        gap = max(abs(ours[:, 0].max() - true[:, 0].max()), abs(ours[:, 1].min() - true[:, 1].min()))
        error = matrices.distance(found, exact)
        record(
            name, seconds, error, f"gap edges off by {gap:.4f}, any edge by {np.abs(ours - true).max():.4f}"
        )
    return seconds


def diagonal(n_k=16):
    one = bands(f"{n_k} k-points, one process", n_k)
    two = bands(f"{n_k} k-points, two workers", n_k, workers=2)
    print(f"  two workers are {one / two:.2f} times as fast as one")


SECTIONS = {
    "dimer": peers.dimer,
    "continua": peers.continua,
    "self-energy": peers.self_energy,
    "nearly-exact": peers.nearly_exact,
    "frequencies": frequencies,
    "warm-start": warm_start,
    "bounds": bounds,
    "draws": error_bars.draws,
    "bands-growth": matrices.continua,
    "diagonal": diagonal,
    "diagonal-2-ranks": lambda: bands("16 k-points, two ranks", 16),
    "diagonal-200k": lambda: bands("200 k-points, two workers", 200, workers=2, repeats=1),
    "whole": matrices.whole,
    "whole-200k": matrices.memory,
    "whole-growth": matrices.growth,
    "whole-satellites": matrices.satellites,
    "molecule": matrices.molecule,
}


def run_section(name):
    """Run a section in a new process."""
    launcher = ["mpirun", "-n", "2", "--oversubscribe"] if name.endswith("ranks") else []
    if launcher and not (shutil.which("mpirun") and find_spec("mpi4py")):
        print("  not run: needs Open MPI and mpi4py")
        return
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([*launcher, sys.executable, __file__, name, "--child"], env=environment, check=True)


def run_here(name):
    SECTIONS[name]()
    print(f"  peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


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
            run_here(name)
            continue
        print(name, flush=True)
        run_section(name)


if __name__ == "__main__":
    main()
