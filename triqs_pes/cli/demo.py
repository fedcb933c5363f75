"""`demo`: the paper's Hubbard dimer, from a noisy archive to its spectrum. It checks an installation."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ..files.archive import blocks_group, gf_group, read_real_function, real_mesh
from ..files.archive.groups import matsubara_mesh
from ..files.writing import write_archive
from ..numerics.linalg.hermitian import Array, dagger
from ..objects.installation import find_triqs, read_with_triqs
from ..sampled import BlockName
from ..workflows.comparison import Comparison
from ..workflows.continuation import continue_gf
from ..workflows.dimer import BETA, hubbard_dimer, pole_sum, with_noise
from ..workflows.spectra import DEFAULT_POINTS, spectral_distance
from .arguments import parse
from .continuing import continue_command
from .reporting import check_plot, save_figure, say

NOISE, FREQUENCIES, ETA, WINDOW_EDGE = 2.56e-4, 100, 0.05, 7.0  # Every pole lies within ±WINDOW_EDGE.
WORST_DISTANCE = 0.3  # The noise explains far less, so a larger error shows a broken installation.


def demo_command(arguments: argparse.Namespace) -> int:
    check_plot(arguments)
    triqs = find_triqs()
    say("found TRIQS {} in {}".format(*triqs) if triqs else "found no TRIQS; arrays and files need none")
    with TemporaryDirectory() as temporary:
        folder = arguments.folder or Path(temporary)
        source, result = folder / "dimer.h5", folder / "dimer_pes.h5"
        _write_dimer(source, arguments.overwrite)
        say(f"Hubbard dimer by exact diagonalisation, with {NOISE:.3%} noise on G(iω), in {source}")
        line = f"--window {-WINDOW_EDGE} {WINDOW_EDGE} --eta {ETA}".split()
        words = ["continue", str(source), "G_iw", "-o", str(result), "--name", "G_w", *line]
        continue_command(parse([*words, "--overwrite"] if arguments.overwrite else words))
        omega, found = read_real_function(result, "G_w")
        exact = read_real_function(source, "G_w_exact")[1]
        errors = [spectral_distance(found.values(), exact.values())]
        say(f"relative L1 error of the spectral matrix against the exact answer: {errors[0]:.3f}")
        if triqs:
            errors.append(_error_of_objects(source, result, exact))
            say(f"the same through the objects of TRIQS: {errors[1]:.3f}")
    if arguments.plot:
        save_figure(Comparison(omega, values={"pes": found, "exact": exact}).plot(), arguments)
    return int(not all(error < WORST_DISTANCE for error in errors))


def _error_of_objects(source: Path, result: Path, exact: dict[BlockName, Array]) -> float:
    """TRIQS reads the data and the command's result, and its BlockGf is continued onto that result's mesh."""
    G_w = continue_gf(read_with_triqs(source, "G_iw"), read_with_triqs(result, "G_w").mesh, eta=ETA)
    return spectral_distance([G_w[spin].data for spin in exact], exact.values())


def _write_dimer(path: Path, overwrite: bool) -> None:
    poles, weights = hubbard_dimer()
    iw = 1j * np.pi / BETA * (2 * np.arange(FREQUENCIES) + 1)
    omega = np.linspace(-WINDOW_EDGE, WINDOW_EDGE, DEFAULT_POINTS)
    noisy, exact = with_noise(pole_sum(poles, weights, iw), NOISE), pole_sum(poles, weights, omega + 1j * ETA)
    noisy = np.concatenate([dagger(noisy[::-1]), noisy])
    spins: dict[BlockName, slice] = {"up": slice(0, 4, 2), "down": slice(1, 4, 2)}
    functions = {"G_iw": (matsubara_mesh(BETA, len(noisy)), noisy), "G_w_exact": (real_mesh(omega), exact)}
    groups = {
        key: blocks_group({spin: gf_group(mesh, values[:, part, part]) for spin, part in spins.items()})
        for key, (mesh, values) in functions.items()
    }
    write_archive(path, groups, overwrite)
