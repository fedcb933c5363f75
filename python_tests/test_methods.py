"""Other packages' continuators, against the real packages, and `compare`."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
from conftest import need
from models import distance, fermi_liquid, finite_system, metal, noisy, pole_sum, spectral

import triqs_pes as pes
from triqs_pes.workflows.dimer import BETA, hubbard_dimer, with_noise

LEVELS = pole_sum(*finite_system(2, 3))
Z = np.linspace(-6, 6, 121) + 0.1j


def mirrored(lib, beta, positive):
    negative = positive[::-1].conj()
    data = np.r_[negative.swapaxes(1, 2) if positive.ndim == 3 else negative, positive]
    return lib.make(lib.gf.MeshImFreq(beta, "Fermion", len(positive)), data)


def iw(beta, count):
    return 1j * np.pi / beta * (2 * np.arange(count) + 1)


def test_pade_is_triqs_own(triqs, lib):
    g_iw = mirrored(lib, 10, LEVELS(iw(10, 30)))
    blocks = lib.gf.BlockGf(
        name_list=["b", "a"], block_list=[g_iw, mirrored(lib, 10, LEVELS(iw(10, 30)) * np.eye(2))]
    )
    g_w = pes.continue_gf(blocks, lib.real_mesh(-6, 6, 121), eta=0.1, method="pade", n_points=12)
    expected = triqs.Gf(mesh=triqs.MeshReFreq((-6, 6), 121), target_shape=[2, 2])
    expected.set_from_pade(triqs.Gf(mesh=triqs.MeshImFreq(10, "Fermion", 30), data=g_iw.data.copy()), 12, 0.1)
    assert np.allclose(g_w["b"].data, expected.data, atol=1e-9)
    assert np.allclose(g_w["a"].data, LEVELS(Z) * np.eye(2), atol=1e-5)


@pytest.mark.parametrize("function", [metal, lambda z: 1.5 + fermi_liquid(z)])
def test_maxent_on_a_green_function_and_a_self_energy(triqs, function):
    need("triqs_maxent")
    mesh = triqs.MeshImFreq(20, "Fermion", 100)
    half = noisy(function(iw(20, 100)), 1e-4)
    g_w = pes.continue_gf(
        triqs.Gf(mesh=mesh, data=np.r_[half[::-1].conj(), half]),
        triqs.MeshReFreq((-6, 6), 121),
        eta=0.1,
        method="maxent",
        n_omega=80,
        n_alpha=10,
    )
    assert distance(g_w.data, function(Z)) < 0.35
    assert g_w.data.real.mean() == pytest.approx(function(Z).real.mean(), abs=0.05)


def test_maxent_on_dlr_times_that_end_before_beta(triqs, monkeypatch):
    package = need("triqs_maxent")
    mesh, x = triqs.MeshDLRImTime(10.0, "Fermion", 5.0, 1e-6), np.linspace(-2, 2, 41)
    tau = np.array([point.value for point in mesh])
    g_tau = triqs.Gf(mesh=mesh, data=(-np.exp(-np.outer(tau, x)) / (1 + np.exp(-10 * x))).mean(axis=1) + 0j)
    betas, loop = [], package.MaxEntLoop.run
    monkeypatch.setattr(package.MaxEntLoop, "run", lambda self: betas.append(self.K.tau[-1]) or loop(self))
    g_w = pes.continue_gf(
        g_tau, triqs.MeshReFreq((-6, 6), 121), eta=0.1, method="maxent", error=1e-4, n_omega=60, n_alpha=10
    )
    assert betas == [10.0]
    assert distance(g_w.data, (1 / (Z[:, None] - x)).mean(axis=1)) < 0.25


@pytest.mark.parametrize("method", ["nevanlinna", "caratheodory"])
def test_projection_rescues_interpolation_on_the_noisy_dimer(lib, method):
    if not (method == "nevanlinna" and find_spec("green_ac")):
        need("triqs_Nevanlinna")
    dimer, keep = pole_sum(*hubbard_dimer()), np.eye(2) if method == "nevanlinna" else 1
    g_iw = mirrored(lib, BETA, with_noise(dimer(iw(BETA, 100))[:, ::2, ::2], 2.56e-4) * keep)
    exact = dimer(Z)[:, ::2, ::2] * keep
    raw, projected = (
        pes.continue_gf(g_iw, lib.real_mesh(-6, 6, 121), eta=0.1, method=method, project=project).data
        for project in (False, True)
    )
    assert distance(projected, exact) < 0.75 * distance(raw, exact)
    assert np.linalg.eigvalsh(spectral(projected)).min() > -0.02


def test_what_a_method_cannot_take_or_lacks_is_said(lib, monkeypatch):
    mesh, g_iw = lib.real_mesh(-6, 6, 121), mirrored(lib, 10, LEVELS(iw(10, 30)))
    chi = lib.sample(pole_sum([-1, 1], [1, -1]), lib.gf.MeshImFreq(10, "Boson", 30))
    monkeypatch.setitem(sys.modules, "triqs_maxent", None)
    for function, options, message in [
        (chi, {"method": "maxent"}, "bosonic"),
        (chi, {"method": "nevanlinna"}, "bosonic"),
        (g_iw, {"method": "maxent"}, "needs the package triqs_maxent"),
        (g_iw, {"method": "maxnet"}, "did you mean 'maxent'"),
        (g_iw, {"method": "pade", "n_point": 3}, "did you mean 'n_points'"),
    ]:
        with pytest.raises(pes.InputError, match=message):
            pes.continue_gf(function, mesh, **options)


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """A package with two entry points: a single pole through the first point, and a crash."""
    (tmp_path / "one_pole.py").write_text(
        "import numpy as np\n"
        "def through_first(iw, data, *, statistic, shift=0):\n"
        "    h = iw[0] * np.eye(data.shape[1]) - np.linalg.inv(data[0])\n"
        "    return lambda z: np.linalg.inv((z[:, None, None] - shift) * np.eye(len(h)) - h)\n"
        "def truth(iw, data, *, statistic):\n"
        "    return lambda z: (2 + 1 / (z - 1) + 1 / (z + 2))[:, None, None]\n"
        "def shifted(iw, data, *, statistic):\n"
        "    exact = truth(iw, data, statistic=statistic)\n"
        "    return lambda z: exact(z) + 3e-4 * (1 + abs(z[:, None, None]) ** 2)\n"
        "def crash(iw, data, **options):\n"
        "    raise ZeroDivisionError('oops')\n"
    )
    (tmp_path / "one_pole-1.dist-info").mkdir()
    (tmp_path / "one_pole-1.dist-info/METADATA").write_text("Name: one_pole\nVersion: 1\n")
    (tmp_path / "one_pole-1.dist-info/entry_points.txt").write_text(
        "[triqs_pes.methods]\none = one_pole:through_first\ncrash = one_pole:crash\n"
        "truth = one_pole:truth\nshifted = one_pole:shifted\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_an_entry_point_adds_a_method(lib, plugin):
    g_w = pes.continue_gf(
        mirrored(lib, 10, 1 / (iw(10, 30) - 1)), lib.real_mesh(-6, 6, 121), eta=0.1, method="one", shift=0.5
    )
    assert np.allclose(g_w.data, 1 / (Z - 1.5))


def test_compare_measures_each_method_and_survives_a_failure(lib, plugin):
    mesh, data = lib.real_mesh(-6, 6, 121), noisy(LEVELS(iw(10, 30)), 1e-5)
    methods = ["crash", "pes", "es", "one", "project+one"]
    result = pes.compare(
        mirrored(lib, 10, data), mesh, eta=0.1, methods=methods, exact=lib.make(mesh, LEVELS(Z))
    )
    ours, other = result.rows["pes"], result.rows["one"]
    assert "ZeroDivisionError" in str(result).splitlines()[1]
    assert ours["error"] == pytest.approx(distance(result.values["pes"][None], LEVELS(Z)))
    assert ours["error"] < 0.01 < other["error"]
    assert ours["misfit"] < 1.5 < 100 < other["misfit"]
    assert ours["acausality"] < 1e-12
    assert ours["weight"] == pytest.approx(0.99, abs=0.01)
    assert [line.get_label() for line in result.plot().axes[0].lines] == [*methods[1:], "exact"]


@pytest.mark.parametrize("is_stated", [False, True])
def test_the_misfit_counts_each_point_in_units_of_its_error(lib, plugin, is_stated):
    """The noise of this Σ exceeds Σ itself at high frequency. The method "shifted" is off by three errors."""
    points = iw(10, 400)
    error = 1e-4 * (1 + abs(points) ** 2)
    sigma = mirrored(lib, 10, noisy(2 + 1 / (points - 1) + 1 / (points + 2), error)[:, None, None])
    options = {"error": np.r_[error[::-1], error]} if is_stated else {}
    rows = pes.compare(sigma, lib.real_mesh(-6, 6, 121), methods=["truth", "shifted", "pes"], **options).rows
    # The root mean square of 40 complex numbers scatters by 8%, and estimated errors by as much.
    assert [row["misfit"] for row in rows.values()] == pytest.approx([1, np.hypot(1, 3), 1], rel=0.3)
