"""`max_frequency`, `static`, and error bars that vanish where a value is exact."""

import numpy as np
import pytest
from models import legendre_coefficients, matsubara, metal, noisy, pole_sum

import triqs_pes as pes
from triqs_pes.inputs.options import Options
from triqs_pes.inputs.validation import make_axis, make_samples

BETA, Z = 10, np.linspace(-3, 3, 31) + 0.2j
IW, INU, TAU = matsubara(BETA, 40), matsubara(BETA, 40, boson=True), np.linspace(0, BETA, 41)
LEVELS = pole_sum([-1, 0.7], [0.4, 0.6])


def mode(z):
    return 2 / (1 - z**2)


def mode_in_time(tau):
    return np.cosh(BETA / 2 - tau) / np.sinh(BETA / 2)


@pytest.mark.parametrize(
    "error",
    [None, np.linspace(1e-5, 2e-5, 40), np.diag(np.linspace(1e-10, 4e-10, 40)), 1e-10 * (np.eye(80) + 0.1)],
    ids=["estimated", "bars", "covariance", "covariance of Re and Im"],
)
def test_max_frequency_is_the_same_as_a_cut_by_hand(error):
    data, kept = noisy(LEVELS(IW), 1e-5), np.arange(40) < 25
    rows = None if error is None else np.tile(kept, len(error) // 40)
    short = None if error is None else error[np.ix_(*[rows] * error.ndim)]
    by_hand = pes.fit_array(IW[kept], data[kept], error=short)
    fit = pes.fit_array(IW, np.where(kept, data, np.nan), error=error, max_frequency=IW[24].imag)
    assert np.array_equal(fit(Z), by_hand(Z))
    assert "15 points beyond max_frequency" in str(fit)


def test_max_frequency_cuts_both_halves_of_every_run():
    both = np.r_[-IW[::-1], IW]
    runs = np.array([noisy(LEVELS(both), np.where(abs(both) < 12, 1e-5, 10), seed) for seed in range(6)])
    fit = pes.fit_array(both, runs, samples=True, max_frequency=12)
    assert np.array_equal(fit.residuals()[0], IW.imag[IW.imag < 12])
    assert np.abs(fit(Z) - LEVELS(Z)).max() < 0.01


def test_other_methods_take_max_frequency(triqs):
    mesh, line = triqs.MeshImFreq(BETA, "Fermion", 40), triqs.MeshReFreq((-3, 3), 31)
    both = np.r_[-IW[::-1], IW]
    G = triqs.Gf(mesh=mesh, data=np.where(abs(both) < 2.5, LEVELS(both), 7)[:, None, None])
    result = pes.compare(G, line, eta=0.2, methods=["pade"], max_frequency=2.5)
    assert np.allclose(result.values["pade"][None].ravel(), LEVELS(Z))
    assert result.rows["pade"]["misfit"] < 1


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("domain", "points", "data"),
    [
        ("frequency", INU, mode(INU) + 5 * (INU == 0)),
        ("time", TAU, mode_in_time(TAU) + 5 / BETA),
        (
            "legendre",
            np.arange(20),
            legendre_coefficients(lambda tau: mode_in_time(tau) + 5 / BETA, BETA, 20),
        ),
    ],
)
def test_a_known_static_part_is_in_everything_that_comes_back(domain, points, data, sign, tmp_path):
    data = sign * data + 1e-6 * np.random.default_rng(0).normal(size=len(data))
    fit = pes.fit_array(
        points, data, domain=domain, beta=BETA, statistic="boson", static=5 * sign, error=1e-6
    )
    pes.save_fit(fit, tmp_path / "fit.h5")
    for version in (fit, *pes.load_fit(tmp_path / "fit.h5").draw(2, seed=0)):
        assert version.static == pytest.approx(5 * sign, abs=1e-3)
        assert version(0) == pytest.approx(7 * sign, abs=1e-4)
        assert np.abs(version(Z) - sign * mode(Z)).max() < 0.02
        assert np.abs(version.residuals()[1]).max() < 1e-5
    (low,), (high,) = fit.bounds([1.0], eta=0.5)
    assert low <= -sign * mode(1 + 0.5j).imag / np.pi <= high < low + 0.05


def test_static_by_member_and_by_orbital():
    statics = np.array([[1.0, 2.0], [3.0, 0.0], [0.5, 4.0]])
    data = mode(INU)[:, None] + statics[:, None] * (INU == 0)[:, None]
    fits = pes.fit_many(INU, data, statistic="boson", diagonal=True, static=statics)
    assert np.allclose([fit.static for fit in fits], statics, atol=1e-6)
    assert np.allclose([fit(Z) for fit in fits], mode(Z)[:, None], atol=1e-5)


