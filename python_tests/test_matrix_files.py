"""Matrices in the files of ABINIT and DCA++, and in tables that do not name their entries."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from models import finite_system, pole_sum
from tables import BETA, IW, POLES, TAU, WINDOW, G, Z, as_text, in_time

import triqs_pes as pes
from triqs_pes.files.reading import read_file
from triqs_pes.files.source import Stated

BOTH_HALVES = np.r_[-IW[::-1], IW]
MIXINGS = {
    "diagonal": np.diag([1, 0.5]),
    "positive": np.array([[1, 0.3], [0.3, 0.5]]),
    "negative": np.array([[1, -0.3], [-0.3, 0.5]]),
    "complex": np.array([[1, 0.3 + 0.05j], [0.3 - 0.05j, 0.5]]),
}


def read(path, key=None, **stated):
    return read_file(Path(path), key, Stated(**stated), None, lambda shape: None)


def complex_matrix(size):
    """A causal function whose entries all differ, so that any wrong order of them shows."""
    return pole_sum(*finite_system(size, size + 1))


def write_abinit(sigma, spinors, rows=slice(None)):
    orbitals = sigma.shape[1] // spinors
    order = [
        (m + s * orbitals, n + t * orbitals) for t, s, n, m in np.ndindex(spinors, spinors, *[orbitals] * 2)
    ]
    parts = [part(sigma[rows, i, j]) for i, j in order for part in (np.real, np.imag)]
    sizes = f"####    1    1{spinors:5}{orbitals:5}{len(sigma):5}  0.27E+00"
    header = f"# natom,nsppol,nspinor,ndim,nw,fermilevel\n{sizes}\n"
    Path("Self").write_text(as_text(IW.imag[rows], *parts, header=header) + "#dc  0.1 0.0\n")


@pytest.mark.parametrize(("spinors", "orbitals"), [(1, 1), (1, 3), (2, 1), (2, 3)])
def test_the_self_energy_of_abinit_is_one_matrix(cli, spinors, orbitals):
    sigma = complex_matrix(spinors * orbitals)(IW)
    write_abinit(sigma, spinors)
    source = read("Self")
    assert source.options == {"kind": "self_energy"}
    assert np.allclose(source.blocks.items[None].data.reshape(sigma.shape), sigma, rtol=0, atol=1e-11)


def test_a_file_of_abinit_that_was_cut_short_is_refused(cli):
    write_abinit(complex_matrix(3)(IW), 1, slice(40))
    assert "40 rows of 19 numbers, and its header says 60" in cli("continue", "Self").err


@pytest.mark.parametrize("mixing", MIXINGS)
@pytest.mark.parametrize("order", ["rows", "columns"])
def test_unnamed_entries_are_refused_with_a_flag_that_gives_the_matrix(cli, mixing, order):
    sigma = np.multiply.outer(2 * G(IW), MIXINGS[mixing])
    entries = (sigma if order == "rows" else sigma.swapaxes(1, 2)).reshape(-1, 4)
    Path("s.dat").write_text(as_text(IW.imag, *np.ascontiguousarray(entries).view(float).T))
    assert f"`--matrix {order}`" in cli("continue", "s.dat").err
    assert cli("continue", "s.dat", "--matrix", order, *WINDOW).status == 0
    fit = pes.load_fit("s_pes.h5", "G_w_fit")
    assert np.allclose(fit(Z), np.multiply.outer(2 * G(Z), MIXINGS[mixing]), atol=1e-4)


def test_the_other_flag_of_that_refusal_gives_orbitals(cli):
    entries = np.multiply.outer(2 * G(IW), MIXINGS["positive"].ravel())
    Path("s.dat").write_text(as_text(IW.imag, *entries.view(float).T))
    columns = re.search("`--columns (.*?)`", cli("continue", "s.dat").err)[1].split(",")
    assert np.allclose(
        [block.data for block in read("s.dat", columns=columns).blocks.items.values()], entries.T
    )


def test_entries_in_time_and_entries_below_each_other(cli):
    g = np.multiply.outer(in_time(TAU), MIXINGS["positive"])
    Path("side.dat").write_text(as_text(TAU, *g.reshape(-1, 4).T))
    Path("below.dat").write_text("".join(as_text(i, j, TAU, g[:, i, j]) for i, j in np.ndindex(2, 2)))
    for name in ("side.dat", "below.dat"):
        assert "`--matrix rows`" in cli("list", name, "--beta", BETA).err
        assert np.allclose(read(name, matrix="rows", beta=BETA).blocks.items[None].data, g)


@pytest.mark.parametrize(
    "orbitals",
    [
        [2 * G(IW)] * 4,
        [G(IW), G(IW - 3), G(IW - 3), G(IW)],
        [3 * G(IW), G(IW - 1), 0.5 * G(IW + 1), 2 * G(IW)],
    ],
    ids=["equal", "each of unit weight", "all different"],
)
def test_four_orbitals_that_are_no_matrix_stay_orbitals(cli, orbitals):
    Path("g.dat").write_text(as_text(IW.imag, *np.column_stack(orbitals).view(float).T))
    assert np.allclose([block.data for block in read("g.dat").blocks.items.values()], orbitals)


def test_a_matrix_needs_a_square_number_of_entries(cli):
    Path("g.dat").write_text(as_text(TAU, in_time(TAU), in_time(TAU, POLES + 0.1)))
    assert "the table has 2" in cli("list", "g.dat", "--matrix", "rows").err


def dca_sigma(z, spin):
    """The values as (k, ω, band, band)."""
    return np.array([spin + complex_matrix(2)(z - shift) for shift in (0, 0.3, 0.6)])


def write_dca(prefix, error=None):
    values = np.zeros((2, 2, 2, 2, 3, len(BOTH_HALVES)), complex)  # band, spin, band, spin, k, ω
    for spin in (0, 1):
        values[:, spin, :, spin] = dca_sigma(BOTH_HALVES, spin).transpose(2, 3, 0, 1)
    with h5py.File("dca.hdf5", "w") as file:
        file[f"{prefix}domains/frequency-domain/elements"] = BOTH_HALVES.imag
        file[f"{prefix}functions/Self_Energy"] = values.T
        file[f"{prefix}functions/Self_Energy-stddev"] = (values.T != 0) * (error or 0j)


@pytest.mark.parametrize(("prefix", "error"), [("", None), ("step_4/", 3e-8 + 4e-8j)])
def test_dca_gives_a_matrix_for_each_spin_and_momentum(cli, prefix, error):
    write_dca(prefix, error)
    assert f"{prefix}functions/Self_Energy  ImFreq(120), fermion, beta = 10" in cli("list", "dca.hdf5").out
    found = read("dca.hdf5").blocks.items["up"].error
    assert found is None if error is None else np.allclose(found, 5e-8, atol=0)
    assert cli("continue", "dca.hdf5", *WINDOW).status == 0
    fits = pes.load_fit("dca_pes.h5", "Sigma_w_fit")
    for spin, name in enumerate(("up", "down")):
        assert np.allclose([fit(Z) for fit in fits[name]], dca_sigma(Z, spin), atol=1e-3)


def test_equal_spins_on_a_stored_mesh_of_k_are_continued(cli):
    with h5py.File("dca.hdf5", "w") as file:
        file["domains/frequency-domain/elements"] = BOTH_HALVES.imag
        values = np.einsum("w,k,st->wkst", G(BOTH_HALVES), [1, 2], np.eye(2))
        file["functions/Self_Energy"] = values.reshape(-1, 2, 2, 1, 2, 1)
    assert cli("continue", "dca.hdf5", *WINDOW).status == 0
    assert np.allclose(pes.load_fit("dca_pes.h5", "Sigma_w_fit")["down"][1](Z).ravel(), 2 * G(Z), atol=1e-4)
