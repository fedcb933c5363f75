"""Blocks that share one fit: those that are called degenerate, and those with identical data."""

import pickle

import numpy as np
import pytest
from models import fermi_liquid, legendre_coefficients, matsubara, noisy, pole_sum
from solver_output import IW as SOLVER_IW
from solver_output import measured

import triqs_pes as pes
from triqs_pes.fitting import tasks
from triqs_pes.fitting.batches import fit_blocks
from triqs_pes.fitting.equality import compare_blocks
from triqs_pes.inputs.options import Options
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.sampled import Blocks, Product, Sampled

BETA, NOISE = 20.0, 1e-4
IW = matsubara(BETA, 60)
AXIS = Axis("frequency", IW.imag, False, BETA)
SIGMA = 1 + pole_sum([-1.5, 2.0], [0.8, 1.2])(IW)
SHARP = {"kind": "self_energy", "spectrum": "discrete"}


def blocks(lib, **halves):
    mesh = lib.gf.MeshImFreq(BETA, "Fermion", len(IW))
    gfs = [lib.make(mesh, np.r_[half[::-1].conj(), half][:, None, None]) for half in halves.values()]
    return lib.gf.BlockGf(name_list=list(halves), block_list=gfs)


def fit_arrays(data, **options):
    return fit_blocks(
        Blocks({name: Sampled(AXIS, d) for name, d in data.items()}), Options(**SHARP | options)
    )


@pytest.fixture
def fitted(monkeypatch):
    """The data and the options of each fit that is made."""
    calls, fit_function = [], tasks.fit_function

    def spy(axis, data, options, step):
        calls.append((data, options))
        return fit_function(axis, data, options, step)

    monkeypatch.setattr(tasks, "fit_function", spy)
    return calls


def test_identical_blocks_are_fitted_drawn_printed_and_stored_as_one(lib, fitted, tmp_path):
    one, other = noisy(SIGMA, NOISE), noisy(SIGMA, NOISE, 1)
    fit = pes.fit(blocks(lib, a=one, b=other, c=one * (1 + 1e-15)), **SHARP)
    assert len(fitted) == 2
    assert list(fit) == ["a", "b", "c"]
    assert [line.split(":")[0] for line in str(fit).splitlines() if line[0] != " "] == ["a, c", "b"]
    pes.save_fit(fit, tmp_path / "fit.h5")
    for same in (fit, pes.load_fit(tmp_path / "fit.h5"), pickle.loads(pickle.dumps(fit))):
        for version in (same, *same.draw(2, seed=0)):
            assert version["a"] is version["c"] is not version["b"]
    errors = fit.estimate(lambda f: [f["a"](1j).imag, (f["a"](1j) + f["c"](1j)).imag / 2], 10, 0).error
    assert errors[1] == pytest.approx(errors[0])
    assert errors[0] > 0


def test_the_results_of_shared_blocks_can_be_changed_one_by_one(lib):
    fit = pes.fit(blocks(lib, up=SIGMA, down=SIGMA), **SHARP)
    gf, values = fit.to_gf(lib.real_mesh(-1, 1, 5)), fit(IW)
    gf["up"].data[:] = values["up"][:] = 0
    assert gf["down"].data.all()
    assert np.allclose(values["down"].ravel(), SIGMA)


def test_identical_data_with_other_statements_stay_apart_but_moments_are_averaged():
    data = dict.fromkeys("ab", noisy(SIGMA, NOISE))
    apart = fit_arrays(data, constant={"a": 1, "b": None})
    assert apart["a"] is not apart["b"]
    shared = fit_arrays(data, moments={"a": [0.99, 2.1], "b": [1.01, 1.9]})
    assert shared["a"] is shared["b"]
    assert (shared["a"].constant, shared["a"].weights.sum()) == pytest.approx((1, 2))


@pytest.mark.parametrize(
    "degenerate",
    [[["up", "down"]], ["down", "up"], [{"up": (np.eye(1), False), "down": (-np.eye(1), True)}, []]],
)
def test_degenerate_blocks_are_runs_of_one_function(lib, degenerate):
    up, down = noisy(SIGMA, NOISE), noisy(SIGMA, NOISE, 1)
    fit = pes.fit(blocks(lib, up=up, other=2 * up, down=down), degenerate=degenerate, **SHARP)
    assert fit["up"] is fit["down"] is not fit["other"]
    as_runs = pes.fit_array(IW, [up, down], samples=True, **SHARP)
    assert np.allclose(fit["up"](IW).ravel(), as_runs(IW), rtol=0, atol=NOISE / 10)


def test_runs_of_degenerate_blocks_all_count_and_copies_count_once(lib, fitted):
    data = np.array([noisy(SIGMA, NOISE, seed) for seed in range(4)])
    runs = [blocks(lib, a=a, b=b, c=a) for a, b in data.reshape(2, 2, -1)]
    pes.fit(runs, degenerate=[["a", "b", "c"]], **SHARP)
    ((given, options),) = fitted
    assert options.samples
    assert np.array_equal(given[:, len(IW) :, 0, 0], data)


@pytest.mark.parametrize(
    ("error", "of_mean"),
    [
        ({"a": 3e-4, "b": 4e-4}, 2.5e-4),
        (1e-4 + 2e-4j, (1e-4 + 2e-4j) / 2**0.5),
        (1e-8 * np.eye(len(IW)), 0.5e-8 * np.eye(len(IW))),
    ],
)
def test_given_errors_become_those_of_the_mean(error, of_mean, fitted):
    data = {"a": noisy(SIGMA, NOISE), "b": noisy(SIGMA, NOISE, 1)}
    fit_arrays(data, degenerate=[["a", "b"]], error=error)
    ((given, options),) = fitted
    assert np.allclose(given, (data["a"] + data["b"]) / 2)
    assert np.allclose(options.error, of_mean, atol=0)


