"""What the user states wins, a guess needs a single reading that fits, and all else is refused."""

from pathlib import Path

import numpy as np
import pytest
from models import metal, noisy
from tables import BETA, IW, POLES, WINDOW, G, Z, as_text, in_time

import triqs_pes as pes

NU = 2j * np.pi * np.arange(60) / BETA


def response(z):
    return 2 / (1 - z**2)


@pytest.mark.parametrize("rounding", [[[2e-17j]], [[1e-17, 3e-17], [-2e-17j, 1e-18j]]], ids=["1x1", "2x2"])
def test_a_norm_that_is_zero_up_to_rounding_is_zero(rounding):
    identity = np.eye(len(rounding))
    chi = np.multiply.outer(response(NU), identity)
    fit = pes.fit_array(NU, chi, statistic="boson", norm=rounding)
    assert np.allclose(fit(Z), np.multiply.outer(response(Z), identity), atol=1e-4)
    with pytest.raises(pes.InputError, match="not Hermitian"):
        pes.fit_array(NU, chi, statistic="boson", norm=1e15 * np.array(rounding))


def response_in_time(tau, beta):
    return (np.exp(-tau) + np.exp(tau - beta)) / -np.expm1(-beta)


def close(fit, exact):
    """For exact data of one or two levels, at the distance 0.2 from the real axis."""
    return np.abs(fit(Z) - exact(Z)).max() < 0.01


UP_TO_ONE = np.linspace(0, 1, 41)


@pytest.mark.parametrize("beta", [1.25, 2, 3, 16])
@pytest.mark.parametrize("unit", ["tau", "tau/beta"])
@pytest.mark.parametrize("is_stated", [False, True])
def test_the_symmetry_or_the_user_settles_the_unit_of_times_up_to_one(beta, unit, is_stated):
    chi = response_in_time(UP_TO_ONE * (1 if unit == "tau" else beta), beta)
    domain = unit if is_stated else "time"
    fit = pes.fit_array(UP_TO_ONE, chi, domain=domain, beta=beta, statistic="boson", symmetric=True)
    assert close(fit, response)


@pytest.mark.parametrize("beta", [0.5, 1.25, 2, 10])
def test_the_sum_rule_shows_that_times_are_fractions(beta):
    fit = pes.fit_array(UP_TO_ONE, in_time(beta * UP_TO_ONE, beta=beta), domain="time", beta=beta)
    assert "the times are τ/β" in fit.reasons
    assert close(fit, G)


def test_times_that_fit_both_units_are_refused_with_a_flag_that_works(cli):
    g = in_time(UP_TO_ONE, beta=2)
    with pytest.raises(pes.InputError, match="domain='tau'"):
        pes.fit_array(UP_TO_ONE, g, domain="time", beta=2)
    Path("g.dat").write_text(as_text(UP_TO_ONE, g, header="tau G\n"))
    assert "--domain tau," in cli("continue", "g.dat", "--beta", 2).err
    flags = ("--beta", 2, "--domain", "tau", "--statistic", "fermion")
    assert cli("continue", "g.dat", *flags, *WINDOW).status == 0
    assert close(pes.load_fit("g_pes.h5", "G_w_fit"), G)


def test_a_header_states_the_unit_of_time(cli):
    Path("g.dat").write_text(as_text(UP_TO_ONE, 3 * in_time(2 * UP_TO_ONE, beta=2), header="tau/beta G\n"))
    assert cli("continue", "g.dat", "--beta", 2, *WINDOW).status == 0
    assert close(pes.load_fit("g_pes.h5", "G_w_fit"), lambda z: 3 * G(z))


def test_a_function_that_only_falls_from_0_to_1_is_taken_for_fractions_with_a_warning():
    sigma = 3 * in_time(BETA * UP_TO_ONE, POLES + 2)
    with pytest.warns(pes.FitWarning, match="could be τ"):
        fit = pes.fit_array(UP_TO_ONE, sigma, domain="time", beta=BETA)
    assert close(fit, lambda z: 3 * G(z - 2))


