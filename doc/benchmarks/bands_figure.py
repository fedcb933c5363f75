"""The paper's band-structure figure for our model: diagonal beside whole matrix. Writes whole_matrix.png."""

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matrices import distance, traces
from problems import band_structure

import triqs_pes as pes

iw, data, z, exact = band_structure(40, full=True)
panels = {"Exact": -exact.imag}
for name, diagonal in (("Diagonal", True), ("Whole matrix", False)):
    found = traces(pes.fit_many(iw, data, diagonal=diagonal), z)
    panels[f"{name}: error {distance(found, exact):.3f}"] = found

figure = Figure(figsize=(10, 4.2), layout="constrained")
axes = figure.subplots(1, 3, sharey=True)
k, scale = np.linspace(0, 1, len(data)), PowerNorm(0.7, 0, panels["Exact"].max() / np.pi)
for ax, (title, spectra) in zip(axes, panels.items(), strict=True):
    image = ax.pcolormesh(k, z.real, spectra.T / np.pi, norm=scale, cmap="magma")
    ax.set(title=title, xlabel="k / π")
axes[0].set_ylabel("ω (Ha)")
figure.colorbar(image, ax=axes, label="Tr A(k, ω) (1 / Ha)")
figure.savefig("whole_matrix.png", dpi=100)
