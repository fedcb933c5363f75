"""Imaginary times as lattice Monte Carlo gives them: at T = 0, or on half of the interval."""

import numpy as np
import pytest
from models import pole_sum

import triqs_pes as pes

TAU, Z = np.linspace(0, 6, 61), np.linspace(-1, 3, 21) + 0.2j
POLES, WEIGHTS = np.array([0.5, 2.0]), np.array([0.7, 0.3])
DECAY = np.exp(-np.outer(TAU, POLES)) @ WEIGHTS + 1e-7 * np.random.default_rng(0).normal(size=len(TAU))
COLD = {"domain": "time", "beta": np.inf, "error": 1e-7}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("statistic", ["fermion", "boson"])
def test_zero_temperature(statistic, sign, tmp_path):
    pes.save_fit(pes.fit_array(TAU, sign * DECAY, statistic=statistic, **COLD), tmp_path / "fit.h5")
    fit = pes.load_fit(tmp_path / "fit.h5")
    exact = pole_sum(POLES, WEIGHTS * (1 if statistic == "fermion" else -sign))
    for version in (fit, *fit.draw(2, seed=0)):
        assert version.poles.min() > 0
        assert np.abs(version(Z) - exact(Z)).max() < 0.02
        assert np.abs(version.residuals()[1]).max() < 1e-6
    (low,), (high,) = fit.bounds([0.5], eta=0.3)
    assert low <= -exact(np.array([0.5 + 0.3j]))[0].imag / np.pi <= high < low + 0.05


def test_the_structure_factor_at_zero_temperature_holds_the_weight_of_each_mode():
    omega = np.linspace(-1, 3, 4001)
    S = pes.fit_array(TAU, DECAY, statistic="boson", **COLD).structure_factor(omega, eta=0.003)
    assert not S[omega <= 0].any()
    assert [S[np.abs(omega - pole) < 0.4].sum() / 1000 for pole in POLES] == pytest.approx(WEIGHTS, abs=0.01)


def test_the_steps_at_zero_temperature():
    projected = pes.project_array(TAU, DECAY, **COLD)
    assert projected.poles.min() >= 0
    assert np.abs(projected.residuals()[1]).max() < 1e-6
    assert pes.project_array(TAU, DECAY, grid=np.linspace(-3, 3, 13), **COLD).poles.min() >= 0
    poles = pes.estimate_poles(TAU, DECAY, domain="time", beta=np.inf)
    assert np.abs(poles[:, None] - POLES).min(axis=0).max() < 0.05
    assert pes.relax(TAU, DECAY, poles, **COLD).poles == pytest.approx(POLES, abs=1e-3)


def test_other_methods_refuse_zero_temperature(cli):
    np.savetxt("g.txt", np.c_[TAU, DECAY])
    result = cli("compare", "g.txt", "--domain", "time", "--beta", "inf", "--methods", "pes", "maxent")
    assert "'maxent' cannot take imaginary times at beta = inf" in result.out


def test_half_of_the_interval_with_a_known_static_part():
    chi = np.cosh(6 - TAU) / np.sinh(6) + 3 / 12
    stated = {
        "domain": "time",
        "beta": 12,
        "statistic": "boson",
        "symmetric": True,
        "static": 3,
        "error": 1e-7,
    }
    for fit in (pes.fit_array(TAU, chi, **stated), pes.project_array(TAU, chi, **stated)):
        assert np.abs(fit(Z) - 2 / (1 - Z**2)).max() < 0.02
        assert fit.static == 3
    assert all(draw.static == 3 for draw in pes.fit_array(TAU, chi, **stated).draw(3, seed=0))
