"""The manual's examples run, and their results are right as far as those are known."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from conftest import need

import triqs_pes as pes

ROOT = Path(__file__).parents[1]
EXAMPLES = {path.stem: path for path in sorted(ROOT.glob("doc/examples/*.py"))}
ERRORS = 4  # by which an estimate may miss


def assert_holds(estimate, exact, largest_error):
    assert np.all(np.abs(estimate.value - exact) < ERRORS * estimate.error)
    assert np.all(estimate.error < largest_error)


def band_structure(found, printed):
    assert re.search(r"60 fits of kind green.* 0 failed", printed)


def conductivity(found, printed):
    assert_holds(found["sigma"][0], 0.3 / 0.3**2, largest_error=2)


def cthyb(found, printed):
    """At U = 2 the metal has about a quarter of its weight left."""
    Z, rate, A = found["Z"], found["rate"], found["A"]
    assert 0.1 < Z.value.item() < 0.5
    assert 0 < Z.error.item() < Z.value.item()
    assert 0 < rate.error.item() < 0.2
    assert 0 < rate.value.item() < 0.2
    shift = found["fit"](0.0).real.item() - found["U"] / 2  # which is zero but for the noise
    assert A.value[50, 150] == pytest.approx((1 / (shift - 1j * rate.value.item())).imag / np.pi)
    assert A.low[50, 150] < A.high[50, 150]
    assert printed.count("±") == 3


def dmft_bethe(found, printed):
    assert re.search(r"U = 2.0: A\(0\) = 0\.[56]\d+.*\nU = 4.0: A\(0\) = 0\.00\d", printed)


def first_continuation(found, printed):
    assert found["G_w"]["down"](0.0).item() == pytest.approx(-1j, abs=0.02)
    assert "up, down: 1x1 fermionic green, continuous" in printed


def methods(found, printed):
    ours = found["result"].rows["pes"]
    assert ours["misfit"] == pytest.approx(1, abs=0.3)
    assert ours["error"] < 0.2


def self_energy(found, printed):
    assert_holds(found["fit"].estimate(pes.Fit.quasiparticle_weight, seed=0), 0.335, largest_error=0.03)
    assert found["fit"].constant == pytest.approx(2.5, abs=0.01)


def steps(found, printed):
    assert found["fit"].poles == pytest.approx([-1.2, 0.8], abs=0.01)


def structure_factor(found, printed):
    assert re.search(r"6 fits of kind susceptibility.* 0 failed", printed)


def susceptibility(found, printed):
    fit = found["fit"]
    assert [*fit.poles, *fit.weights, fit.static] == pytest.approx([-1.5, 1.5, 1 / 3, -1 / 3, 5], abs=1e-4)


def t2g(found, printed):
    """The run has converged, so the lattice's local G is the one that cthyb measured."""
    run, spectra = found["run"], found["run"].spectra
    assert not spectra.warnings
    assert printed.count("they agree") == 2
    iw = 1j * np.pi / 20 * (2 * np.arange(5) + 1)
    local = run.lattice.local_green(run.sigma[0], iw)
    for block in ("up_0", "up_1"):
        assert local[block] == pytest.approx(run.green[0][block](iw), rel=0.03)
        for spectrum in (spectra.through_sigma, spectra.from_green):
            assert spectrum.value[0][block][:, 0] @ np.gradient(spectra.omega) == pytest.approx(1, abs=0.03)


@pytest.mark.filterwarnings("ignore:.* in this draw")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.triqs] * ("Needs TRIQS" in path.read_text()))
        for name, path in EXAMPLES.items()
    ],
)
def test_example(name, tmp_path, monkeypatch, capsys):
    if "triqs_cthyb" in EXAMPLES[name].read_text():
        need("triqs_cthyb")
    monkeypatch.chdir(tmp_path)
    found = runpy.run_path(str(EXAMPLES[name]))
    globals()[name](found, capsys.readouterr().out)
    assert {path.name for path in tmp_path.glob("*.png")} <= {
        path.name for path in ROOT.glob("doc/figures/*")
    }


def test_the_readme_shows_the_code_and_the_output_of_its_example():
    code, output = re.findall(r"(?s)```(?:python|text)\n(.*?)```", (ROOT / "README.md").read_text())
    for paragraph in code.replace("import triqs_pes", "\nimport triqs_pes").split("\n\n"):
        assert paragraph in EXAMPLES["cthyb"].read_text()
    assert output == (ROOT / "doc/output/cthyb.txt").read_text()
