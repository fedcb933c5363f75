"""The files that eDMFT and DCore read next, and ALF's g_dat."""

import ast
from pathlib import Path

import numpy as np
import pytest
from models import distance, normal, pole_sum
from tables import BETA, IW, TAU, WINDOW, G, Z, as_text, in_time

import triqs_pes as pes
from triqs_pes.files.reading import read_file
from triqs_pes.files.source import Stated

EDMFT_HEADER = "# s_oo= [2.0, 2.125, 0.0]\n# Edc= [1.0, 1.0, 0.0]\n"
ORBITALS = (G, lambda z: 2 * G(z - 0.3), lambda z: 0 * z)  # eDMFT keeps zeros for an uncorrelated orbital


def write_edmft(header=EDMFT_HEADER):
    parts = [part(sigma(IW)) for sigma in ORBITALS for part in (np.real, np.imag)]
    Path("sig.inp").write_text(as_text(IW.imag, *parts, header=header))


def write_dcore(**changes):
    """One shell of two orbitals and one of a single orbital, each with two spins."""
    iw, blocks = np.r_[-IW[::-1], IW], {}
    for index, size in enumerate((2, 2, 1, 1)):
        blocks[f"data{index}"] = dcore_block(iw, index, size)
        blocks[f"hartree_fock{index}"] = np.zeros((size, size))
    np.savez("run_sigma_iw.npz", **blocks | {"beta": BETA, "iwn": iw} | changes)


def dcore_block(z, index, size):
    return index + G(z - 0.1 * index)[:, None, None] * np.array([[1, 0.5j], [-0.5j, 1]])[:size, :size]


def test_edmft_gets_its_header_and_two_columns_for_each_orbital(cli):
    write_edmft()
    assert cli("continue", "sig.inp", "--format", "edmft", *WINDOW).status == 0
    first, second, *_ = Path("Sig.out").read_text().splitlines()
    assert ast.literal_eval(first.removeprefix("# s_oo= ")) == [2, 2.125, 0]
    assert ast.literal_eval(second.removeprefix("# Edc= ")) == [1, 1, 0]
    table = np.loadtxt("Sig.out")
    assert np.allclose(table[:, 0], Z.real)
    assert np.allclose(
        table[:, 1::2] + 1j * table[:, 2::2], np.transpose([f(Z) for f in ORBITALS]), atol=1e-4
    )


def edmft_result(cli, header, *columns):
    Path("sig.inp").write_text(as_text(IW.imag, *columns, header=header))
    result = cli("continue", "sig.inp", "--format", "edmft", *WINDOW)
    assert result.status == 0
    table = np.loadtxt("Sig.out")
    return (table[:, 1::2] + 1j * table[:, 2::2]).T, result.err


def parts_of(sigmas):
    return [part(sigma) for sigma in sigmas for part in (np.real, np.imag)]


@pytest.mark.parametrize("name", ["Edc", "Vdc"])
@pytest.mark.parametrize("included", [(0, 0), (1.5, -0.25)], ids=["sig.inp", "sig.out"])
def test_edmft_never_gets_a_static_part_that_it_would_add_again(cli, included, name):
    header = f"# s_oo= [7.0, np.float64(5.25)]\n# {name}= [5.5, 5.5]\n"
    sigmas = [sigma(IW) + shift for sigma, shift in zip(ORBITALS, included, strict=False)]
    found, err = edmft_result(cli, header, *parts_of(sigmas))
    assert np.allclose(found, [sigma(Z) for sigma in ORBITALS[:2]], atol=1e-4)
    assert Path("Sig.out").read_text().startswith(header)
    assert "s_oo" not in err


def test_columns_that_contradict_the_header_of_edmft_get_a_warning(cli):
    found, err = edmft_result(cli, "# s_oo= [7.0]\n# Edc= [5.5]\n", *parts_of([G(IW) + 0.6]))
    assert np.allclose(found, G(Z) + 0.6, atol=1e-4)
    assert "neither to 0 nor to s_oo - Edc" in err


@pytest.mark.parametrize("orbitals", [(0, 2), (2, 0), (0, 1, 1, 0), (0, 2, 2, 1)], ids=str)
@pytest.mark.parametrize("deviation", [None, 0, 1e-4])
def test_the_header_of_edmft_says_how_many_orbitals_there_are(cli, orbitals, deviation):
    header = f"# s_oo= {[7.0] * len(orbitals)}\n# Edc= {[5.5] * len(orbitals)}\n"
    parts = parts_of([ORBITALS[index](IW) for index in orbitals])
    found, _ = edmft_result(cli, header, *parts, *([] if deviation is None else [deviation] * len(parts)))
    assert np.allclose(found, [ORBITALS[index](Z) for index in orbitals], atol=1e-4)


@pytest.mark.parametrize("deviations", [(), (1e-4, 1e-4)])
def test_orbitals_that_edmft_only_shifts_have_no_columns(cli, deviations):
    found, _ = edmft_result(cli, EDMFT_HEADER, *parts_of([G(IW)]), *deviations)
    assert np.allclose(found, [G(Z)], atol=1e-4)


def test_the_long_header_of_dmftwdft_gives_the_two_lines_that_it_reads_next(cli):
    header = "# nom,ncor_orb= 60 1\n# T= 0.1\n# s_oo-Vdc= 1.7\n# s_oo= [33.3]\n# Vdc= [31.6]\n"
    assert np.allclose(edmft_result(cli, header, *parts_of([G(IW)]))[0], [G(Z)], atol=1e-4)
    assert Path("Sig.out").read_text().startswith("# s_oo= [33.3]\n# Vdc= [31.6]\n")


