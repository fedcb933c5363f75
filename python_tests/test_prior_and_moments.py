"""The forms in which `prior` and `moments` may be given, and the one in which the numerics get them."""

import numpy as np
import pytest
from models import distance, matsubara, metal, noisy, pole_sum, semicircle

import triqs_pes as pes
from triqs_pes.fitting import steps

IW, OMEGA = matsubara(20, 80), np.linspace(-3, 3, 121)
DOS = -semicircle(OMEGA + 1e-12j).imag / np.pi
LEVELS = pole_sum([-1, 0.5], [0.4, 0.6])


@pytest.fixture
def seen(monkeypatch):
    """The priors that reach the numerics. The fit itself is made without them."""
    priors, fit_data = [], steps.fit_data

    def spy(axis, data, options, step):
        priors.append(options.prior)
        return fit_data(axis, data, steps.replace(options, prior=None), step)

    monkeypatch.setattr(steps, "fit_data", spy)
    return priors


@pytest.mark.parametrize(
    "prior",
    [
        (OMEGA, DOS),
        [list(OMEGA[::-1]), list(DOS[::-1])],
        np.array([OMEGA, DOS]),
        (OMEGA, np.outer(DOS, [0.25, 0.75])),
        (OMEGA, np.multiply.outer(DOS, [[0.5, 0.1j], [-0.1j, 0.5]])),
        (OMEGA, DOS - 1e-13),
    ],
)
def test_each_form_of_a_spectrum_becomes_its_trace_on_ascending_frequencies(prior, seen):
    pes.fit_array(IW, LEVELS(IW), prior=prior)
    ((omega, spectrum),) = seen
    assert np.array_equal(omega, OMEGA)
    assert np.allclose(spectrum, DOS)
    assert spectrum.dtype == float
    assert spectrum.min() >= 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bosonic_spectrum_may_be_odd(sign, seen):
    inu = matsubara(20, 40, boson=True)
    pes.fit_array(inu, 2 / (1 - inu**2), statistic="boson", prior=(OMEGA, sign * OMEGA * DOS))
    assert np.allclose(seen[0][1], np.abs(OMEGA) * DOS)


def test_an_earlier_fit_gives_its_spectrum_and_its_levels_get_a_width(seen):
    smooth, sharp = pes.fit_array(IW, noisy(metal(IW), 1e-4)), pes.fit_array(IW, LEVELS(IW))
    for earlier in (smooth, sharp, pes.fit_array(IW, 0 * IW + 1)):
        pes.fit_array(IW, LEVELS(IW), prior=earlier)
    (omega, spectrum), (around, peaks), nothing = seen[-3:]
    assert np.allclose(spectrum, smooth.spectral_function(omega))
    assert np.allclose(peaks, -LEVELS(around + IW[0]).imag / np.pi, atol=1e-5)
    assert nothing is None


def test_blocks_take_their_own_priors(lib, seen):
    def blocks(mesh, *functions):
        gfs = [lib.sample(lambda z, f=f: f(z + 1e-14j)[:, None, None], mesh) for f in functions]
        return lib.gf.BlockGf(name_list=["a", "b"], block_list=gfs)

    G = blocks(lib.gf.MeshImFreq(20, "Fermion", 40), LEVELS, lambda z: 1 / (z - 1))
    on_real_axis = blocks(lib.real_mesh(-3, 3, 121), semicircle, lambda z: 2 * semicircle(z))
    for prior in ({"a": (OMEGA, DOS), "b": (OMEGA, 2 * DOS)}, on_real_axis):
        fit = pes.fit(G, prior=prior)
        assert np.allclose([spectrum for _, spectrum in seen[-2:]], [DOS, 2 * DOS], atol=1e-6)
    pes.fit(G, prior=fit)
    assert [omega[spectrum.argmax()] for omega, spectrum in seen[-2:]] == pytest.approx([0.5, 1], abs=0.01)
    with pytest.raises(pes.InputError, match="block 'b': prior has no such block"):
        pes.fit(G, prior={"a": fit["a"]})
    with pytest.raises(pes.InputError, match="has no blocks"):
        pes.fit(G["a"], prior=fit)
    with pytest.raises(pes.InputError, match="Gf on a MeshImFreq"):
        pes.fit(G, prior=G)


