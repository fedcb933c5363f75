"""The manual's examples run, and print what it says they do."""

import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "doc/examples").glob("*.py"))
EXPECTED = {
    "band_structure": r"60 fits of kind green.* 0 failed",
    "dmft_bethe": r"U = 2.0: A\(0\) = 0\.[56]\d+, Z = 0\.[234].*\nU = 4.0: A\(0\) = 0\.00\d, Z = 0\.00",
    "first_continuation": r"down: 1x1 fermionic green, continuous",
    "self_energy": r"Σ\(∞\) = 2\.50\d, Z = 0\.3[34]\d ± 0\.0[01]",
    "steps": r"\[-1\.(19|20)\d* +0\.(79|80)\d* *\]",
    "susceptibility": r"\[-1\.5 +1\.5\] \[ 0\.3333\d* -0\.3333\d*\] (5\.0|4\.9999)",
}


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_example(script, request, tmp_path, monkeypatch, capsys):
    if "Needs TRIQS" in script.read_text():
        request.getfixturevalue("triqs")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    assert re.search(EXPECTED[script.stem], capsys.readouterr().out)


def test_the_readmes_example(triqs, tmp_path, monkeypatch):
    from h5 import HDFArchive

    monkeypatch.chdir(tmp_path)
    G_iw = triqs.Gf(mesh=triqs.MeshImFreq(20, "Fermion", 100), target_shape=[1, 1])
    G_iw << triqs.SemiCircular(2.0)
    with HDFArchive("solver.h5", "w") as archive:
        archive["G_iw"] = G_iw
    readme = (Path(__file__).parents[1] / "README.md").read_text()
    Path("example.py").write_text(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1])
    G_w = runpy.run_path("example.py")["G_w"]
    assert -G_w(0.0).imag.item() == pytest.approx(1, abs=0.03)
