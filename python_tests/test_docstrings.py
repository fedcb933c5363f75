"""What help(), an editor and the reference page show of the public interface."""

import doctest
import inspect
import os
import pydoc
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from conftest import need

import triqs_pes as pes
from triqs_pes.fitting.keywords import Domain
from triqs_pes.inputs.options import Options
from triqs_pes.inputs.validation import DOMAINS

FUNCTIONS = [name for name in pes.__all__ if inspect.isfunction(getattr(pes, name))]
SCRIPT = """\
import numpy as np
import triqs_pes as pes

G = __import__("triqs.gf").Gf()
iw = 1j * np.arange(1, 99, 2)
options: pes.FitOptions = {"kind": "green", "degenerate": [["up", "down"]]}
fit = pes.fit_array(iw, 1 / iw, kind="green", error=1e-3, prior=(iw.imag, [1.0]), moments=[0, 1], norm=None)
error: float = fit.estimate(lambda draw: draw.spectral_function(0.0)).error
pes.fit(G, start=fit, constant={"up": 1.0}, error=G)["up"].poles
pes.fit([G, G], **options).to_gf(G.mesh)
pes.fit_many(iw, [1 / iw], statistic="fermion")[0].weights
pes.continue_gf(G, G.mesh, method="pade", n_points=20)
pes.fit_bath(1 / iw, 2, iw=iw).energies
pes.fit(G, max_frequncy=10)  # wrong
pes.fit(G, kind="selfenergy")  # wrong
pes.fit_array(iw, 1 / iw, spectum="discrete")  # wrong
pes.fit_array(iw, 1 / iw, kind="sigma")  # wrong
pes.fit_array(iw, 1 / iw, domain="matsubara")  # wrong
pes.fit_many(iw, [1 / iw], degenerate=[["up", "down"]])  # wrong
pes.continue_gf(G, G.mesh, knid="green")  # wrong
pes.continue_gf(G, G.mesh, kind="Green")  # wrong
pes.project(G, max_poles=3)  # wrong
fit.quasiparticle_wieght()  # wrong
fit.estimate(lambda draw: draw.pole)  # wrong
print(fit.spectrum == "smooth")  # wrong
"""


def examples():
    finder = doctest.DocTestFinder()
    for name in pes.__all__:
        for test in finder.find(getattr(pes, name), name, globs={"np": np, "pes": pes}):
            if test.examples:
                marks = [pytest.mark.triqs] if "from triqs" in test.docstring else []
                yield pytest.param(test, id=test.name, marks=marks)


@pytest.mark.parametrize("example", list(examples()))
def test_an_example_prints_what_it_says(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "from triqs" in example.docstring:
        need("triqs.gf")
    report = []
    assert not doctest.DocTestRunner().run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_has_an_example(name):
    function = getattr(pes, name)
    text = inspect.getdoc(function)
    headings = re.findall(r"^(\S.*)\n    ", text, re.MULTILINE)
    described = {name for heading in headings for name in heading.split(" : ")[0].split(", ")}
    if "**options" in described:
        described |= {"options", *pes.FitOptions.__annotations__}
    assert set(inspect.signature(function).parameters) <= described
    assert ">>> " in text


def test_the_reference_page_has_every_public_name():
    page = (Path(__file__).parents[1] / "doc" / "reference.rst").read_text()
    assert sorted(re.findall(r"^\.\. auto\w+:: (\w+)$", page, re.MULTILINE)) == sorted(pes.__all__)


def test_help_shows_each_option_with_its_choices():
    assert set(pes.FitOptions.__annotations__) == {field.name for field in fields(Options)}
    assert set(get_args(Domain)) == set(DOMAINS)
    for function in (pes.fit, pes.fit_array, pes.fit_many):
        assert "spectrum: Literal['auto', 'discrete', 'continuous'] = 'auto'" in pydoc.render_doc(function)
    assert "max_poles" not in inspect.signature(pes.project).parameters


def test_mypy_finds_the_wrong_lines_of_a_script_and_no_others(tmp_path):
    need("mypy")
    (tmp_path / "script.py").write_text(SCRIPT)
    # On the PYTHONPATH the package counts as installed, so its types are read only if it has py.typed.
    environment = os.environ | {"PYTHONPATH": str(Path(pes.__file__).parents[1])}
    command = [sys.executable, "-m", "mypy", "--strict-equality", "script.py"]
    found = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout
    wrong = {number for number, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"^script.py:(\d+): error", found, re.MULTILINE))) == wrong, found
