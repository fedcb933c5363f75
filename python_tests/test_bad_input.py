"""Every refusal names its cause."""

import numpy as np
import pytest
from models import coupled_bands, matsubara, metal, noisy, normal

import triqs_pes as pes
from triqs_pes.inputs.options import Options
from triqs_pes.inputs.validation import make_axis, make_samples

IW = matsubara(10, 30)
G, MATRIX = noisy(metal(IW), 1e-5), noisy(coupled_bands(IW), 1e-5)


def spoilt(array, value):
    return np.where(np.arange(len(array)) == 7, value, array)


@pytest.mark.parametrize(
    ("iw", "data", "options", "message"),
    [
        (IW, spoilt(G, np.nan), {}, r"NaN or infinity at index \(7"),
        (IW, spoilt(G, np.inf), {}, "NaN or infinity"),
        (spoilt(IW, np.nan), G, {}, "iw holds NaN"),
        (IW, np.ma.masked_array(G, IW.imag > 3), {}, "masked"),
        (IW, G, {"error": 0}, "zero or negative"),
        (IW, G, {"error": spoilt(np.ones(30), -1)}, "zero or negative"),
        (IW, G, {"error": np.nan}, "error holds NaN"),
        (IW, G, {"error": np.ones(7)}, "error has the shape"),
        (IW, G, {"error": np.tri(30)}, "not symmetric"),
        (IW, G, {"error": 2 - np.eye(30)}, "not positive"),
        (IW[:2], G[:2], {}, "only 2 distinct points"),
        (IW[:0], G[:0], {}, "only 0 distinct points"),
        (IW[:0], G[:0], {"error": np.zeros((0, 0))}, "only 0 distinct points"),
        (IW.imag, G, {}, "off the imaginary axis"),
        (IW + 0.1, G, {}, "off the imaginary axis"),
        (IW[:, None], G, {}, "one-dimensional"),
        (IW - IW[0], G, {}, "statistic='boson'"),
        (IW[1:], G, {}, "29 points"),
        (IW, MATRIX[:, :, :1], {}, "square"),
        (IW, MATRIX[:, 0], {}, "diagonal=True"),
        (IW, "G", {}, "must hold numbers"),
        (IW, [[1], [1, 2]], {}, "ragged"),
        (IW, 1e200 * G, {}, "unit"),
        (IW, -G, {}, "wrong sign"),
        (IW, G.conj(), {}, "wrong sign"),
        (IW, -G, {"error": 1e-5}, "wrong sign"),
        (IW, G[:, None, None] * np.diag([1, -1]), {}, "orbital 1: .*wrong sign"),
        (np.r_[IW, -IW], np.r_[G, G], {}, "two halves"),
        (np.r_[IW, -IW], np.r_[MATRIX, MATRIX.conj()], {}, "two halves"),
        (np.r_[IW, -IW], 100 + np.r_[G, G], {}, "two halves"),
        (np.r_[IW, -IW], np.r_[G, G.conj() + 0.1 / IW**2], {"error": 1e-5}, "two halves"),
        (IW, G, {"spectrun": "discrete"}, "did you mean 'spectrum'"),
        (IW, G, {"kind": "selfenergy"}, "did you mean 'self_energy'"),
        (IW, G, {"statistic": "fermi"}, "did you mean 'fermion'"),
        (IW, G, {"kind": "susceptibility"}, "bosonic"),
        (IW, G, {"diagonal": "yes"}, "True or False"),
        (IW, G, {"max_poles": 0}, "at least 1"),
        (IW, G, {"max_poles": 3, "spectrum": "continuous"}, "excludes"),
        (IW, G, {"norm": -1}, "not positive"),
        (IW, MATRIX, {"norm": np.eye(3)}, "2x2"),
        (IW, MATRIX, {"norm": np.tri(2)}, "not Hermitian"),
        (IW, G, {"start": G}, "earlier fit"),
        (IW, np.broadcast_to(0j, (30, 50_000, 50_000)), {}, "diagonal=True"),
        (np.broadcast_to(1j, 10**11), np.broadcast_to(0j, 10**11), {}, "exceed the limit"),
    ],
)
def test_fit_array_refuses(iw, data, options, message):
    with pytest.raises(pes.InputError, match=message):
        pes.fit_array(iw, data, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit([np.nan]), "finite"),
        (lambda fit: fit.bounds([0], eta=0), "positive"),
        (lambda fit: fit.bounds([1j], eta=1), "real frequencies"),
        (lambda fit: fit.bounds([0], eta=1, confidence=95), "probability"),
        (lambda fit: fit.to_gf(IW), "cannot evaluate on a ndarray"),
        (lambda fit: pes.fit_array(IW, MATRIX, start=fit), "another size"),
        (lambda fit: pes.plot(fit, window=(1, -1)), "window"),
        (lambda fit: pes.plot(G), "expected a fit"),
        (lambda fit: pes.fit(G), "fit_array"),
        (lambda fit: pes.fit_many(IW, G), "members"),
        (lambda fit: pes.fit_many(IW, [G], workers=0), "workers"),
        (lambda fit: pes.fit_bath(G, 0, iw=IW), "levels"),
        (lambda fit: pes.relax(IW, G, [1j]), "real energies"),
        (lambda fit: pes.project_array(IW, G, cutoff=-1), "positive"),
        (lambda fit: pes.project_array(IW, G, grid=10**9), "too large"),
        (lambda fit: pes.project_array(IW, G, max_poles=3), "no option"),
        (lambda fit: pes.estimate_poles(IW, G, eps_p=-1), "positive"),
    ],
)
def test_the_other_functions_refuse(call, message):
    with pytest.raises(pes.InputError, match=message):
        call(pes.fit_array(IW, G))


