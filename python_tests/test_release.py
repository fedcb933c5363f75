"""The demo checks an installation, and the files that describe a release agree with each other."""

import re
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import triqs_pes as pes
from triqs_pes.cli import demo

ROOT = Path(__file__).parents[1]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["CITATION.cff", "conda/recipe.yaml"])
def test_the_version_is_that_of_the_package(name):
    assert re.findall(r"^ *version: (.*)", read(name), re.MULTILINE) == [pes.__version__]


@pytest.mark.parametrize("name", ["environment.yml", "conda/recipe.yaml"])
def test_conda_gets_the_dependencies_that_pip_gets(name):
    listed = re.search(r"^dependencies = \[(.*?)^\]", read("pyproject.toml"), re.DOTALL | re.MULTILINE)[1]
    dependencies = set(re.findall(r'^ *"([^";]*)', listed, re.MULTILINE))
    assert "cvxpy>=1.5" in dependencies
    assert dependencies <= set(re.findall(r"^-(.*)", read(name).replace(" ", ""), re.MULTILINE))


@pytest.mark.skipif(find_spec("triqs") is not None, reason="needs a Python without TRIQS")
def test_the_demo_takes_no_plain_folder_for_triqs(cli, tmp_path, monkeypatch):
    (tmp_path / "triqs").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    result = cli("demo")
    assert result.status == 0
    assert result.out.startswith("found no TRIQS")


def test_the_demo_goes_through_the_objects_of_triqs(triqs, cli, monkeypatch):
    from triqs.version import version

    result = cli("demo")
    assert result.status == 0
    assert f"found TRIQS {version} in " in result.out
    assert float(result.out.split("objects of TRIQS: ")[1]) < 0.1

    monkeypatch.setattr(demo, "continue_gf", lambda *given, **options: 2 * pes.continue_gf(*given, **options))
    assert cli("demo").status == 1


@pytest.mark.parametrize("modules", [("triqs.gfs", "triqs.gf"), ("h5",)])
def test_the_demo_fails_if_an_installed_triqs_cannot_be_imported(triqs, cli, monkeypatch, modules):
    for name in modules:
        monkeypatch.setitem(sys.modules, name, None)
    result = cli("demo")
    assert result.status == 2
    assert f"cannot be imported (ModuleNotFoundError('import of {modules[-1]} halted" in result.err
