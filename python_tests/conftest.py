"""Fixtures for all tests, and the variables PES_TEST_*, which doc/contributing.rst describes."""

import importlib.util
import os
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from rounding import nudge_all_data

from triqs_pes.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("PES_TEST_EXAMPLES", 25)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    for name in os.environ.get("PES_TEST_REQUIRE", "").split():
        if importlib.util.find_spec(name) is None:
            raise pytest.UsageError(f"PES_TEST_REQUIRE names {name}, which is not installed")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if "triqs" in item.fixturenames or parameters.get("lib") == "triqs":
            item.add_marker("triqs")


def pytest_runtest_setup(item):
    if item.get_closest_marker("triqs"):
        need("triqs")


@pytest.fixture(scope="session", autouse=True)
def nudged_data():
    with pytest.MonkeyPatch.context() as patch:
        if seed := os.environ.get("PES_TEST_NUDGE"):
            nudge_all_data(patch, int(seed))
        yield


def quiet_import(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return importlib.import_module(name)


def need(name):
    if importlib.util.find_spec(name) is None:
        pytest.skip(f"{name} is not installed")
    return quiet_import(name)


class SkipsAtDlr:
    """TRIQS 3.1's module, which skips a test at the point where it asks for a DLR mesh."""

    def __init__(self, module):
        self.module = module

    def __getattr__(self, name):
        if "DLR" in name:
            pytest.skip("DLR meshes need TRIQS 3.2")
        return getattr(self.module, name)


@pytest.fixture
def triqs():
    need("triqs")
    module = quiet_import("triqs.gfs" if importlib.util.find_spec("triqs.gfs") else "triqs.gf")
    return module if hasattr(module, "MeshDLR") else SkipsAtDlr(module)


@pytest.fixture(params=["triqs", "dcorelib"])
def lib(request):
    """Either library's classes, with the few calls in which they differ."""
    if request.param == "triqs":
        gf, archive = request.getfixturevalue("triqs"), quiet_import("h5").HDFArchive

        def real_mesh(low, high, count):
            return gf.MeshReFreq((low, high), count)

        def make(mesh, data):
            return gf.Gf(mesh=mesh, data=np.array(data, complex))
    else:
        gf = quiet_import("dcorelib.triqs_compat.gf")
        archive, real_mesh = quiet_import("dcorelib.triqs_compat.h5").HDFArchive, gf.MeshReFreq

        def make(mesh, data):
            indices = list(range(data.shape[1] if data.ndim > 1 else 1))
            return gf.Gf(
                mesh=mesh, data=np.array(data, complex), target_shape=data.shape[1:], indices=indices
            )

    def points(mesh):
        return np.array([complex(getattr(point, "value", point)) for point in mesh])

    def sample(function, mesh):
        return make(mesh, function(points(mesh)))

    return SimpleNamespace(
        gf=gf, HDFArchive=archive, real_mesh=real_mesh, make=make, points=points, sample=sample
    )


@pytest.fixture
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the folder of third-party data, ../shared, is absent")
    return folder


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run `triqs-pes` in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        captured = capsys.readouterr()
        return SimpleNamespace(status=status, out=captured.out, err=captured.err)

    return run
