"""Imaginary time and Legendre coefficients as plain arrays."""

import numpy as np
import pytest
from models import distance, metal, pole_sum
from tables import BETA, POLES, TAU, G, Z, in_legendre, in_time

import triqs_pes as pes

EXACT = G(Z)


@pytest.mark.parametrize("unit", [1, BETA])
@pytest.mark.parametrize("tau", [TAU, BETA / 2 * (1 + np.polynomial.legendre.leggauss(30)[0])])
def test_times_and_their_fractions(tau, unit):
    fit = pes.fit_array(tau / unit, in_time(tau), domain="time", beta=BETA)
    assert np.abs(fit(Z) - EXACT).max() < 1e-5


def test_legendre_coefficients():
    orders = np.arange(25)
    fit = pes.fit_array(orders, in_legendre(orders), domain="legendre", beta=BETA)
    assert np.abs(fit(Z) - EXACT).max() < 1e-5


def test_the_steps_take_times():
    where = {"domain": "time", "beta": BETA}
    assert np.abs(pes.project_array(TAU, in_time(TAU), **where)(Z) - EXACT).max() < 0.05
    poles = pes.estimate_poles(TAU, in_time(TAU), **where)
    assert np.abs(poles[:, None] - POLES).min(axis=0).max() < 0.01
    assert np.abs(pes.relax(TAU, in_time(TAU), poles, **where)(Z) - EXACT).max() < 1e-5


@pytest.mark.parametrize(
    ("points", "where", "message"),
    [
        (TAU, {}, "domain='time'"),
        (TAU, {"domain": "time"}, "pass beta"),
        (TAU, {"domain": "times", "beta": 10}, "domain cannot be"),
        (TAU, {"domain": "time", "beta": np.nan}, "positive number"),
        (TAU, {"domain": "time", "beta": 8}, "outside of 0 to beta"),
        (TAU, {"domain": "time", "beta": 40}, "short of half"),
        (0 * TAU, {"domain": "time", "beta": 10}, "too few"),
        (1j * TAU, {"domain": "time", "beta": 10}, "not real"),
        (TAU, {"domain": "legendre", "beta": 10}, "whole numbers"),
    ],
)
def test_an_axis_that_cannot_be_is_refused(points, where, message):
    with pytest.raises(pes.InputError, match=message):
        pes.fit_array(points, in_time(TAU), **where)


@pytest.mark.parametrize(
    ("domain", "points", "values"), [("time", TAU, in_time), ("legendre", np.arange(25), in_legendre)]
)
def test_either_sign_gives_the_positive_spectrum(domain, points, values):
    fit = pes.fit_array(points, -values(points), domain=domain, beta=BETA)
    assert "flipped" in fit.reasons[0]
    assert np.abs(fit(Z) - EXACT).max() < 1e-5


def test_a_susceptibility_in_time_keeps_its_sign():
    chi = np.cosh(BETA / 2 - TAU) / np.sinh(BETA / 2)
    fit = pes.fit_array(TAU, chi, domain="time", beta=BETA, statistic="boson")
    assert np.abs(fit(Z) - 2 / (1 - Z**2)).max() < 1e-4


def test_the_advice_for_a_susceptibility_on_a_fermionic_mesh_works(lib):
    chi = (np.cosh(BETA / 2 - TAU) / np.sinh(BETA / 2))[:, None, None]
    with pytest.raises(pes.InputError, match="on a bosonic mesh") as refusal:
        pes.fit(lib.make(lib.gf.MeshImTime(BETA, "Fermion", len(TAU)), chi))
    assert "statistic=" not in str(refusal.value)
    fit = pes.fit(lib.make(lib.gf.MeshImTime(BETA, "Boson", len(TAU)), chi))
    assert np.abs(fit(Z)[:, 0, 0] - 2 / (1 - Z**2)).max() < 1e-4


NODES = np.polynomial.legendre.leggauss(40)[0]


@pytest.mark.parametrize("omega", [np.r_[0, 0.5 * (1 + NODES) / (1 - NODES)], np.linspace(0, 20, 81)])
@pytest.mark.parametrize("error", [None, 1e-9, "covariance"])
def test_a_fermion_at_zero_temperature(omega, error):
    error = 1e-18 * np.eye(len(omega)) if error == "covariance" else error
    fit = pes.fit_array(1j * omega, G(1j * omega), error=error)
    assert fit.statistic == "fermion"
    assert np.abs(fit(Z) - EXACT).max() < 1e-5


def test_an_even_grid_from_zero_needs_its_statistic_unless_the_values_tell():
    iw = 1j * np.linspace(0, 20, 201)
    for boson in (pole_sum([-1, 1], [1, -1]), pole_sum([-2, 1], [-0.2, 1.2])):
        with pytest.raises(pes.InputError, match="statistic='boson'"):
            pes.fit_array(iw, boson(iw))
    with pytest.raises(pes.InputError, match="statistic='fermion'"):
        pes.fit_array(iw, metal(iw))
    assert distance(pes.fit_array(iw, metal(iw), statistic="fermion")(Z), metal(Z)) < 0.05
