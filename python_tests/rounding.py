"""What PES_TEST_NUDGE does: it changes the data of every fit as another processor's rounding would."""

import numpy as np

from triqs_pes.numerics.problem.samples import Samples

BITS = np.uint64(10)  # The last ten bits of a double are worth 1e-13 to 2e-13 of it.
MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as in Fibonacci hashing


def nudged(values, seed):
    """The values, with the last bits of each replaced by a hash of its other bits.

    Zeros stay zero, and equal or opposite numbers stay so. Real, Hermitian and identical data therefore
    keep these properties, and data that were nudged before do not change again.
    """
    if np.iscomplexobj(values):
        result = np.empty_like(values, complex)
        result.real, result.imag = nudged(values.real, seed), nudged(values.imag, seed)
        return result
    leading = np.abs(values, dtype=float).view(np.uint64) >> BITS
    last = (leading + np.uint64(seed)) * MIXER >> (np.uint64(64) - BITS)
    changed = np.copysign((leading << BITS | last).view(float), values)
    return np.where(np.isfinite(values) & (values != 0), changed, values)


def nudge_all_data(monkeypatch, seed):
    """All data become `Samples` before they are fitted, so this is the one place to change them."""
    initialise = Samples.__init__

    def initialise_and_nudge(self, *arguments, **keywords):
        initialise(self, *arguments, **keywords)
        object.__setattr__(self, "data", nudged(self.data, seed))

    monkeypatch.setattr(Samples, "__init__", initialise_and_nudge)
