"""The conductivity and the structure factor."""

import numpy as np
import pytest
from models import gaussian, matsubara, noisy, unitary
from scipy.integrate import trapezoid

import triqs_pes as pes

BETA = 10
INU, OMEGA = matsubara(BETA, 60, boson=True), np.linspace(-8, 8, 1601)
BOSON = {"statistic": "boson"}


def drude(z):
    """The response whose Im χ(ω) / ω is π times a unit Gaussian."""
    return 1 - z * gaussian(z, 0, 1)


def modes(z):
    """A complex matrix with a spectrum that is not even."""
    return unitary(2) @ ((1 / (1 - z[:, None] / [1.2, -0.5]))[..., None] * np.eye(2)) @ unitary(2).conj().T


@pytest.mark.parametrize("sign", [1, -1])
def test_a_continuum_with_a_static_part(sign, tmp_path):
    data = sign * noisy(drude(INU) + 2 * (INU == 0), 1e-5)
    pes.save_fit(pes.fit_array(INU, data, static=2 * sign, **BOSON), tmp_path / "fit.h5")
    fit = pes.load_fit(tmp_path / "fit.h5")
    exact = np.sqrt(np.pi / 2) * np.exp(-(OMEGA**2) / 2)
    assert np.abs(fit.conductivity(OMEGA) - exact).max() < 0.1
    assert fit.conductivity(0) == pytest.approx(fit.conductivity(1e-3), rel=1e-3)
    dc = [draw.conductivity(0) for draw in fit.draw(20, seed=0)]
    assert abs(fit.conductivity(0) - exact.max()) / 3 < np.std(dc) < exact.max() / 2
    tau = np.array([0, 1, BETA / 2])[:, None]
    in_time = trapezoid(
        exact / np.pi * (OMEGA + 1e-9) / -np.expm1(-BETA * (OMEGA + 1e-9)) * np.exp(-tau * OMEGA), OMEGA
    )
    assert trapezoid(fit.structure_factor(OMEGA) * np.exp(-tau * OMEGA), OMEGA) == pytest.approx(
        in_time, rel=5e-3
    )


def test_a_broadened_even_spectrum_follows_the_definitions():
    fit, omega = pes.fit_array(INU, 1 / (1 - INU**2), **BOSON), np.array([2.0, -1.0, 0.5])
    absorption = np.abs((1 / (1 - (omega + 0.1j) ** 2)).imag)
    assert fit.conductivity(omega, eta=0.1) == pytest.approx(absorption / np.abs(omega), rel=1e-5)
    expected = absorption / (np.pi * np.abs(1 - np.exp(-BETA * omega)))
    assert fit.structure_factor(omega, eta=0.1) == pytest.approx(expected, rel=1e-5)
    assert fit.conductivity(OMEGA) == pytest.approx(fit.conductivity(OMEGA, eta=0.01))
    assert np.isfinite(fit.structure_factor([-1e5, 0, 1e5], eta=0.1)).all()


def test_a_lopsided_matrix_stays_finite_and_semidefinite_and_keeps_its_weight():
    sigma = pes.fit_array(INU, modes(INU), **BOSON).conductivity(OMEGA, eta=0.02)
    assert np.linalg.eigvalsh(sigma).min() > 0
    assert np.abs(sigma[800] - (sigma[799] + sigma[801]) / 2).max() < 1e-3
    assert np.allclose(trapezoid(sigma, OMEGA, axis=0) / np.pi, np.eye(2), atol=2e-3)


def test_the_temperature_comes_from_the_frequencies_or_is_stated():
    def structure_factor(inu, **stated):
        return pes.fit_array(inu, 1 / (1 - inu**2), **BOSON, **stated).structure_factor([-1, 1], eta=0.1)

    uneven = 1j * np.geomspace(0.3, 30, 20)
    for inu, stated in ((INU[[0, 1, 2, 4, 7, 13, 29, 59]], {}), (uneven, {"beta": BETA})):
        loss, gain = structure_factor(inu, **stated)
        assert loss / gain == pytest.approx(np.exp(-BETA))
    assert structure_factor(uneven, beta=np.inf)[0] == 0
    with pytest.raises(pes.InputError, match="fit again with beta="):
        structure_factor(uneven)


def test_a_batch_gives_and_shows_s_of_q_and_omega():
    energies = np.array([0.5, 1.0, 1.5])
    fits = pes.fit_many(INU, -1 / (energies[:, None] ** 2 - INU**2), **BOSON)
    S = fits.structure_factor(np.linspace(-1, 3, 2001), eta=0.1)
    assert np.linspace(-1, 3, 2001)[S.argmax(axis=1)] == pytest.approx(energies, abs=0.02)
    figure = pes.plot(fits, window=(-1, 3), eta=0.1)
    assert np.allclose(figure.axes[0].images[0].get_array(), S.T)
    assert figure.axes[-1].get_ylabel() == "S(q, ω)"


def test_refusals():
    iw = matsubara(BETA, 20)
    with pytest.raises(pes.InputError, match="the fit is fermionic"):
        pes.fit_array(iw, 1 / iw).conductivity(0)
    fit = pes.fit_array(INU, 1 / (1 - INU**2), **BOSON)
    for omega, eta in ((1j, None), (np.nan, None), ([], None), ("0", None), (0, -1), (0, np.nan)):
        with pytest.raises(pes.InputError, match="omega must|eta is"):
            fit.structure_factor(omega, eta=eta)