def test_degenerate_batches_share_their_members():
    stack = np.array([SIGMA, 2 * SIGMA])
    items = {
        name: Sampled(AXIS, noisy(stack, NOISE, seed), Product((), (2,), 0)) for seed, name in enumerate("ab")
    }
    fit = fit_blocks(Blocks(items), Options(degenerate=[["a", "b"]], **SHARP))
    assert fit["a"] is fit["b"]
    assert np.allclose(fit(IW)["b"], stack, rtol=0, atol=5 * NOISE)


def test_unequal_blocks_get_one_warning_that_stays_with_the_fit():
    with pytest.warns(pes.FitWarning) as caught:
        fit = fit_arrays({"a": noisy(SIGMA, NOISE), "b": noisy(SIGMA + 0.1, NOISE, 1)}, degenerate=["a", "b"])
    assert sum("'a' and 'b' are not equal" in str(warning.message) for warning in caught) == 1
    assert "not equal" in fit["b"].warnings[0]


def level(domain, energy):
    """The axis and the values of a single level."""

    def in_time(tau):
        return -np.exp(-tau * energy) / (1 + np.exp(-BETA * energy))

    tau = np.linspace(0, BETA, 201)
    return {
        "frequency": (AXIS, 1 / (IW - energy)),
        "time": (Axis("time", tau, False, BETA), in_time(tau)),
        "legendre": (Axis("legendre", np.arange(30), False, BETA), legendre_coefficients(in_time, BETA, 30)),
    }[domain]


@pytest.mark.parametrize("domain", ["frequency", "time", "legendre"])
@pytest.mark.parametrize("known", ["nothing", "error", "runs"])
@pytest.mark.parametrize(("shift", "noise"), [(0, 1e-6), (0, 3e-2), (0.05, 1e-4)])
def test_blocks_are_unequal_if_noise_cannot_explain_their_difference(domain, known, shift, noise):
    def block(energy, seed):
        axis, values = level(domain, energy)
        runs = noisy(np.tile(values, (3, 1)), noise, seed)
        return Sampled(axis, runs.mean(axis=0), runs=runs) if known == "runs" else Sampled(axis, runs[0])

    options = Options(error=np.array(noise / 2**0.5) if known == "error" else None)
    for seed in range(0, 20, 2):
        notes = compare_blocks({"a": block(0.5, seed), "b": block(0.5 + shift, seed + 1)}, options)
        assert bool(notes.doubts) == bool(shift)


@pytest.mark.parametrize(("pipeline", "noise"), [("raw", 1e-3), ("fitted tail", 1e-3), ("legendre", 1e-4)])
def test_the_correlated_noise_of_a_solver_leaves_blocks_equal(pipeline, noise):
    axis = Axis("frequency", SOLVER_IW.imag, False, 40.0)
    runs = {seed: Sampled(axis, measured(fermi_liquid, noise, seed, pipeline)) for seed in range(8)}
    assert not compare_blocks(runs, Options()).doubts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degenerate": [["up", "dwon"]]}, "no block 'dwon'; did you mean 'down'"),
        ({"degenerate": [["up", "down"], ["down", "big"]]}, "'down' twice"),
        ({"degenerate": [["up", "big"]]}, "another target shape"),
        ({"degenerate": "up"}, "lists of block names"),
        ({"degenerate": True}, "lists of block names"),
        ({"degenerate": [["up"], "down"]}, "lists of block names"),
        ({"degenerate": [[["up", "down"]]]}, "names no block"),
        ({"degenerate": [{"up": (np.eye(2)[::-1], False), "down": (np.eye(2), False)}]}, "rotation"),
        ({"degenerate": [{"up": 1}]}, "not one of dft_tools"),
        ({"degenerate": ["up", "down"], "error": {"up": 1, "down": None, "big": 1}}, "different forms"),
        ({"degenerate": ["up", "down"], "error": -1}, "negative"),
        ({"degenerate": ["up", "down"], "norm": {"up": 1, "down": [[1]], "big": 1}}, "different shapes"),
    ],
)
def test_a_wrong_statement_is_named(options, message):
    with pytest.raises(pes.InputError, match=message):
        fit_arrays(
            {"up": SIGMA, "down": noisy(SIGMA, NOISE), "big": SIGMA[:, None, None] * np.eye(2)}, **options
        )


def test_what_has_no_blocks_has_no_degenerate_ones():
    with pytest.raises(pes.InputError, match="no option 'degenerate' here"):
        pes.fit_array(IW, SIGMA, degenerate=[["up", "down"]])
    with pytest.raises(pes.InputError, match="has none"):
        fit_arrays({None: SIGMA}, degenerate=[["up", "down"]])


def test_lists_of_degenerate_blocks_with_identical_data_share_one_fit(fitted):
    up, down = noisy(SIGMA, NOISE), noisy(SIGMA, NOISE, 1)
    data = {"up_0": up, "up_1": up, "down_0": down, "down_1": down}
    fit = fit_arrays(data, degenerate=[["up_1", "down_1"], ["up_0", "down_0"]])
    assert len(fitted) == 1
    assert str(fit).startswith("up_0, up_1, down_0, down_1: ")
    assert "degenerate: 2 blocks are taken as runs" in fit["up_1"].reasons


def test_a_prior_counts_for_whichever_degenerate_block_has_it(fitted):
    prior = np.array([-3.0, 3.0]), np.ones(2)
    data = {"up": noisy(SIGMA, NOISE), "down": noisy(SIGMA, NOISE, 1)}
    fit_arrays(data, degenerate=[["up", "down"]], prior={"up": None, "down": prior}, spectrum="auto")
    assert fitted[0][1].prior is prior
