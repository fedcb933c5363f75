"""Derived quantities with their error bars, and the spectral function."""

import numpy as np
import pytest
from models import coupled_bands, fermi_liquid, finite_system, matsubara, noisy, pole_sum, spectral
from test_mpi import needs_mpi, run_script

import triqs_pes as pes
from triqs_pes.results import propagation

IW, OMEGA = matsubara(), np.linspace(-4, 4, 81)


@pytest.fixture(scope="module")
def sigma():
    return pes.fit_array(IW, noisy(1 + fermi_liquid(IW), 1e-4), kind="self_energy")


@pytest.fixture(scope="module")
def levels():
    return pes.fit_array(IW, noisy(pole_sum([-1, 0.5], [0.4, 0.6])(IW), 1e-4), spectrum="discrete")


@pytest.mark.parametrize("n", [2, 7, 21, 100])
def test_an_estimate_has_the_statistics_of_the_draws(levels, n, monkeypatch):
    monkeypatch.setattr(propagation, "ROUND_ELEMENTS", 5 * len(OMEGA))
    found = levels.estimate(lambda fit: fit(OMEGA + 0.3j), n, seed=1)
    drawn = np.array([draw(OMEGA + 0.3j) for draw in levels.draw(n, seed=1)])
    assert np.array_equal(found.value, levels(OMEGA + 0.3j))
    for part in (np.real, np.imag):
        assert np.allclose(part(found.error), part(drawn).std(axis=0), rtol=1e-4, atol=0)
        quantiles = np.quantile(part(drawn), [0.05, 0.95], axis=0)
        assert np.allclose([part(found.low), part(found.high)], quantiles, rtol=0, atol=1e-12)


def test_a_number_gives_numbers_and_workers_change_nothing(sigma):
    alone, shared = (sigma.estimate(pes.Fit.quasiparticle_weight, 10, 0, workers=w) for w in (1, 2))
    assert all(isinstance(x, float) for x in (alone.value, alone.error, alone.low, alone.high))
    assert alone.error > 0
    assert (shared.error, shared.low, shared.high) == pytest.approx((alone.error, alone.low, alone.high))


def test_dicts_and_lists_keep_their_form(levels):
    found = levels.estimate(lambda fit: {"a": (fit(1j).imag, fit(IW[:3])), "b": [1, 2]}, 5, seed=0)
    assert list(found) == ["a", "b"]
    number, curve = found["a"]
    assert number.error == pytest.approx(levels.estimate(lambda fit: fit(1j).imag, 5, seed=0).error)
    assert curve.low.shape == (3,)
    assert str(found).endswith("b: [1 ± 0, 2 ± 0]")


def test_a_quantity_may_be_real_for_the_fit_and_complex_for_a_later_draw(levels):
    values = iter([1.0, 1.0, 1.0, 1 + 3j])
    found = levels.estimate(lambda fit: next(values), 3)
    assert found.error == pytest.approx(1j * np.std([0, 0, 3]))


def test_a_function_may_reuse_its_array(levels):
    out = np.zeros(1)
    found = levels.estimate(lambda fit: np.multiply(fit(1j).imag, 1, out=out), 5)
    assert found.value == levels(1j).imag
    assert found.low < found.high


def test_a_batch_gives_each_member_its_own_error():
    g = pole_sum([-1, 0.5], [0.4, 0.6])(IW)
    batch = pes.fit_many(IW, [noisy(g, 1e-6), noisy(g, 1e-3)], spectrum="discrete")
    found = batch.estimate(lambda fits: [fit(0.5j).imag for fit in fits], 20, seed=0)
    assert found.error[1] > 30 * found.error[0] > 0


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.61234, 0.01321, "0.612 ± 0.013"),
        (0.61234, 0.0996, "0.61 ± 0.10"),
        (-1e-5, 0.02, "0.000 ± 0.020"),
        (1.2341e-5, 5.2e-7, "(1.234 ± 0.052)e-5"),
        (12345.0, 678.0, "(1.234 ± 0.068)e4"),
        (2.5, 0.0, "2.5 ± 0"),
        (np.nan, np.nan, "nan ± nan"),
        (1 - 2j, 0.1 + 0.25j, "(1.00 ± 0.10) + (-2.00 ± 0.25)i"),
        (np.array([[0.5]]), np.array([[0.1]]), "0.50 ± 0.10"),
        (np.array([1.0, 2.0]), np.array([0.1, 1.0]), "[1.00 ± 0.10, 2.0 ± 1.0]"),
    ],
)
def test_it_prints_the_digits_that_the_error_leaves(value, error, text):
    assert str(pes.Estimate(value, error, value, value)) == text


