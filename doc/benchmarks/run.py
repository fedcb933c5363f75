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
import problems
from measuring import measure, record, timed
from problems import LINE, matsubara, normal
from scipy.integrate import trapezoid

import triqs_pes as pes
from triqs_pes.methods.registry import run_other
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.sampled import Sampled
from triqs_pes.workflows.dimer import BETA, with_noise
from triqs_pes.workflows.spectra import spectral_distance


def report(name, call, exact, repeats=1):
    measure(name, call, lambda function: spectral_distance([function(LINE)], [exact(LINE)]), repeats)


def peer(method, iw, data, **options):
    return run_other(method, Sampled(Axis("frequency", iw.imag, False), data), options)


def ana_cont(iw, data, error, weight, constant=0.0, blur=0.0):
    """MaxEnt with the χ²-kink rule, on the lowest 150 frequencies and a Gaussian default model."""
    from ana_cont.solvers import MaxentSolverSVD

    vars(np).setdefault("trapz", trapezoid)  # ana_cont 1.1.2 calls it, and NumPy 2.4 has dropped it
    omega = 8 * np.sinh(3 * np.linspace(-1, 1, 301)) / np.sinh(3)
    model = np.exp(-0.5 * (omega / 2.5) ** 2)
    model *= weight / (model @ np.gradient(omega))
    solver = MaxentSolverSVD(
        iw.imag[:150],
        omega,
        data[:150] - constant,
        model=model,
        stdev=np.broadcast_to(error, iw.shape)[:150],
        kernel_mode="freq_fermionic",
        preblur=blur > 0,
        blur_width=blur,
        verbose=False,
    )
    density = solver.solve_chi2kink(alpha_start=1e12, alpha_end=1e-2, fit_position=2.0)[0].A_opt
    fine, step = np.linspace(omega[0], omega[-1], 4001, retstep=True)
    return lambda z: constant + problems.pole_sum(fine, np.interp(fine, omega, density) * step, z)


def ana_cont_auxiliary(iw, sigma, error, constant, blur=0.0):
    """A self-energy by way of the Green's function 1 / (z - Σ + constant)."""
    data = 1 / (iw - sigma + constant)
    g = ana_cont(iw, data, error * np.abs(data) ** 2, 1.0, blur=blur)
    return lambda z: constant + z - 1 / g(z)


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
        report(f"{g.__name__}: ana_cont", lambda data=data: ana_cont(iw, data, 1e-4, 1.0), g)
        for n in (10, 40):
            report(
                f"{g.__name__}: Padé, {n} points",
                lambda data=data, n=n: peer("pade", iw, data, n_points=n),
                g,
            )


def self_energy(draws=5):
    """The error is that of A(k, ω), and each line is the mean over some draws of the noise."""
    iw, z = matsubara(40, 1025), np.linspace(-5, 5, 1001) + 0.02j
    runs, error = problems.measured_self_energy(iw, draws)

    def distance(sigma):
        ours, exact = (problems.momentum_resolved(s, z) for s in (sigma, problems.self_energy))
        return np.abs(ours - exact).sum() / exact.sum()

    methods = {"pes": lambda data: pes.fit_array(iw, data)}
    for blur in (0.0, 0.05):
        told = {"error": error, "constant": problems.HARTREE, "blur": blur}
        methods[f"ana_cont, blur {blur}"] = partial(ana_cont, iw, weight=problems.SIGMA_WEIGHT, **told)
        methods[f"ana_cont, auxiliary G, blur {blur}"] = partial(ana_cont_auxiliary, iw, **told)
    for name, method in methods.items():
        try:
            timed(lambda method=method: method(runs[0]))  # imports and caches are no part of one run
        except ImportError as missing:
            print(f"  {name:44} not run: {missing}")
            continue
        results = [timed(lambda method=method, data=data: method(data)) for data in runs]
        record(name, np.mean([seconds for _, seconds in results]), np.mean([distance(s) for s, _ in results]))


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


def shell(size, continuous):
    iw = matsubara(40, 200)
    data = problems.shell(iw, size, continuous) + 1e-5 * normal((200, size, size))
    name = f"{size}x{size} complex, {'bands' if continuous else 'levels'}"
    report(name, lambda: pes.fit_array(iw, data), lambda z: problems.shell(z, size, continuous))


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
    "dimer": dimer,
    "continua": continua,
    "self-energy": self_energy,
    "nearly-exact": nearly_exact,
    "frequencies": frequencies,
    "warm-start": warm_start,
    "bounds": bounds,
    "draws": error_bars.draws,
    "10x10": lambda: shell(10, True),
    "14x14-levels": lambda: shell(14, False),
    "14x14-bands": lambda: shell(14, True),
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
