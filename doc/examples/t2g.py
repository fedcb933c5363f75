"""From an archive of solid_dmft to the local spectrum of three orbitals, checked against G."""

from pathlib import Path

import triqs_pes as pes

run = pes.fit_solid_dmft(Path(__file__).parent / "data/t2g.h5")
print(run.spectra)
sigma = run.sigma[0]  # of the first impurity
for orbital, block in (("xy", "up_0"), ("xz and yz", "up_1")):
    Z = sigma[block].estimate(pes.Fit.quasiparticle_weight, seed=0)
    A = run.spectra.through_sigma[0][block][abs(run.spectra.omega).argmin()]
    print(f"{orbital}: Z = {Z}, A(0) = {A} / eV")
run.spectra.plot().savefig("t2g.png")
