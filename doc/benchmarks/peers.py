"""The benchmark's sections that run other continuation codes beside ours, on the same data."""

from functools import partial

import numpy as np
import problems
from accuracy.functions import as_matrices, matsubara
from measuring import record, report, timed
from problems import normal
from scipy.integrate import trapezoid

import triqs_pes as pes
from triqs_pes.methods.registry import run_other
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.sampled import Sampled
from triqs_pes.workflows.dimer import BETA, with_noise


def peer(method, iw, data, **options):
    return run_other(method, Sampled(Axis("frequency", iw.imag, False), data), options)


def ana_cont(iw, data, error, weight, constant=0.0, blur=0.0):
    """MaxEnt with the χ²-kink rule, on the lowest 150 frequencies and a Gaussian default model."""
    from ana_cont.solvers import MaxentSolverSVD

    vars(np).setdefault("trapz", trapezoid)  # ana_cont 1.1.2 calls it, and NumPy 2.4 has dropped it
    omega = 8 * np.sinh(3 * np.linspace(-1, 1, 301)) / np.sinh(3)
    model = np.exp(-0.5 * (omega / 2.5) ** 2)
    model *= weight / (model @ np.gradient(omega))
    solver = MaxentSolverSVD(
        iw.imag[:150],
        omega,
        data[:150] - constant,
        model=model,
        stdev=np.broadcast_to(error, iw.shape)[:150],
        kernel_mode="freq_fermionic",
        preblur=blur > 0,
        blur_width=blur,
        verbose=False,
    )
    density = solver.solve_chi2kink(alpha_start=1e12, alpha_end=1e-2, fit_position=2.0)[0].A_opt
    fine, step = np.linspace(omega[0], omega[-1], 4001, retstep=True)
    return lambda z: constant + problems.pole_sum(fine, np.interp(fine, omega, density) * step, z)


def ana_cont_auxiliary(iw, sigma, error, constant, blur=0.0):
    """A self-energy by way of the Green's function 1 / (z - Σ + constant)."""
    data = 1 / (iw - sigma + constant)
    g = ana_cont(iw, data, error * np.abs(data) ** 2, 1.0, blur=blur)
    return lambda z: constant + z - 1 / g(z)


def adapol(iw, data, poles):
    """The estimation and relaxation of the method's authors. Only version 0.1 has `anacont`."""
    from adapol import anacont

    matrices = as_matrices(data)
    both = np.concatenate([matrices[::-1].conj().swapaxes(1, 2), matrices])
    function = anacont(both, np.concatenate([-iw[::-1], iw]), Np=poles)[0]
    return lambda z: function(z).reshape(-1, *data.shape[1:])


def dimer():
    iw = matsubara(BETA, 100)
    data = with_noise(problems.dimer(iw), 2.56e-4)
    report("pes", lambda: pes.fit_array(iw, data), problems.dimer, 3)
    report("pes, solver='cvxpy'", lambda: pes.fit_array(iw, data, solver="cvxpy"), problems.dimer)
    for poles in (9, 13):
        report(f"adapol 0.1, Np={poles}", partial(adapol, iw, data, poles), problems.dimer)


def continua():
    iw = matsubara(40, 200)
    for g in problems.CONTINUA:
        data = g(iw) + 1e-4 * normal(iw.shape)
        report(f"{g.__name__}: pes", lambda data=data: pes.fit_array(iw, data), g, 3)
        report(f"{g.__name__}: triqs_maxent", lambda data=data: peer("maxent", iw, data, error=1e-4), g)
        report(f"{g.__name__}: ana_cont", lambda data=data: ana_cont(iw, data, 1e-4, 1.0), g)
        report(f"{g.__name__}: adapol 0.1, Np=9", partial(adapol, iw, data, 9), g)
        for n in (10, 40):
            report(
                f"{g.__name__}: Padé, {n} points",
                lambda data=data, n=n: peer("pade", iw, data, n_points=n),
                g,
            )


def self_energy(draws=5):
    """The error is that of A(k, ω), and each line is the mean over some draws of the noise."""
    iw, z = matsubara(40, 1025), np.linspace(-5, 5, 1001) + 0.02j
    runs, error = problems.measured_self_energy(iw, draws)

    def distance(sigma):
        ours, exact = (problems.momentum_resolved(s, z) for s in (sigma, problems.self_energy))
        return np.abs(ours - exact).sum() / exact.sum()

    methods = {"pes": lambda data: pes.fit_array(iw, data)}
    for blur in (0.0, 0.05):
        told = {"error": error, "constant": problems.HARTREE, "blur": blur}
        methods[f"ana_cont, blur {blur}"] = partial(ana_cont, iw, weight=problems.SIGMA_WEIGHT, **told)
        methods[f"ana_cont, auxiliary G, blur {blur}"] = partial(ana_cont_auxiliary, iw, **told)
    for name, method in methods.items():
        try:
            timed(lambda method=method: method(runs[0]))  # imports and caches are no part of one run
        except ImportError as missing:
            print(f"  {name:44} not run: {missing}")
            continue
        results = [timed(lambda method=method, data=data: method(data)) for data in runs]
        record(name, np.mean([seconds for _, seconds in results]), np.mean([distance(s) for s, _ in results]))


def nearly_exact():
    iw, g = matsubara(40, 200), problems.square_lattice
    data = g(iw) + 1e-12 * normal(iw.shape)
    report("square_lattice at noise 1e-12: pes", lambda: pes.fit_array(iw, data), g, 3)
    report("square_lattice at noise 1e-12: Padé", lambda: peer("pade", iw, data), g, 3)
