"""The methods that interpolate the lowest points: Padé, Nevanlinna and Carathéodory."""

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..errors import FitWarning, InputError
from ..inputs.options import Options, check_count
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.conventions import SINGLE_PRECISION
from ..numerics.problem.samples import Samples
from ..objects.peers import matsubara_gf, on_real_meshes, real_gf
from ..parallel.apart import call_apart
from ..parallel.mpi import is_one_of_many
from .support import Continued, our_fit, require, require_fermion, uniform_beta

GREEN_AC_BITS = 256  # the precision of its arithmetic


def pade(samples: Samples, options: Options, n_points: int = 100) -> Continued:
    check_count("n_points", n_points, least=2)
    require("pade", "triqs")
    g_iw = matsubara_gf(uniform_beta("pade", samples.axis), samples.axis.boson, samples.data)
    zero = ~samples.data.any(axis=0)

    def evaluate(mesh: Any, eta: float) -> Any:
        g_w = real_gf(mesh, samples.size)
        g_w.set_from_pade(g_iw, n_points=min(n_points, len(samples.data)), freq_offset=eta)
        g_w.data[:, zero] = 0  # where the continued fraction is 0 / 0
        return g_w

    return lambda z: on_real_meshes(evaluate, z)


def nevanlinna(samples: Samples, options: Options, n_points: int = 30) -> Continued:
    require_fermion("nevanlinna", samples.axis)
    has_triqs_solver = find_spec("triqs_Nevanlinna") is not None
    if not has_triqs_solver and find_spec("green_ac") is None:
        raise InputError("method 'nevanlinna' needs the package triqs_Nevanlinna or green-ac; install one")
    off_diagonal = samples.data * (1 - np.eye(samples.size))
    if np.abs(off_diagonal).max() > SINGLE_PRECISION * np.abs(samples.data).max():
        message = "method 'nevanlinna' continues the diagonal alone; 'caratheodory' keeps the other entries"
        warnings.warn(message, FitWarning, stacklevel=2)
    if has_triqs_solver:
        return _triqs_solver("nevanlinna", samples, options, n_points)
    if samples.axis.domain != "frequency":
        raise InputError("method 'nevanlinna' needs Matsubara frequencies; pass project=True to get them")
    constant, data = _without_constant(samples, options, n_points)
    # green_ac.solve only adds a process pool, which fails on a machine with one core.
    solve = require("nevanlinna", "green_ac._green_ac").solve
    iw, diagonal = 1j * samples.axis.points[:n_points], np.einsum("nii->ni", data).copy()
    return lambda z: (
        constant + solve("Nevanlinna", iw, z, diagonal, GREEN_AC_BITS)[..., None] * np.eye(samples.size)
    )


def caratheodory(samples: Samples, options: Options, n_points: int = 30) -> Continued:
    require_fermion("caratheodory", samples.axis)
    return _triqs_solver("caratheodory", samples, options, n_points)


def _without_constant(samples: Samples, options: Options, n_points: int) -> tuple[Array, Array]:
    check_count("n_points", n_points, least=2)
    constant = (
        np.zeros(samples.data.shape[1:]) if options.kind == "green" else our_fit(samples, options).constant
    )
    return constant, samples.data[:n_points] - constant


def _triqs_solver(method: str, samples: Samples, options: Options, n_points: int) -> Continued:
    if find_spec("triqs_Nevanlinna") is None:
        raise InputError(f"method {method!r} needs the package triqs_Nevanlinna; install it")
    beta = uniform_beta(method, samples.axis)
    constant, data = _without_constant(samples, options, n_points)
    if is_one_of_many():  # the solver would wait for all MPI ranks, which may never call it
        return lambda z: constant + call_apart(_solve_at, method, beta, data, z)
    solver = _solved(method, beta, data)
    return lambda z: constant + on_real_meshes(solver.evaluate, z)


def _solved(method: str, beta: float, data: Array) -> Any:
    solver = require(method, "triqs_Nevanlinna").Solver(kernel=method.upper())
    solver.solve(matsubara_gf(beta, False, data))
    return solver


def _solve_at(method: str, beta: float, data: Array, z: Array) -> Array:
    return on_real_meshes(_solved(method, beta, data).evaluate, z)