def test_members_take_their_own_priors(seen):
    stack = [1 / (IW + 1), 1 / (IW - 1)]
    batch = pes.fit_many(IW, stack, prior=(OMEGA, [DOS, 2 * DOS]))
    pes.fit_many(IW, stack, prior=(OMEGA, DOS))
    assert np.allclose([spectrum for _, spectrum in seen], [DOS, 2 * DOS, DOS, DOS])
    pes.fit_many(IW, stack, prior=batch)
    assert [omega[spectrum.argmax()] for omega, spectrum in seen[-2:]] == pytest.approx([-1, 1], abs=0.01)
    with pytest.raises(pes.InputError, match="prior has 2 members and the data have 1"):
        pes.fit_many(IW, stack[:1], prior=batch)
    with pytest.raises(pes.InputError, match="the data are one function"):
        pes.fit_array(IW, stack[0], prior=batch)
    with pytest.raises(pes.InputError, match="prior is fermionic"):
        pes.fit_array(IW - IW[0], 1 / (1 - (IW - IW[0]) ** 2), statistic="boson", prior=batch[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": DOS}, "no pair"),
        ({"prior": 1.0}, "no pair"),
        ({"prior": (OMEGA, DOS[1:])}, r"121 frequencies, but its A has the shape \(120,\)"),
        ({"prior": (OMEGA + 0.1j, DOS)}, "real frequencies"),
        ({"prior": (np.abs(OMEGA).round(3), DOS)}, "twice"),
        ({"prior": (OMEGA, -DOS)}, "negative"),
        ({"prior": (OMEGA, 0 * DOS)}, "zero everywhere"),
        ({"prior": (OMEGA, np.nan * DOS)}, "NaN"),
        ({"prior": (OMEGA, semicircle(OMEGA + 0.1j))}, "and not G"),
        ({"prior": (OMEGA, DOS), "spectrum": "discrete"}, "excludes spectrum='discrete'"),
        ({"prior": (OMEGA, DOS), "max_poles": 3}, "excludes max_poles"),
        ({"moments": 1.0}, r"shape \(\); pass \(orders\)"),
        ({"moments": np.zeros((2, 2, 2))}, "moments has the shape"),
        ({"moments": [0, np.inf]}, "NaN or infinity"),
        ({"moments": [0, 1], "norm": 1}, "either moments or those two"),
        ({"moments": [1, 0.3], "kind": "green"}, "begins with a constant"),
        ({"moments": {"up": [0, 1]}}, "must hold numbers"),
    ],
)
def test_a_wrong_form_is_named(options, message):
    with pytest.raises(pes.InputError, match=message):
        pes.fit_array(IW, LEVELS(IW), **options)


def test_the_moments_of_a_self_energy_are_imposed():
    weights = np.array([[[1, 0.5j], [-0.5j, 1]], [[0.5, 0], [0, 2]]])
    moments = np.array([[[1, 0.2], [0.2, -1]], weights.sum(axis=0)])
    data = noisy(moments[0] + pole_sum([-1, 2], weights)(IW), 1e-4)
    fit = pes.fit_array(IW, data, moments=moments, spectrum="discrete")
    assert fit.kind == "self_energy"
    assert np.allclose([fit.constant, fit.weights.sum(axis=0)], moments, rtol=0, atol=1e-9)


def test_the_moments_of_a_green_function_make_it_one_and_the_summary_says_which_count():
    tau = np.linspace(0, 20, 101)
    data = noisy(-np.exp(-0.5 * tau) / (1 + np.exp(-10)), 1e-4).real
    fit = pes.fit_array(tau, data, domain="time", beta=20, moments=np.reshape([0, 1, 0.5 + 0j], (3, 1, 1)))
    assert (fit.kind, fit.constant, fit.weights.sum()) == ("green", 0, pytest.approx(1, abs=1e-9))
    assert "higher ones are not used" in str(fit)


def test_a_constant_alone_leaves_the_weight_free_and_members_have_their_own_moments():
    stack = noisy(np.array([1 + 2 * LEVELS(IW), 3 * LEVELS(IW)]), 1e-5)
    batch = pes.fit_many(IW, stack, moments=[[1, 2], [0, 3]], spectrum="discrete")
    assert np.allclose([(fit.constant, fit.weights.sum()) for fit in batch], [[1, 2], [0, 3]], atol=1e-9)
    fit = pes.fit_array(IW, stack[0], moments=[1], spectrum="discrete")
    assert fit.constant == 1
    assert distance(fit(OMEGA + 0.2j), 2 * LEVELS(OMEGA + 0.2j)) < 0.01
