"""Other programs' files, untouched, and the manual's account of the command."""

import re
from pathlib import Path

import numpy as np
import pytest

import triqs_pes as pes
from triqs_pes.cli.main import main


@pytest.mark.parametrize(
    ("name", "flags", "said"),
    [
        ("text/alps_g_imaginary_part.dat", (), ("frequencies, beta = 8;", "x,im,err ")),
        ("text/alps_g_legendre.dat", ("--beta", 2), ("Legendre orders", "x,re,err ")),
        ("text/alps_sigma_errors.dat", (), ("frequencies, beta = 2;", "x,re,err_re,im,err_im ")),
        ("text/dcore_exact_sigma.dat", (), ("up (1x1), down (1x1)",)),
        ("text/dcore_t2g_sigma.dat", (), ("up (3x3), down (3x3)",)),
        ("text/edmft_sigma.dat", (), ("frequencies, beta = 100;", "4 (scalar)")),
        ("text/iqist_sigma.dat", (), ("1 (scalar), 2 (scalar)", "orbital,x,re,im,err_re,err_im ")),
        ("text/spm_g_tau.dat", (), ("times, beta = 100;", "x,re,re ")),
        ("text/srvo3_g_tau.dat", (), ("times, beta = 37.5;", "x,re,err ")),
        ("arrays/SrVO3_sigma_columns.txt", (), ("frequencies, beta = 38;", "x,re,im,err ")),
        ("arrays/sparse_scalar.txt", (), ("frequencies, beta = 1000;", "x,re,im ")),
    ],
)
def test_text_is_read_as_it_was_meant(cli, shared, name, flags, said):
    out = cli("list", shared / "data" / name, *flags).out
    assert all(words in out for words in ("fermionic", *said))


@pytest.mark.parametrize("name", ["edmft_sigma_real_axis", "spm_spectrum", "srvo3_spectrum"])
def test_a_file_on_the_real_axis_is_told_so(cli, shared, name):
    assert "already on the real axis" in cli("continue", shared / f"data/text/{name}.dat").err


def test_the_noisy_column_of_spm_gives_its_exact_spectrum(cli, shared):
    assert cli("continue", shared / "data/text/spm_g_tau.dat", "-o", "out.h5").status == 0
    omega, exact = np.loadtxt(shared / "data/text/spm_spectrum.dat").T[:2]
    found = -pes.load_fit("out.h5", "G_w_fit")["0"](omega + 1e-3j).imag / np.pi
    assert np.abs(found - exact).sum() < 0.1 * exact.sum()


def test_the_self_energy_of_alps_has_its_weight(cli, shared):
    assert cli("continue", shared / "data/text/alps_sigma_errors.dat", "-o", "out.h5").status == 0
    assert pes.load_fit("out.h5", "G_w_fit").weights.sum() == pytest.approx(0.949, rel=0.02)


def test_the_reference_names_every_flag_and_no_other(capsys):
    for command in ("demo", "list", "continue", "compare", "solid-dmft"):
        with pytest.raises(SystemExit):
            main([command, "--help"])
    usage = " ".join(re.findall(r"usage:(.*?)\n\n", capsys.readouterr().out, re.DOTALL))
    reference = (Path(__file__).parents[1] / "doc/reference.rst").read_text(encoding="utf-8")
    assert set(re.findall(r"--\w[\w-]+", reference)) == set(re.findall(r"--\w[\w-]+", usage))