def test_a_format_sets_the_digits():
    assert f"{pes.Estimate(0.61234, 0.01321, 0, 1):.2f}" == "0.61 ± 0.01"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"function": 0.5}, "takes a fit"),
        ({"function": lambda fit: fit}, "returned a Fit"),
        ({"function": lambda fit: None}, "returned a NoneType"),
        ({"function": lambda fit: np.zeros(int(1e9 * abs(fit(1j))) % 1000)}, "same shapes"),
        ({"function": abs, "n": 1}, "at least 2"),
        ({"function": abs, "workers": 0}, "workers is 0"),
        ({"function": abs, "seed": -1}, "seed is -1"),
    ],
)
def test_bad_arguments_are_named(levels, arguments, message):
    with pytest.raises(pes.InputError, match=message):
        levels.estimate(**{"n": 5} | arguments)


def test_the_spectral_function_of_a_continuum_is_not_broadened():
    fit = pes.fit_array(IW, noisy(coupled_bands(IW), 1e-4), spectrum="continuous")
    assert np.allclose(fit.spectral_function(OMEGA), spectral(fit(OMEGA)))
    assert np.allclose(fit.spectral_function(OMEGA, eta=0.2), spectral(fit(OMEGA + 0.2j)))
    assert fit.spectral_function(0.0).shape == (2, 2)


def test_sharp_poles_get_the_width_of_one_step(levels):
    assert np.allclose(levels.spectral_function(OMEGA), -levels(OMEGA + 0.1j).imag / np.pi)


@needs_mpi
def test_ranks_share_the_calls_and_get_the_estimate_of_one_process():
    script = """
fit, seen = pes.fit_array(iw, data[3]), []
def value(fit):
    seen.append(1)
    return fit(0.5j).imag
for whole, part in ((fit, value), (pes.FitBatch([fit]), lambda batch: value(batch[0]))):
    alone = whole.estimate(part, 8, seed=1)
    seen.clear()
    shared = whole.estimate(part, 8, seed=1, comm=world)
    assert len(seen) == 4 + (world.rank == 0)
    assert vars(shared) == vars(alone)
assert len(set(world.allgather(fit.estimate(value, 8, comm=world).error))) == 1
with pytest.raises(Exception, match="division by zero"):
    fit.estimate(lambda fit: 1 / (1 - world.rank), 8, comm=world)
"""
    run_script(2, script)


@needs_mpi
@pytest.mark.triqs
def test_a_sum_over_ranks_within_the_function_does_not_mix_the_draws():
    script = """
from triqs.utility import mpi
from triqs.version import version
fit = pes.fit_array(iw, data[3])
def summed(fit):
    part = mpi.slice_array(fit(iw).imag).sum()
    return mpi.all_reduce(mpi.world, part, None) if version.startswith("3.1.") else mpi.all_reduce(part)
shared = fit.estimate(summed, 6, seed=1, comm=mpi.world)
assert vars(shared) == vars(fit.estimate(lambda fit: fit(iw).imag.sum(), 6, seed=1))
assert mpi.size == 2
"""
    run_script(2, script)


def test_a_method_of_fit_serves_a_batch_too():
    batch = pes.fit_many(IW, [noisy(1 + weight / (IW - 2), 1e-5) for weight in (4, 12)], spectrum="discrete")
    found = batch.estimate(pes.Fit.quasiparticle_weight, 3, seed=0)
    assert found.value == pytest.approx([1 / 2, 1 / 4], abs=1e-3)
    with pytest.raises(pes.InputError, match="FitBatch has no method residuals"):
        batch.estimate(pes.Fit.residuals, 2)


def test_rounding_leaves_no_imaginary_part_where_a_hermitian_matrix_has_none():
    for real in (True, False):
        exact = pole_sum(*finite_system(3, 4, real=real))
        fit = pes.fit_array(IW, exact(IW), kind="self_energy", spectrum="discrete")
        for values in (fit.spectral_function(OMEGA), fit.quasiparticle_weight(), fit.weights):
            assert np.isrealobj(values) == real
            assert not np.einsum("...ii->...i", values).imag.any()


def test_the_spectral_function_takes_a_mesh(lib, levels):
    mesh = lib.real_mesh(OMEGA[0], OMEGA[-1], len(OMEGA))
    assert levels.spectral_function(mesh) == pytest.approx(levels.spectral_function(OMEGA))
