"""triqs_maxent, set up as its guide does: G(τ), a hyperbolic mesh, and the line-fit choice of α."""

import io
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from types import ModuleType

import numpy as np

from ..errors import InputError
from ..fitting.steps import RESAMPLED_POINTS
from ..inputs.options import Options
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.problem.axes import Axis
from ..numerics.problem.pole_sum import PoleSum, grid_widths
from ..numerics.problem.samples import Samples
from ..objects.peers import matsubara_gf
from ..results.access import values_on
from ..results.fit import Fit
from ..results.window import window_of
from .support import Continued, our_fit, require, require_fermion, uniform_beta

LEAST_ERROR = 1e-6  # with smaller errors, the minimiser of triqs_maxent stalls


def maxent(
    samples: Samples,
    options: Options,
    n_omega: int = 150,
    n_alpha: int = 20,
    analyzer: str = "LineFitAnalyzer",
) -> Continued:
    require_fermion("maxent", samples.axis)
    package = require("maxent", "triqs_maxent")
    if samples.axis.domain != "time":
        samples = replace(samples, axis=replace(samples.axis, beta=uniform_beta("maxent", samples.axis)))
    fit = our_fit(samples, options)
    if fit.kind == "green" or samples.axis.domain == "time":
        return _green(package, samples, fit, n_omega, n_alpha, analyzer)
    # A self-energy goes through the auxiliary Green's function 1 / (z + C - Σ).
    sigma = matsubara_gf(samples.axis.beta, False, samples.data - fit.constant)
    data = np.array(package.InversionSigmaContinuator(sigma, 0).Gaux_iw.data)[len(samples.data) :]
    auxiliary = Samples(samples.axis, data)
    green = _green(package, auxiliary, our_fit(auxiliary, Options()), n_omega, n_alpha, analyzer)
    return lambda z: fit.constant + z[:, None, None] * np.eye(samples.size) - np.linalg.inv(green(z))


def _in_time(samples: Samples, fit: Fit) -> tuple[Array, Array, float]:
    """Times, G(τ) and its error. In the Fourier sum, our fit supplies the frequencies beyond the data."""
    axis, error = samples.axis, fit.residuals()[2]

    def fit_in_time(tau: Array) -> Array:
        return values_on(fit, Axis("time", tau, False, axis.beta))

    if axis.domain == "time":
        tau, values = axis.points, samples.data
        if tau[-1] < axis.beta:  # a DLR mesh ends before β, but triqs_maxent takes the last time for β
            tau = np.append(tau, axis.beta)
            values = np.concatenate([values, fit_in_time(tau[-1:])])
        return tau, values, float(np.sqrt((error**2).mean()))
    tau = np.linspace(0, axis.beta, 2 * min(len(axis.points), RESAMPLED_POINTS) + 1)
    half = np.tensordot(np.exp(-1j * np.outer(tau, axis.points)), samples.data - fit(1j * axis.points), 1)
    values = fit_in_time(tau) + (half + dagger(half)) / axis.beta
    return tau, values, float(np.sqrt(2 * (error**2).mean(axis=1).sum()) / axis.beta)


def _green(
    package: ModuleType, samples: Samples, fit: Fit, n_omega: int, n_alpha: int, analyzer: str
) -> Continued:
    tau, g_tau, error = _in_time(samples, fit)
    is_complex = bool(np.abs(g_tau.imag).max() > 10 * max(error, LEAST_ERROR)) and samples.size > 1
    reach = 1.3 * np.abs(window_of(fit)).max()
    with redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # overflows in trial steps, and deprecations
        if samples.size == 1:
            solver = package.TauMaxEnt()
            solver.set_G_tau_data(tau, g_tau[:, 0, 0].real)
        else:
            solver = package.PoormanMaxEnt(analyzer_offdiag_D=analyzer, use_complex=is_complex)
            solver.set_G_tau_data(tau, np.moveaxis(g_tau if is_complex else g_tau.real, 0, -1))
        solver.omega = package.HyperbolicOmegaMesh(-reach, reach, n_omega)
        solver.alpha_mesh = package.LogAlphaMesh(1e-4, 1e4, n_alpha)
        solver.set_error(max(error, LEAST_ERROR))
        try:
            density = np.asarray(solver.run().get_A_out(analyzer))
        except (KeyError, ValueError, np.linalg.LinAlgError) as fault:
            raise InputError(
                f"method 'maxent' failed on this input ({fault!r}); try another analyzer or error"
            ) from None
    omega = np.array(solver.omega)
    widths = grid_widths(omega)
    masses = (
        np.moveaxis(density, -1, 0).reshape(-1, samples.size, samples.size)
        * widths.mean(axis=1)[:, None, None]
    )
    return PoleSum.plain(omega, masses, widths, boson=False).at
