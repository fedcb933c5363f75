"""--degenerate and --prior give the fit what their options would."""

from pathlib import Path

import numpy as np
import pytest
from models import metal, noisy
from tables import IW, WINDOW, G, Z, as_text

import triqs_pes as pes
from triqs_pes.cli import continuing

OMEGA = np.linspace(-3, 3, 121)
SPECTRUM = -metal(OMEGA + 0.05j).imag / np.pi
DATA = noisy(metal(IW), 1e-4)


def test_degenerate_blocks_get_one_fit(cli):
    spins = np.column_stack([noisy(G(IW), 1e-6, seed) for seed in range(3)])
    Path("g.dat").write_text(as_text(IW.imag, *spins.view(float).T))
    assert cli("continue", "g.dat", "--degenerate", "0,2", *WINDOW).status == 0
    fit = pes.load_fit("g_pes.h5", "G_w_fit")
    assert np.array_equal(fit["0"](Z), fit["2"](Z))
    assert not np.array_equal(fit["0"](Z), fit["1"](Z))
    assert "no block 'up'" in cli("continue", "g.dat", "--degenerate", "up,down", "--overwrite").err


@pytest.fixture
def given_priors(cli, monkeypatch):
    """The priors with which the command asks for a fit."""
    priors, fit_blocks = [], continuing.fit_blocks

    def record(blocks, options, *more, **named):
        priors.append(options.prior)
        return fit_blocks(blocks, options, *more, **named)

    monkeypatch.setattr(continuing, "fit_blocks", record)
    Path("g.dat").write_text(as_text(IW.imag, DATA.real, DATA.imag))
    Path("dos.dat").write_text(as_text(OMEGA, SPECTRUM, header="# omega DOS\n"))
    return priors


def test_a_prior_comes_from_two_columns_a_stored_fit_or_a_function(cli, given_priors):
    assert cli("continue", "g.dat", "--prior", "dos.dat", *WINDOW).status == 0
    assert np.allclose(given_priors[0], (OMEGA, SPECTRUM))
    first = pes.load_fit("g_pes.h5", "G_w_fit")
    assert cli("continue", "g.dat", "--prior", "g_pes.h5", "--name", "second").status == 0
    assert np.array_equal(given_priors[1](Z), first(Z))
    assert cli("continue", "g.dat", "--prior", "g_pes.h5", "--prior-path", "G_w", "-o", "a.txt").status == 0
    assert np.allclose(given_priors[2], (Z.real, -first(Z).imag / np.pi))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--prior", "g.dat"), "exactly two"),
        (("--prior", "absent.dat"), "there is no file"),
        (("--prior-path", "G_w"), "pass that archive as --prior"),
        (("--prior", "dos.dat", "--prior-path", "G_w"), "is no archive"),
        (("--prior", "dos.dat", "-o", "dos.dat"), "destroy"),
        (("--prior", "g_pes.h5"), "destroy"),
    ],
)
def test_a_prior_that_cannot_be_read_or_would_be_overwritten_is_refused(cli, given_priors, flags, message):
    pes.save_fit(pes.fit_array(IW, G(IW)), "g_pes.h5", "G_w_fit")
    assert message in cli("continue", "g.dat", *flags, "--overwrite").err
    assert not given_priors
