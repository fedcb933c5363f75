"""A constant damping stays in the result, and a linear term stays out of it."""

from functools import cache

import numpy as np
import pytest
from models import assert_causal, fermi_liquid, matsubara, noisy, unitary

import triqs_pes as pes
from triqs_pes.results.access import diagonal_at

IW, NOISE, GAMMA, SLOPE = matsubara(count=400), 1e-6, 0.05, 2e-3
OMEGA = np.linspace(-1, 1, 5)


@cache
def fitted(gamma, slope=0.0):
    return pes.fit_array(
        IW, noisy(1.5 + fermi_liquid(IW) - 1j * gamma + slope * IW, NOISE), kind="self_energy", error=NOISE
    )


def test_a_damping_shows_on_both_sides_of_the_real_axis():
    fit, z = fitted(GAMMA), np.array([0.3 + 0.2j, 2j, 1e4, 1e6j])
    exact = 1.5 + np.append(fermi_liquid(z[:2]), [0, 0]) - 1j * GAMMA
    assert fit.damping == pytest.approx(GAMMA, rel=0.02)
    assert fit(z) == pytest.approx(exact, abs=0.01)
    assert diagonal_at(fit, z)[:, 0] == pytest.approx(fit(z))
    assert fit(z[:2].conj()) == pytest.approx(fit(z[:2]).conj())
    assert fit.scattering_rate() == pytest.approx(GAMMA, abs=0.02)
    assert fit.quasiparticle_weight() == pytest.approx(1 / 3, rel=0.05)
    assert fitted(0.0).damping == 0


@pytest.mark.parametrize("noise", [1e-5, 1e-7, 1e-8])
def test_terms_far_above_the_noise_leave_true_error_bars_alone(noise):
    iw = matsubara(10, 40)
    fit = pes.fit_array(iw, noisy(1.5 + fermi_liquid(iw) - 1j * GAMMA + SLOPE * iw, noise), error=noise)
    assert "errors: as given" in fit.reasons
    assert fit.damping == pytest.approx(GAMMA, rel=0.02)


def test_a_strong_damping_leaves_no_quasiparticle():
    with pytest.warns(pes.FitWarning, match="scattering rate"):
        fitted(1.0).quasiparticle_weight()


@pytest.mark.parametrize(("gamma", "slope"), [(GAMMA, 0.0), (0.0, SLOPE), (GAMMA, SLOPE)])
def test_residuals_bounds_and_draws_allow_for_the_tail(gamma, slope, tmp_path):
    pes.save_fit(fitted(gamma, slope), tmp_path / "fit.h5")
    fit = pes.load_fit(tmp_path / "fit.h5")
    assert fit(IW) == pytest.approx(fitted(gamma, slope)(IW), abs=1e-14)
    assert fit(IW[-1]) == pytest.approx(1.5 + fermi_liquid(IW[-1]) - 1j * gamma, abs=20 * NOISE)
    assert np.sqrt(np.mean(np.abs(fit.residuals()[1]) ** 2)) == pytest.approx(NOISE, rel=0.15)

    exact = (gamma - fermi_liquid(OMEGA + 0.5j).imag) / np.pi
    low, high = fit.bounds(OMEGA, eta=0.5)
    assert ((low < exact) & (exact < high)).all()
    assert high[2] - low[2] < 0.01 * exact[2]

    draws = fit.draw(30, seed=0)
    assert_causal(draws[0])
    assert np.abs([draw(IW[:20]) - fit(IW[:20]) for draw in draws]).max() < 20 * NOISE
    dampings = np.array([draw.damping for draw in draws])
    assert abs(dampings.mean() - gamma) <= 4 * dampings.std() <= 0.2 * gamma


def test_bounds_allow_for_a_stated_constant():
    fit = pes.fit_array(IW, noisy(1.5 + fermi_liquid(IW), NOISE), constant=1.5)
    low, high = fit.bounds(OMEGA, eta=0.5)
    exact = -fermi_liquid(OMEGA + 0.5j).imag / np.pi
    assert ((low < exact) & (exact < high)).all()


def test_a_matrix_keeps_its_damping_in_the_users_basis():
    u, rates = unitary(2), np.array([GAMMA, 0])
    diagonal = np.stack([noisy(1.5 + fermi_liquid(IW) - 1j * GAMMA, NOISE), 1 + 1 / (IW - 2)], axis=1)
    fit = pes.fit_array(IW, (u * diagonal[:, None]) @ u.conj().T, kind="self_energy", error=NOISE)
    for one in (fit, *fit.draw(2, seed=0)):
        assert one.damping == pytest.approx((u * rates) @ u.conj().T, abs=1e-3)
    assert np.abs(fit.residuals()[1]).max() < 5 * NOISE


def test_meshes_show_a_damping_or_refuse_it(lib):
    fit = fitted(GAMMA)
    mesh = lib.gf.MeshImFreq(40.0, "Fermion", 20)
    assert fit.to_gf(mesh).data.ravel() == pytest.approx(fit(lib.points(mesh)))
    assert fit.to_gf(lib.real_mesh(50, 60, 3), eta=0.0).data.imag == pytest.approx(-GAMMA, rel=0.02)
    with pytest.raises(pes.InputError, match="damping, which has no image in imaginary time"):
        fit.to_gf(lib.gf.MeshImTime(40.0, "Fermion", 101))


def test_dlr_coefficients_refuse_a_damping(triqs):
    with pytest.raises(pes.InputError, match="damping, which has no image in DLR"):
        fitted(GAMMA).to_gf(triqs.MeshDLR(40.0, "Fermion", 10.0, 1e-8))
