"""The moments and the iterations in an archive of solid_dmft, in the layout of its version 4.0."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import write_blocks
from models import noisy, unitary
from test_runs_and_moments import IW, runs, sigma

import triqs_pes as pes
from triqs_pes.files.archive.hdf5 import RawGroup, write_value
from triqs_pes.files.solvers.solid_dmft import LAST, read_impurities


def write_iteration(archive, step, blocks, moments=None, index=0):
    group = archive.require_group(f"DMFT_results/{step}")
    matrices = {name: data if data.ndim == 3 else data[:, None, None] for name, data in blocks.items()}
    write_blocks(group, f"Sigma_freq_{index}", matrices)
    if moments:
        series = {name: np.reshape(m, (-1, *matrices[name].shape[1:])) + 0j for name, m in moments.items()}
        write_value(group, f"Sigma_moments_{index}", RawGroup(series, "Dict"))
        write_value(group, f"Sigma_Hartree_{index}", RawGroup({n: m[0] for n, m in series.items()}, "Dict"))


def test_solid_dmft_uses_the_moments_and_the_last_iterations_and_can_write_to_a_copy(cli):
    data = runs(4)
    with h5py.File("run.h5", "w") as archive:
        write_iteration(archive, "it_2", {"up_0": sigma(IW, 5.0)}, {"up_0": [5, 1.5]})
        for step, run, offset in zip(("it_8", "it_9", "it_10"), data, (-3e-5, 2e-5, 1e-5), strict=False):
            write_iteration(archive, step, {"up_0": run}, {"up_0": [2 + offset, 1.5 - offset]})
        archive.copy("DMFT_results/it_10", LAST)
        archive[f"{LAST}/DC_pot/0/up"] = [[1.7]]
    before = Path("run.h5").read_bytes()
    result = cli("solid-dmft", "run.h5", "--last", 3, "-o", "copy.h5")
    assert (result.status, result.err) == (0, "")
    assert "runs: it_8, it_9, last_iter" in result.out
    fit = pes.load_fit("copy.h5", f"{LAST}/Sigma_pes_fit_0")["up_0"]
    assert (fit.constant.item(), fit.weights.sum()) == pytest.approx((2, 1.5), abs=1e-9)
    weight, spread = map(float, re.search(r"block 'up_0': Z = (\S+) ± (\S+);", result.out).groups())
    assert weight == pytest.approx(1 / (1 + 1.5), abs=3 * spread + 0.001)
    assert Path("run.h5").read_bytes() == before
    with h5py.File("copy.h5") as copy:
        assert {"DC_pot", "Sigma_freq_0", "Sigma_Refreq_0"} < set(copy[LAST])

    assert "exists" in cli("solid-dmft", "run.h5", "-o", "copy.h5").err
    assert "Hartree term and first moment imposed" in result.out
    assert "Hartree" not in cli("solid-dmft", "run.h5", "-o", "copy.h5", "--overwrite", "--no-moments").out
    assert "only 4 iterations" in cli("solid-dmft", "run.h5", "--last", 5).err
    assert "only 3 iterations" in cli("solid-dmft", "run.h5", "--last", 4, "--iteration", 9).err
    with h5py.File("run.h5", "a") as archive:
        del archive[LAST]
        write_iteration(archive, "last_iter", {"up_0": data[3]})
    (impurity,) = read_impurities(Path("run.h5"), LAST, 3, with_moments=True).values()
    assert np.allclose(impurity.blocks.items["up_0"].runs[:, 40:, 0, 0], data[1:])
    assert not impurity.moments["constant"]


def test_stored_moments_are_treated_as_solid_dmft_treats_the_self_energy(tmp_path):
    path, one, v = tmp_path / "run.h5", sigma(IW), unitary(2)
    two, moment = one[:, None, None] * np.eye(2), np.array([[2, 0.5j], [-0.5j, 1]])
    spins = {"up_0": one, "down_0": one}
    with h5py.File(path, "w") as archive:
        for index in range(3):
            write_iteration(archive, "last_iter", spins, {"up_0": [1, 2], "down_0": [3, 4]}, index)
        turned = v @ moment.T @ v.conj().T
        moments = {"a": [np.eye(2), 1.1 * moment], "b": [np.eye(2), 0.9 * turned], "c": [moment, moment]}
        write_iteration(archive, "last_iter", dict.fromkeys("abc", two), moments, 3)
        write_iteration(archive, "last_iter", spins, {"up_0": [1], "down_0": [3]}, 4)
        frames = RawGroup({"a": [np.eye(2), False], "b": [v, True]}, "Dict")
        write_value(archive, "DMFT_input/deg_shells", [[], [], [["up_0", "down_0"]], [frames], []])
        write_value(archive, "DMFT_input/afm_mapping", [[False, 0, False], [True, 0, True]])
    impurities = read_impurities(path, LAST, 1, with_moments=True).values()
    plain, swapped, degenerate, matrix, ctseg = (impurity.moments for impurity in impurities)
    for stored, expected in ((plain, (1, 2)), (swapped, (3, 4)), (degenerate, (2, 3))):
        assert (stored["constant"]["up_0"].item(), stored["norm"]["up_0"].item()) == expected
    assert np.allclose([matrix["norm"]["a"], matrix["norm"]["b"]], [moment, turned])
    assert np.allclose(matrix["constant"]["c"], moment)
    assert "c" not in matrix["norm"]
    assert (ctseg["constant"]["down_0"].item(), ctseg["norm"]) == (3, {})
    with h5py.File(path, "a") as archive:
        archive["DMFT_input/general_params/magnetic"] = True
    plain, *_, ctseg = read_impurities(path, LAST, 1, with_moments=True).values()
    assert (len(plain.moments["constant"]), len(ctseg.moments["constant"])) == (2, 0)
    with h5py.File(path, "a") as archive:
        archive["DMFT_input/general_params/sigma_mix"] = 0.5
    mixed = read_impurities(path, LAST, 1, with_moments=True)[0]
    assert not mixed.moments
    assert "sigma_mix" in mixed.notes[0]


def test_stored_moments_that_the_self_energy_contradicts_are_left_out(cli):
    """The archive records no settings. Σ has the constant 2 and the first moment 1.5."""
    stored = {
        "right": [2, 1.5],
        "magnetic": [2.8],
        "mixed": [2.2, 1.4],
        "weight": [2, 1.0],
        "free": [2, -1e-4],
    }
    data = {name: noisy(sigma(IW), 1e-4, seed) for seed, name in enumerate(stored)}
    with h5py.File("run.h5", "w") as archive:
        write_iteration(archive, "last_iter", data, stored)
    result = cli("solid-dmft", "run.h5")
    assert (result.status, result.err) == (0, "")
    fits = pes.load_fit("run.h5", f"{LAST}/Sigma_pes_fit_0")
    for fit in fits.values():
        assert (fit.constant.item(), fit.weights.sum()) == pytest.approx((2, 1.5), abs=0.01)
    assert [name for name, fit in fits.items() if abs(fit.constant.item() - 2) < 1e-12] == ["right", "free"]
    assert fits["right"].weights.sum() == pytest.approx(1.5, abs=1e-9)
    left_out = [name for name, fit in fits.items() if "left out, because Σ contradicts" in str(fit)]
    assert left_out == ["magnetic", "mixed", "weight"]
    assert "constant" in cli("solid-dmft", "run.h5", "--overwrite", "--constant", 2.8).err


def test_a_hartree_term_without_moments_is_a_fitted_tail_and_is_not_imposed(cli):
    """That is how solid_dmft 3.3 stores ctseg's. Here it is off by less than a warning would reveal."""
    with h5py.File("run.h5", "w") as archive:
        write_iteration(archive, "last_iter", {"up_0": noisy(sigma(IW), 1e-3, 0)}, {"up_0": [2.002]})
        del archive[f"{LAST}/Sigma_moments_0"]
    assert "comes from a fit of the tail" in cli("solid-dmft", "run.h5").out
    assert cli("solid-dmft", "run.h5", "-o", "free.h5", "--no-moments", "--overwrite").status == 0
    fit, free = (pes.load_fit(name, f"{LAST}/Sigma_pes_fit_0")["up_0"] for name in ("run.h5", "free.h5"))
    assert fit.constant == free.constant


def test_iterations_on_other_meshes_and_damaged_moments_are_refused(cli):
    with h5py.File("run.h5", "w") as archive:
        write_iteration(archive, "it_1", {"up_0": sigma(IW[:30])})
        write_iteration(archive, "last_iter", {"up_0": sigma(IW)}, {"up_0": [np.nan, 1]})
    assert "last_iter has another mesh than it_1" in cli("solid-dmft", "run.h5", "--last", 2).err
    assert "pass --no-moments" in cli("solid-dmft", "run.h5").err
    assert "--last is 0" in cli("solid-dmft", "run.h5", "--last", 0).err
