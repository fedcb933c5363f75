"""Say how well a finished block describes its data, and what to doubt."""

import numpy as np

from ..numerics.linalg.hermitian import Array, traces
from ..numerics.problem.spectrum import Spectrum
from .options import Options
from .settled import Settled

POOR_CHI2 = 4.0
IMMATERIAL = 1e-5  # a misfit this small, relative to the data, matters to nobody
LOW_POINTS = 30


def judge(settled: Settled, spectrum: Spectrum, residual: Array, options: Options) -> float:
    """The reduced χ². Notes and doubts are added to `settled`."""
    problem, axis = settled.problem, settled.problem.axis
    chi2 = float((problem.whiten_values(residual) ** 2).mean())
    low = slice(0, 2 * LOW_POINTS if axis.domain == "frequency" else None)
    model = problem.values - residual
    if problem.has_constant:
        model = axis.without_last_value(model)
    misfit = float(np.linalg.norm(residual[low]))
    relative = misfit / max(float(np.linalg.norm((model + residual)[low])), misfit, np.finfo(float).tiny)
    # Estimated errors swallow any misfit, but noise scatters from point to point and a misfit does not.
    points = residual[low].reshape(-1, axis.rows_per_point * residual.shape[1])
    scatter = float(np.linalg.norm(np.diff(points, 2, axis=0))) / np.sqrt(6)
    if chi2 > POOR_CHI2 and relative > IMMATERIAL:
        remedy = "raise max_poles" if options.max_poles else "check kind, norm and error"
        settled.doubts.append(
            f"the fit does not describe the data: its chi2 is {chi2:.3g} per point; {remedy}"
        )
    elif relative > 0.02 and scatter < 0.25 * misfit:
        settled.doubts.append(
            f"the fit does not describe the data: it misses them by {relative:.0%}, smoothly and so not "
            "by noise; they may not be causal, or not of this kind or statistic"
        )
    elif relative > 0.5 and misfit > 0.1 * np.linalg.norm(problem.values[low]):
        settled.doubts.append("the data are mostly noise, so the spectrum says little")
    if not spectrum.converged and relative > IMMATERIAL:
        settled.doubts.append(f"the fit did not converge; its chi2 is {chi2:.3g} per point")

    weights = np.abs(axis.residue_factor(spectrum.poles)) * traces(spectrum.masses)
    far = np.abs(spectrum.poles) > axis.highest
    if weights[far].sum() > 1e-3 * weights.sum():
        settled.reasons.append(
            f"a weight of {weights[far].sum():.3g} lies beyond the highest frequency, {axis.highest:.3g}, "
            "where its position is uncertain"
        )
    return chi2