def test_static_by_block(lib):
    mesh, statics = lib.gf.MeshImFreq(BETA, "Boson", 30), {"spin": 3.0, "charge": 0.0}
    blocks = [
        lib.sample(lambda z, s=s: (mode(z) + s * (z == 0))[:, None, None], mesh) for s in statics.values()
    ]
    fit = pes.fit(lib.gf.BlockGf(name_list=list(statics), block_list=blocks), static=statics)
    assert {name: block.static.item() for name, block in fit.items()} == pytest.approx(statics, abs=1e-6)


def test_a_static_part_of_the_wrong_sign_is_doubted():
    with pytest.warns(pes.FitWarning, match="opposite sign"):
        fit = pes.fit_array(INU, mode(INU) - 0.5 * (INU == 0), statistic="boson", static=-0.5)
    assert np.allclose(fit(Z), mode(Z), atol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("domain", "points", "data"),
    [("frequency", INU, mode(INU).real + (INU == 0)), ("time", TAU, mode_in_time(TAU) + 1 / BETA)],
)
def test_a_static_part_that_is_too_large_is_doubted_and_the_right_one_is_not(domain, points, data, sign):
    data = sign * data + 1e-4 * np.random.default_rng(0).normal(size=len(data))
    stated = {"domain": domain, "beta": BETA, "statistic": "boson"}
    assert not pes.fit_array(points, data, static=sign, **stated).warnings
    with pytest.warns(pes.FitWarning) as caught:
        pes.fit_array(points, data, static=1.3 * sign, **stated)
    assert any("contradict static" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("rounding", [0, 1e-16])
@pytest.mark.parametrize("covariance", [False, True])
def test_errors_may_vanish_at_the_ends_of_the_time_axis(covariance, rounding):
    exact = -np.cosh(BETA / 2 - TAU) / (2 * np.cosh(BETA / 2))
    bins = exact + np.r_[rounding, [1e-3] * 39, rounding] * np.random.default_rng(0).normal(size=(400, 41))
    error = np.cov(bins.T) / 400 if covariance else bins.std(axis=0) / 20
    fit = pes.fit_array(TAU, bins.mean(axis=0), error=error, domain="time", beta=BETA)
    assert fit.chi2 < 2
    assert np.abs(fit(Z + 0.5j) - pole_sum([-1, 1], [0.5, 0.5])(Z + 0.5j)).max() < 0.01


def test_times_at_zero_temperature_are_taken_as_they_are():
    tau = np.linspace(0, 1, 11)
    samples = make_samples(make_axis(tau, None, "time", np.inf), np.exp(-tau), Options())
    assert samples.axis.beta == np.inf
    assert np.array_equal(samples.axis.points, tau)
    assert samples.data.ravel() == pytest.approx(-np.exp(-tau), rel=1e-11)


IN_TIME = {"domain": "time", "beta": BETA}
BOSON = {"statistic": "boson"}


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        *[(IW, {"max_frequency": bad}, "positive number") for bad in (0, -3, np.nan, "20", True, 2j, [9])],
        (IW, {"max_frequency": 1}, "leaves 2 of the frequencies"),
        (TAU, {"max_frequency": 9, **IN_TIME}, "in imaginary time"),
        *[(IW, {"symmetric": bad}, "True or False") for bad in ("yes", 1, [True])],
        (IW, {"static": 0}, "only a bosonic function"),
        (INU, {"static": np.nan, **BOSON}, "static holds NaN"),
        (INU, {"static": "none", **BOSON}, "static must hold numbers"),
        (INU, {"static": True, **BOSON}, "static must hold numbers"),
        (INU, {"static": 1j, **BOSON}, "static is not Hermitian"),
        (INU, {"static": np.eye(2), **BOSON}, "static has the shape"),
        (TAU, {"static": 1, "domain": "time", "beta": np.inf, **BOSON}, "long times"),
        (TAU - 1, {"domain": "time", "beta": np.inf}, "cannot be negative"),
        (TAU, {"domain": "time", "beta": -np.inf}, "positive number"),
        (np.arange(20), {"domain": "legendre", "beta": np.inf}, "finite beta"),
        (TAU, {"error": 1e-4 * (TAU != 5), **IN_TIME}, "zero or negative"),
        (TAU, {"error": np.diag(1e-8 * (TAU != 5)), **IN_TIME}, "zero or negative"),
    ],
)
def test_bad_values_are_refused(points, options, message):
    with pytest.raises(pes.InputError, match=message):
        pes.fit_array(points, metal(matsubara(BETA, len(points))).imag, **options)
