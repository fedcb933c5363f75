"""The time and the error of a fit, over sizes and noise levels, for levels, bands and four indices.

A case that passes the time limit is stopped. The exit status is 1 if any case was stopped or failed.
"""

import argparse
import multiprocessing
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
import problems
from accuracy.functions import matsubara
from measuring import timed
from problems import LINE, normal
from threadpoolctl import threadpool_limits

import triqs_pes as pes
from triqs_pes.cli.main import main as command_line
from triqs_pes.workflows.spectra import spectral_distance

BETA, FREQUENCIES = 40, 200
SIZES, NOISES = (1, 2, 3, 4, 5, 8, 16, 32), (0, 1e-9, 1e-7, 1e-5, 1e-3)
LARGEST_FOUR_INDEX = 4  # orbitals, whose pairs make a 16x16 matrix
TYPICAL_NOISE = 1e-5


def measured(function, noise, boson=False):
    iw = matsubara(BETA, FREQUENCIES, boson)
    clean = function(iw)
    return iw, clean + noise * normal(clean.shape)


def matrix(size, noise, continuous, **options):
    """Every case returns its seconds, its error, and whether the fit is discrete or continuous."""
    function = partial(problems.shell, size=size, continuous=continuous)
    iw, data = measured(function, noise)
    fit, seconds = timed(lambda: pes.fit_array(iw, data, **options))
    return seconds, spectral_distance([fit(LINE)], [function(LINE)]), fit.spectrum


def four_indices(size, noise, continuous):
    function = partial(problems.pair_response, size=size, continuous=continuous)
    iw, data = measured(function, noise, boson=True)
    fit, seconds = timed(lambda: pes.fit_array(iw, data, statistic="boson"))
    found, exact = (chi(LINE).swapaxes(3, 4).reshape(-1, size**2, size**2) for chi in (fit, function))
    return seconds, spectral_distance([found], [exact]), fit.spectrum


def plotted_self_energy(size):
    def sigma(z):
        return problems.HARTREE * np.eye(size) + problems.shell(z, size, continuous=True)

    with TemporaryDirectory() as folder:
        source, result, plot = (str(Path(folder, name)) for name in ("sigma.h5", "result.h5", "sigma.png"))
        with h5py.File(source, "w") as file:
            file["mesh"], file["data"] = measured(sigma, TYPICAL_NOISE)
        words = ["continue", source, "-o", result, "--name", "Sigma_w", "--plot", plot]
        status, seconds = timed(lambda: command_line(words))
        if status:
            raise RuntimeError(f"triqs-pes ended with the status {status}")
        fit = pes.load_fit(result, "Sigma_w_fit")
    return seconds, spectral_distance([fit(LINE)], [sigma(LINE)]), fit.spectrum


TABLES = {
    "levels": partial(matrix, continuous=False),
    "bands": partial(matrix, continuous=True),
    "four-index-levels": partial(four_indices, continuous=False),
    "four-index-bands": partial(four_indices, continuous=True),
}
SINGLE_CASES = {
    "max-poles": ("7x7 bands with max_poles=10", partial(matrix, 7, TYPICAL_NOISE, True, max_poles=10)),
    "plot": ("triqs-pes continue --plot on a 10x10 self-energy", partial(plotted_self_energy, 10)),
}


def warm_up():
    """Imports and caches are no part of a fit's time."""
    threadpool_limits(1)
    matrix(1, TYPICAL_NOISE, continuous=False)


class Runner:
    """Runs the cases in another process, which is replaced when a case has to be stopped."""

    def __init__(self, limit):
        self.limit, self.pool, self.faults = limit, None, []

    def run(self, name, case):
        """The text of the case's cell."""
        if self.pool is None:
            self.pool = multiprocessing.get_context("spawn").Pool(1)
            self.pool.apply(warm_up)
        try:
            seconds, error, spectrum = self.pool.apply_async(case).get(self.limit)
        except multiprocessing.TimeoutError:
            self.close()
            self.faults.append(f"{name}: stopped after {self.limit:g} s")
            return "stopped"
        except Exception as failure:
            self.faults.append(f"{name}: {failure!r}")
            return "failed"
        return f"{seconds:.2f} ({error:.4f} {spectrum[0]})"

    def close(self):
        if self.pool is not None:
            self.pool.terminate()
        self.pool = None


def print_table(runner, name, sizes, noises):
    print(f"\n{name}\norbitals" + "".join(f"{f'noise {noise:g}':>19}" for noise in noises))
    for size in sizes:
        if size <= LARGEST_FOUR_INDEX or not name.startswith("four-index"):
            cells = (
                runner.run(f"{name}, {size} orbitals, noise {noise:g}", partial(TABLES[name], size, noise))
                for noise in noises
            )
            print(f"{size:8}" + "".join(f"{cell:>19}" for cell in cells), flush=True)


def main():
    parts = [*TABLES, *SINGLE_CASES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(parts)}")
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES, help="the numbers of orbitals")
    parser.add_argument("--noises", nargs="+", type=float, default=NOISES, help="of each entry")
    parser.add_argument("--limit", type=float, default=20, help="seconds for each case (default: 20)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")

    print("Each cell has the seconds, the error, and d for a discrete result or c for a continuous one.")
    runner = Runner(arguments.limit)
    for name in arguments.parts or parts:
        if name in TABLES:
            print_table(runner, name, arguments.sizes, arguments.noises)
        else:
            title, case = SINGLE_CASES[name]
            print(f"\n{title}: {runner.run(title, case)}", flush=True)
    runner.close()
    print("", *runner.faults, sep="\n")
    return int(bool(runner.faults))


if __name__ == "__main__":
    sys.exit(main())
