"""The error bars that plots and the command show unasked."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from models import fermi_liquid, finite_system, matsubara, noisy, pole_sum, unitary

import triqs_pes as pes
from triqs_pes.results.access import parts_of, record_of
from triqs_pes.workflows import bath
from triqs_pes.workflows.draws import central_band, describe_quasiparticle_weights, draws_of

IW = matsubara(20, 60)
BOSONIC = 2j * np.pi / 20 * np.arange(60)
ROTATED = (
    unitary(2) @ (np.c_[1 + fermi_liquid(IW), 1 / (IW - 1)][..., None] * np.eye(2)) @ unitary(2).conj().T
)


def damped(fit, rate):
    parts = tuple(replace(part, damping=rate * np.eye(len(part.constant))) for part in parts_of(fit))
    return pes.Fit(parts, record_of(fit))


@pytest.mark.parametrize(
    ("iw", "data", "statistic"),
    [(IW, ROTATED, "fermion"), (BOSONIC, 1 / (BOSONIC + 1) - 1 / (BOSONIC - 1), "boson")],
    ids=["damped matrix", "boson"],
)
def test_the_band_is_the_quantiles_of_the_draws(iw, data, statistic):
    draws = draws_of(pes.fit_array(iw, noisy(data, 1e-4), statistic=statistic))
    if statistic == "fermion":
        draws = [damped(draw, index / 100) for index, draw in enumerate(draws)]
    z, size = np.linspace(-3, 3, 13) + 0.05j, data[0].size
    spectra = -np.array([draw(z).reshape(len(z), size) for draw in draws]).imag[..., ::3] / np.pi
    for trace, curves in ((False, spectra), (True, spectra.sum(axis=2, keepdims=True))):
        assert np.allclose(central_band(draws, z, trace), np.quantile(curves, [0.05, 0.95], axis=0))


def test_a_plot_shades_the_central_draws():
    fit = pes.fit_array(IW, noisy(1 + fermi_liquid(IW), 1e-3))
    (band,) = pes.plot(fit, window=(-4, 4), eta=0.2).axes[0].collections
    corners = band.get_paths()[0].vertices
    omega = np.arange(-3.0, 4.0)
    low, high = np.transpose([np.sort(corners[np.isclose(corners[:, 0], one), 1]) for one in omega])
    drawn = np.array([-draw(omega + 0.2j).imag / np.pi for draw in fit.draw(400, seed=1)])
    assert np.mean((low < drawn) & (drawn < high)) == pytest.approx(0.89, abs=0.06)


def test_a_fit_of_format_version_1_is_still_plotted():
    axis = pes.plot(pes.load_fit(Path(__file__).parent / "stored/version_1.h5", "blocks")).axes[0]
    assert (len(axis.lines), len(axis.collections)) == (1, 0)


def test_a_large_matrix_is_not_fitted_again_for_error_bars(monkeypatch):
    data = noisy(np.eye(22) + pole_sum(*finite_system(22, 44))(IW), 1e-7)
    fit = pes.fit_array(IW, data, kind="self_energy")
    monkeypatch.delattr(pes.Fit, "draw")
    assert not pes.plot(fit).axes[0].collections
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pes.FitWarning)
        assert "Fit.draw gives their error bars" in describe_quasiparticle_weights(fit)[0]


def continued(cli, values, *flags):
    values = noisy(values, 1e-3)
    np.savetxt("data.txt", np.c_[IW.imag, values.real, values.imag])
    return cli("continue", "data.txt", "--overwrite", *flags)


def test_the_command_prints_z_with_its_error_for_a_self_energy_alone(cli):
    result = continued(cli, 1 + fermi_liquid(IW))
    weight, spread = map(
        float,
        re.search(r"^Z = (\S+) ± (\S+); scattering rate = \S+ ± \S+$", result.out, re.MULTILINE).groups(),
    )
    assert 0 < spread < 0.05
    assert weight == pytest.approx(
        1 / (1 - fermi_liquid(np.array([0.01j]))[0].imag / 0.01), abs=3 * spread + 0.01
    )
    assert "Z = " not in continued(cli, 1 / (IW - 1)).out


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
def test_delta_is_the_standard_deviation_of_the_draws_and_never_rounds_to_zero(noise):
    fit = pes.fit_array(IW, noisy(1 + 1 / (IW - 2) + 1 / (IW + 2), noise), spectrum="discrete")
    weight, spread = map(
        float, describe_quasiparticle_weights(fit)[0].split(";")[0].removeprefix("Z = ").split(" ± ")
    )
    deviation = np.std([draw.quasiparticle_weight() for draw in draws_of(fit)])
    assert spread == pytest.approx(deviation, rel=0.5)
    assert weight == pytest.approx(fit.quasiparticle_weight(), abs=max(deviation, 1e-6))


def test_a_doubt_about_z_is_shown_once_and_not_for_each_draw(cli, monkeypatch):
    def doubtful(fit):
        warnings.warn("no Fermi liquid", pes.FitWarning, stacklevel=1)
        return 0.0

    monkeypatch.setattr(pes.Fit, "quasiparticle_weight", doubtful)
    assert continued(cli, 1 + 4 / IW).err.count("no Fermi liquid") == 1


def test_a_bath_cannot_hold_a_damping(monkeypatch):
    fit_data = bath.fit_data
    monkeypatch.setattr(bath, "fit_data", lambda *arguments: damped(fit_data(*arguments), 0.2))
    with pytest.warns(pes.FitWarning, match="constant damping of 0.2"):
        pes.fit_bath(noisy(1 / (IW - 1), 1e-5), 2, iw=IW)
