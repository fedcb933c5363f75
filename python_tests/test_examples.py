"""The manual's examples run, and print what it says they do."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from conftest import need
from models import fermi_liquid, matsubara, noisy

EXAMPLES = sorted((Path(__file__).parents[1] / "doc/examples").glob("*.py"))
EXPECTED = {
    "band_structure": r"60 fits of kind green.* 0 failed",
    "conductivity": r"σ\(0\) = (2\.[5-9]|3\.\d)\d ± [01]\.(?!00)\d\d",
    "dmft_bethe": r"U = 2.0: A\(0\) = 0\.[56]\d+.*\nU = 4.0: A\(0\) = 0\.00\d",
    "dmft_ctseg": r"Z = 0\.(2[2-9]|3[0-4])\d ± 0\.\d+",
    "first_continuation": r"down: 1x1 fermionic green, continuous",
    "self_energy": r"Σ\(∞\) = 2\.50\d, Z = 0\.3[34]\d ± 0\.0[0-2]",
    "steps": r"\[-1\.(19|20)\d* +0\.(79|80)\d* *\]",
    "structure_factor": r"6 fits of kind susceptibility.* 0 failed",
    "susceptibility": r"\[-1\.5 +1\.5\] \[ 0\.3333\d* -0\.3333\d*\] (5\.0|4\.9999)",
}


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_example(script, request, tmp_path, monkeypatch, capsys):
    if "Needs TRIQS" in script.read_text():
        request.getfixturevalue("triqs")
    if "triqs_ctseg" in script.read_text():
        need("triqs_ctseg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert re.search(EXPECTED[script.stem], capsys.readouterr().out)


def test_the_readmes_example(triqs, tmp_path, monkeypatch):
    from h5 import HDFArchive

    monkeypatch.chdir(tmp_path)
    Sigma_iw = triqs.Gf(mesh=triqs.MeshImFreq(40, "Fermion", 200), target_shape=[1, 1])
    half = noisy(2 + fermi_liquid(matsubara(40, 200)), 1e-4)
    Sigma_iw.data[:, 0, 0] = np.r_[half[::-1].conj(), half]
    with HDFArchive("solver.h5", "w") as archive:
        archive["Sigma_iw"] = triqs.BlockGf(name_list=["up"], block_list=[Sigma_iw])
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    Path("example.py").write_text(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1])
    found = runpy.run_path("example.py")
    assert found["Sigma_w"]["up"](0.0).item() == pytest.approx(2, abs=0.05)
    assert 0 < abs(found["Z"].item() - 1 / 3) < 4 * found["delta"].item() < 0.1
