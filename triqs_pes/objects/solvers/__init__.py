"""From an impurity solver, live or read from an archive, to its self-energy and its measured moments."""

from typing import Any

from ...errors import InputError
from ...sampled import BlockName, Measured
from . import cthyb, ctseg
from .dyson import from_green_functions
from .series import measured_series


def is_solver(thing: Any) -> bool:
    return ctseg.is_ctseg(thing) or hasattr(thing, "Sigma_iw") or _has_both_green_functions(thing)


def self_energy_of(solver: Any) -> tuple[Any, dict[BlockName, Measured]]:
    """Σ as a BlockGf, and what the solver says of each block."""
    if ctseg.is_ctseg(solver):
        return ctseg.self_energy_of(solver)
    if cthyb.is_cthyb(solver):
        return cthyb.self_energy_of(solver)
    sigma = getattr(solver, "Sigma_iw", None)
    if sigma is None:
        if not _has_both_green_functions(solver) or solver.G_tau is None:
            raise InputError("the solver has no Sigma_iw yet; solve first")
        sigma = from_green_functions(solver.G0_iw, solver.G_tau)
    return sigma, measured_series(getattr(solver, "Sigma_moments", None) or {})


def _has_both_green_functions(thing: Any) -> bool:
    return {"G0_iw", "G_tau"} <= set(dir(thing))  # cthyb raises if it is asked for a G0_iw that it lacks
