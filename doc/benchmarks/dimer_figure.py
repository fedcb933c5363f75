"""The paper's figure of the Hubbard dimer: methods by noise levels. Writes dimer_methods.png.

Needs TRIQS. A method whose package is missing gets an empty row that says so.
"""

import numpy as np
from accuracy.functions import matsubara
from matplotlib.figure import Figure
from problems import dimer
from triqs.gf import BlockGf, Gf, MeshImFreq, MeshReFreq

import triqs_pes as pes
from triqs_pes.workflows.dimer import BETA, with_noise

NOISE = (0, 4e-6, 2.56e-4, 1.6384e-2)
METHODS = (
    "pes",
    "es",
    "nevanlinna",
    "project+nevanlinna",
    "caratheodory",
    "project+caratheodory",
    "maxent",
    "pade",
)
ETA, OMEGA = 0.05, np.linspace(-6.5, 5.5, 481)


def by_spin(mesh, values):
    blocks = [Gf(mesh=mesh, data=values[:, spin::2, spin::2].copy()) for spin in (0, 1)]
    return BlockGf(name_list=["up", "down"], block_list=blocks)


def total_spectrum(blocks):
    return -sum(np.trace(values, axis1=1, axis2=2).imag for values in blocks.values()) / np.pi


mesh = MeshReFreq((OMEGA[0], OMEGA[-1]), len(OMEGA))
figure = Figure(figsize=(11, 11), layout="constrained")
axes = figure.subplots(len(METHODS), len(NOISE), sharex=True, sharey=True)
for noise, column in zip(NOISE, axes.T, strict=True):
    half = with_noise(dimer(matsubara(BETA, 100)), noise)
    G_iw = by_spin(MeshImFreq(BETA, "Fermion", 100), np.concatenate([half[::-1].conj().swapaxes(1, 2), half]))
    result = pes.compare(G_iw, mesh, eta=ETA, methods=METHODS, exact=by_spin(mesh, dimer(OMEGA + 1j * ETA)))
    print(f"noise {noise:g}\n{result}", flush=True)
    exact = total_spectrum(result.values["exact"])
    for method, axis in zip(METHODS, column, strict=True):
        axis.fill_between(OMEGA, exact, color="0.8")
        note = "not available"
        if method in result.values:
            spectrum = total_spectrum(result.values[method])
            axis.plot(OMEGA, spectrum, color="C3", linewidth=0.8)
            note = f"{np.abs(spectrum - exact).sum() / exact.sum():.2f}"
        axis.text(0.02, 0.85, note, transform=axis.transAxes)
    column[0].set_title(f"noise {noise:g}")
    column[-1].set(xlabel="ω", ylim=(-1.5, 7), xlim=OMEGA[[0, -1]])
for method, axis in zip(METHODS, axes[:, 0], strict=True):
    axis.set_ylabel(method.replace("+", " +\n"))
figure.savefig("dimer_methods.png", dpi=90)