def test_times_may_stop_long_before_half_of_beta(cli):
    tau = 0.025 * np.arange(1, 17) ** 2
    fit = pes.fit_array(tau, np.exp(-tau), domain="time", beta=128, statistic="boson")
    assert close(fit, lambda z: 1 / (1 - z))
    Path("chi.dat").write_text(as_text(tau, response_in_time(tau, 128), header="tau chi\n"))
    assert cli("continue", "chi.dat", "--beta", 128, "--symmetric", *WINDOW).status == 0
    assert close(pes.load_fit("chi_pes.h5", "G_w_fit"), response)


@pytest.mark.parametrize("kept", [slice(None), [0, 1, 2, 3, 5, 9, 17, 40]], ids=["all", "sparse"])
@pytest.mark.parametrize(("points", "function", "statistic"), [(NU, response, "boson"), (IW, G, None)])
@pytest.mark.parametrize("beta", [3, 10.5, 25])
def test_a_beta_that_contradicts_the_frequencies_is_refused(points, function, statistic, beta, kept):
    with pytest.raises(pes.InputError, match="those of beta = 10,"):
        pes.fit_array(points[kept], function(points[kept]), statistic=statistic, beta=beta)


@pytest.mark.parametrize(
    ("points", "beta"),
    [(NU, 10.001), (NU[::3], BETA), (1j * np.r_[0, np.geomspace(0.3, 30, 40)], BETA)],
    ids=["rounded", "every third", "no grid"],
)
def test_a_beta_that_suits_the_frequencies_sets_the_detailed_balance(cli, points, beta):
    Path("chi.dat").write_text(as_text(points.imag, response(points).real))
    assert cli("continue", "chi.dat", "--beta", beta, "--statistic", "boson", *WINDOW).status == 0
    for fit in (
        pes.fit_array(points, response(points), statistic="boson", beta=beta),
        pes.load_fit("chi_pes.h5", "G_w_fit"),
    ):
        loss, gain = fit.structure_factor(np.array([-1.0, 1.0]), eta=1e-6)
        assert np.log(gain / loss) == pytest.approx(beta, rel=0.01)


@pytest.mark.parametrize(
    ("values", "tau", "flags", "message"),
    [
        (in_time(UP_TO_ONE * 2.5, POLES / 2.5, 5), UP_TO_ONE * 2.5, ("--domain", "time"), "pass --beta"),
        (in_time(UP_TO_ONE[::4] * 5), UP_TO_ONE[::4] * 5, ("--domain", "time"), "pass --beta"),
        (0.47 * response_in_time(BETA * UP_TO_ONE, BETA), BETA * UP_TO_ONE, (), "--statistic boson"),
    ],
    ids=["a flat first half", "a coarse first half", "a response whose ends nearly add up to 1"],
)
def test_a_near_coincidence_decides_nothing(cli, values, tau, flags, message):
    Path("g.dat").write_text(as_text(tau, values))
    assert message in cli("list", "g.dat", *flags).err


@pytest.mark.parametrize("function", [G, metal])
def test_causality_tells_a_noisy_fermion_on_an_even_grid_from_zero(cli, function):
    omega = np.linspace(0, 20, 101)
    values = noisy(function(1j * omega), 1e-4)
    Path("g.dat").write_text(as_text(omega, values.real, values.imag))
    unstated = cli("list", "g.dat", "--domain", "frequency")
    assert "fermionic" in unstated.out or "`--columns x,re,im`" in unstated.err
    stated = cli("list", "g.dat", "--domain", "frequency", "--columns", "x,re,im")
    assert "fermionic, 101 imaginary frequencies" in stated.out


def test_two_negative_responses_side_by_side_stay_bosons(cli):
    Path("w.dat").write_text(as_text(NU.imag, -response(NU).real, -response(NU / 2).real))
    assert "bosonic, 60 imaginary frequencies, beta = 10; 0 (scalar), 1 (scalar)" in cli("list", "w.dat").out