def real_matrix(coupling, iw=IW):
    return np.linalg.inv(iw[:, None, None] * np.eye(3) - np.diag([0.3, -0.2, 1]) - coupling * (1 - np.eye(3)))


@pytest.mark.parametrize("coupling", [0.4, 0.003])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (np.triu, r"\[1, 0\] is empty"),
        (np.tril, r"\[0, 1\] is empty"),
        (lambda g: noisy(np.triu(g), 1e-6), "is empty"),
        (lambda g: g * (np.arange(9) != 7).reshape(3, 3), r"\[2, 1\] is empty"),
        (lambda g: np.triu(g) + np.triu(g, 1).conj().swapaxes(1, 2), "complex conjugate"),
    ],
)
def test_one_triangle_is_refused_and_the_advice_works(coupling, spoil, message):
    data = spoil(real_matrix(coupling))
    with pytest.raises(pes.InputError, match=message):
        pes.fit_array(IW, data)
    assert np.allclose(pes.fit_array(IW, data, diagonal=True)(IW), data * np.eye(3), atol=1e-4)


def test_one_triangle_is_refused_in_time_too():
    tau = np.linspace(0, 10, 50)
    data = -np.exp(-tau)[:, None, None] * np.array([[1, 0.05], [0, 1]])
    with pytest.raises(pes.InputError, match="one triangle"):
        pes.fit_array(tau, data, domain="time", beta=10)


@pytest.mark.parametrize(
    "h",
    [
        np.array([[0, 1j, 0], [-1j, 0, 0], [0, 0, 0.7]]),
        np.block([[np.zeros((2, 2)), normal((2, 2))], [normal((2, 2)).conj().T, np.zeros((2, 2))]]),
    ],
)
def test_entries_that_symmetry_makes_conjugate_are_accepted(h):
    data = np.linalg.inv(IW[:, None, None] * np.eye(len(h)) - h)
    assert np.allclose(data[:, 0, -2], data[:, -2, 0].conj())
    assert np.allclose(pes.fit_array(IW, data)(IW), data, atol=1e-6)


@pytest.mark.parametrize("growth", [0, 2])
@pytest.mark.parametrize("count", [5, 30])
def test_halves_that_differ_by_noise_alone_are_accepted(count, growth):
    both = np.r_[IW[:count], -IW[:count]]
    for seed in range(50):
        data = noisy(1 / (both - 1), 0.3 * np.abs(both) ** growth, seed)
        samples = make_samples(make_axis(both, None), data, Options())
        assert np.allclose(samples.data.ravel(), (data[:count] + data[count:].conj()) / 2)