def test_the_folder_in_which_dcore_looks_is_made(cli):
    write_dcore()
    assert cli("continue", "run_sigma_iw.npz", "--format", "dcore", "-o", "post/sigma_w.npz").status == 0
    assert Path("post/sigma_w.npz").is_file()


@pytest.mark.parametrize("changes", [{}, {"iwn": np.array(None)}], ids=["dcorelib", "triqs"])
def test_dcore_gets_every_shell_and_spin(cli, changes):
    write_dcore(**changes)
    assert cli("continue", "run_sigma_iw.npz", "--format", "dcore", *WINDOW).status == 0
    with np.load("sigma_w.npz") as result:
        assert list(result) == ["omega", "data0", "data1", "data2", "data3"]
        assert np.allclose(result["omega"], Z.real)
        for index, size in enumerate((2, 2, 1, 1)):
            assert result[f"data{index}"].shape == (len(Z), size, size)
            assert np.allclose(result[f"data{index}"], dcore_block(Z, index, size), atol=1e-4)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("sig.inp", "--format", "dcore"), "sigma_iw.npz"),
        (("run_sigma_iw.npz", "--format", "edmft"), "s_oo and Edc"),
        (("run_sigma_iw.npz", "data1", "--format", "dcore"), "without the name"),
        (("sig.inp", "--format", "edmft", "--columns", "x,skip,skip,re,im,re,im"), "all columns"),
        (("sig.inp", "--format", "edmft", "-o", "sig.inp", "--overwrite"), "destroy"),
    ],
)
def test_a_file_that_the_solver_would_misread_is_not_written(cli, words, message):
    write_edmft()
    write_dcore()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = cli("continue", *words)
    assert result.status == 2
    assert message in result.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def alf_text(channel, tau, values, covariance=None, bins=1000):
    error = 1e-6 if covariance is None else np.sqrt(covariance.diagonal())
    first = f"{len(tau):11d}{bins:11d}  0.10000000000000000E+002{1:11d} {channel}\n"
    rows = as_text(tau, values, error, header=first, number="{:26.17E}", divider="")
    return rows if covariance is None else rows + as_text(covariance.ravel())


def in_bosonic_time(tau, poles, weights):
    return np.exp(-np.outer(tau, poles)) @ (np.array(weights) / -np.expm1(-BETA * np.array(poles)))


HALF = TAU[:51]


@pytest.mark.parametrize(
    ("channel", "tau", "values", "exact"),
    [
        ("P", TAU, -in_time(TAU), G),
        ("P_PH", HALF, np.cosh(BETA / 2 - HALF) / np.cosh(BETA / 2) / 2, pole_sum([-1, 1], [0.5, 0.5])),
        ("PH", HALF, in_bosonic_time(HALF, [-1, 1], [-1, 1]), pole_sum([-1, 1], [1, -1])),
        ("ph_c", HALF, in_bosonic_time(HALF, [-1, 1], [-1, 1]), pole_sum([-1, 1], [1, -1])),
        ("PP", TAU, in_bosonic_time(TAU, [-0.5, 1], [-0.3, 1]), pole_sum([-0.5, 1], [0.3, -1])),
        ("T0", TAU, 0.7 * np.exp(-0.8 * TAU), pole_sum([0.8], [0.7])),
    ],
)
def test_each_channel_of_alf_gives_its_spectrum(cli, channel, tau, values, exact):
    Path("g_dat").write_text(alf_text(channel, tau, values))
    result = cli("continue", "g_dat")
    assert (result.status, result.err) == (0, "")
    assert distance(pes.load_fit("g_dat_pes.h5", "G_w_fit")(Z), exact(Z)) < 0.01


def test_the_covariance_of_alf_is_used_if_there_were_enough_bins(cli):
    """As in a real run, G(0) + G(β) = 1 holds in every bin, so the covariance is singular."""
    tau = TAU[::4]
    mixing = 1e-5 * np.linalg.cholesky(np.exp(-np.abs(tau[:, None] - tau)))
    mixing[-1] = -mixing[0]
    values, covariance = -in_time(tau) + mixing @ normal(len(tau)).real, mixing @ mixing.T
    for bins, expected in ((30, np.sqrt(covariance.diagonal())), (1000, covariance)):
        Path("g_dat").write_text(alf_text("P", tau, values, covariance, bins))
        error = read_file(Path("g_dat"), None, Stated(), None, lambda shape: None).blocks.items[None].error
        assert error.shape == expected.shape
        assert np.allclose(error, expected, rtol=1e-9, atol=0)
    assert cli("continue", "g_dat").status == 0
    assert distance(pes.load_fit("g_dat_pes.h5", "G_w_fit")(Z), G(Z)) < 0.02


ALF = alf_text("P", TAU, -in_time(TAU))


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (ALF.replace(" P\n", " XY\n"), (), "no channel 'XY'"),
        (ALF[: len(ALF) // 2].rpartition("\n")[0], (), "101 rows"),
        (ALF + "1e-12\n", (), "whole covariance"),
        (ALF + "****\n", (), "line 103"),
        (alf_text("P", 2 * TAU, -in_time(TAU)), (), "do not rise from 0 to 10"),
        (ALF, ("--beta", 20), "beta = 10"),
        (ALF, ("--statistic", "boson"), "not bosonic"),
    ],
    ids=lambda value: "",
)
def test_a_damaged_or_contradicted_g_dat_is_refused(cli, text, flags, message):
    Path("g_dat").write_text(text)
    result = cli("continue", "g_dat", *flags)
    assert result.status == 2
    assert message in result.err
