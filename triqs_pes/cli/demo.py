"""`demo`: the paper's Hubbard dimer, from a noisy archive to its spectrum."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ..files.archive import blocks_group, gf_group, read_real_function, real_mesh
from ..files.archive.groups import matsubara_mesh
from ..files.writing import write_archive
from ..numerics.linalg.hermitian import dagger
from ..sampled import BlockName
from ..workflows.comparison import Comparison
from ..workflows.dimer import BETA, hubbard_dimer, pole_sum, with_noise
from ..workflows.spectra import DEFAULT_POINTS, spectral_distance
from .arguments import parse
from .continuing import continue_command
from .reporting import check_plot, save_figure, say

NOISE, FREQUENCIES, ETA, WINDOW_EDGE = 2.56e-4, 100, 0.05, 7.0  # Every pole lies within ±WINDOW_EDGE.
WORST_DISTANCE = 0.3  # The noise explains far less, so a larger error shows a broken installation.


def demo_command(arguments: argparse.Namespace) -> int:
    check_plot(arguments)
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
    error = spectral_distance(found.values(), exact.values())
    say(f"relative L1 error of the spectral matrix against the exact answer: {error:.3f}")
    if arguments.plot:
        save_figure(Comparison(omega, values={"pes": found, "exact": exact}).plot(), arguments)
    return int(not error < WORST_DISTANCE)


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
