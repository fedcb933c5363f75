"""ALF's g_dat, as Analysis/ana_mod.F90 writes it and Analysis/Max_SAC.F90 reads it.

The first line holds the number of times, the number of bins, the last time of the run, the number of
orbitals and the channel. Then come τ, the correlation function and its error, and perhaps the
covariance of the mean, one entry to a line. The function is <O(τ) O†(0)>, so it is positive.
"""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError, suggestion
from ...numerics.problem.axes import Axis
from ...numerics.problem.conventions import SINGLE_PRECISION
from ...sampled import Blocks, Sampled
from ..source import LARGEST, SizeCheck, Source, Stated
from ..text.table import numbers_in

FIRST_LINE = re.compile(r"\s*\d+\s+\d+\s+\d+(\.\d*)?([eE][+-]?\d+)?\s+\d+\s+[A-Za-z]\w*\s*", re.ASCII)
CHANNELS = ("P", "P_PH", "PH", "PH_C", "PP", "T0")
BOSONIC = ("PH", "PH_C", "PP")
SYMMETRIC = ("P_PH", "PH", "PH_C")  # ALF averages these over τ and β - τ, and writes the first half.


def is_alf(lines: list[str]) -> bool:
    return bool(lines and FIRST_LINE.fullmatch(lines[0]))


def read_alf(path: Path, lines: list[str], flags: Stated, check_size: SizeCheck) -> Source:
    times, bins, last_time, _, channel = lines[0].upper().split()
    count = int(times)
    if channel not in CHANNELS:
        raise InputError(f"{path}, line 1: ALF has no channel {channel!r}; {suggestion(channel, CHANNELS)}")
    if flags.columns or flags.matrix:
        raise InputError(f"{path} is ALF's g_dat, whose columns are known; leave --columns and --matrix out")
    check_size((count,))
    numbers = numbers_in(path, lines, start=1)
    if len(numbers) not in (3 * count, 3 * count + count**2) or not np.all(np.abs(numbers) < LARGEST):
        raise InputError(
            f"{path} starts like ALF's g_dat, but does not go on with {count} rows of three finite numbers "
            "and a whole covariance or none; run ALF's analysis again"
        )
    (tau, values, error), covariance = numbers[: 3 * count].reshape(count, 3).T, numbers[3 * count :]
    notes = [f"ALF's g_dat in the channel {channel}"]
    boson, beta = channel in BOSONIC, float(last_time)
    if channel == "T0":
        boson, beta = flags.statistic == "boson", np.inf
        notes.append("this channel does not say what was measured; a response needs `--statistic boson`")
    if count < 2 or np.any(np.diff(tau) <= 0) or tau[0] < 0 or tau[-1] > beta * (1 + SINGLE_PRECISION):
        raise InputError(f"the times in {path} do not rise from 0 to {beta:g}, as its first line says")
    if len(covariance) and int(bins) < 2 * count:  # ALF's own analysis warns at the same point.
        notes.append(f"the covariance is left out, because {bins} bins are too few to estimate it")
    elif len(covariance):
        error = covariance.reshape(count, count)
        notes.append("the errors are its covariance")
    axis = Axis("time", np.minimum(tau, beta), boson, beta)
    sampled = Sampled(axis, values if boson else -values, error=error if error.any() else None)
    return Source(Blocks({None: sampled}), tuple(notes), {"symmetric": True} if channel in SYMMETRIC else {})
