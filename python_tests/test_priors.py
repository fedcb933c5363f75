"""Each piece of a model has the right transform, the right derivatives, and the same masses on a grid."""

import numpy as np
import pytest
from models import matsubara, semicircle

from triqs_pes.numerics.priors.expected import tabulate
from triqs_pes.numerics.priors.grids import Outline, adapted_grid, cell_widths, real_part
from triqs_pes.numerics.priors.lorentzians import find_lorentzians
from triqs_pes.numerics.priors.model import Model, Plan
from triqs_pes.numerics.priors.pieces import Frame
from triqs_pes.numerics.priors.shapes import SHAPES
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.numerics.problem.likelihood import Functionals

AXIS = Axis("frequency", matsubara()[:40].imag, False, 40.0)
MAIN = Outline(1.5, 0.3, 0.8)
FRAME = Frame(MAIN, AXIS.lowest, 6.0, 1e4, "none", 0.5)
ROWS = Functionals.like(AXIS.kernel, AXIS, FRAME.cutoff)


def model_of(shape):
    omega = np.linspace(-2, 2, 41)
    outlines = tabulate(omega, 4 - omega**2, FRAME) if shape == "expected" else [MAIN]
    outlines = [Outline(1.5, 0.9, 0.05)] if shape == "peak" else outlines
    return Model(Plan(shape, FRAME, tuple((shape, outline) for outline in outlines)))


def some_coefficients(model):
    return 0.3 * model.spreads(1.0) * np.random.default_rng(0).normal(size=(1, len(model.spreads.fixed)))


@pytest.mark.parametrize(
    "axis",
    [
        AXIS,
        Axis("frequency", matsubara(boson=True)[:40].imag, True, 40.0, mirror="even"),
        Axis("time", np.linspace(0, 20, 81), False, 20.0),
        Axis("time", np.linspace(0, 6, 51), False, np.inf, mirror="positive"),
        Axis("legendre", np.arange(30), False, 20.0),
    ],
    ids=["frequency", "even boson", "time", "zero temperature", "legendre"],
)
def test_a_few_imaginary_nodes_give_the_kernel_of_any_axis(axis):
    poles = np.random.default_rng(0).uniform(0 if axis.mirror == "positive" else -8, 8, 200)
    exact = axis.kernel(poles)
    assert (
        np.abs(Functionals.like(axis.kernel, axis, 10.0).kernel(poles) - exact).max()
        < 1e-9 * np.abs(exact).max()
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_the_jacobian_is_the_derivative(shape):
    model, step = model_of(shape), 1e-5
    linearise, at = model.linearisation(ROWS), some_coefficients(model)
    shifts = step * np.eye(at.size)
    differences = (linearise(at + shifts)[0] - linearise(at - shifts)[0]) / (2 * step)
    assert np.abs(linearise(at)[1][0] - differences).max() < 1e-4 * np.abs(differences).max()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_masses_on_a_grid_have_the_values_of_the_model(shape):
    model = model_of(shape)
    at = some_coefficients(model)
    grid = adapted_grid([MAIN, *model.outlines(at[0])], AXIS.lowest, FRAME.cutoff)
    masses = model.masses_on(grid, at)
    values = masses @ AXIS.kernel(grid) + model.static_mass(at) * AXIS.kernel(np.zeros(1))
    exact = model.linearisation(ROWS)(at)[0]
    assert masses.min() >= 0
    assert np.abs(values - exact).max() < 1e-2 * np.abs(exact).max()  # the square of the relative step


def test_a_band_with_square_root_edges_is_a_semicircle():
    model, shape = model_of("sharp edges"), SHAPES["sharp edges"]
    at = np.zeros((1, len(model.spreads.fixed)))
    at[0, 3:5] = np.log((0.5 + 0.6) / (shape.exponent + 0.6)) / shape.exponent_spread
    exact = MAIN.mass * semicircle(1j * AXIS.points, MAIN.centre, shape.half_width * MAIN.width)
    assert model.linearisation(ROWS)(at)[0][0].view(complex) == pytest.approx(exact, abs=1e-9)


def test_the_real_part_of_a_semicircle_is_linear_within_it():
    grid = np.sinh(np.linspace(-1.5, 1.5, 1500))
    density, inside = -semicircle(grid + 1e-14j, 0, 1).imag / np.pi, np.abs(grid) < 0.9
    assert density @ cell_widths(grid) == pytest.approx(1, abs=1e-4)
    assert real_part(grid, density[None])[0, inside] == pytest.approx(2 * grid[inside], abs=1e-3)


def test_lorentzians_are_recognised_and_a_band_is_not():
    x = np.sinh(np.linspace(-12, 12, 20001))
    tails = (0.3 * 0.1 / ((x + 1) ** 2 + 0.1**2) + 0.7 * 0.3 / ((x - 2) ** 2 + 0.3**2)) / np.pi
    found = sorted(
        (one.centre, one.width, one.mass) for one in find_lorentzians(x, tails * np.gradient(x), 0.1)
    )
    assert np.array(found) == pytest.approx(np.array([[-1, 0.1, 0.3], [2, 0.3, 0.7]]), abs=1e-3)
    assert find_lorentzians(x, np.maximum(1 - x**2, 0) * np.gradient(x), 0.1) == []
