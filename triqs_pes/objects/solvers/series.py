"""The moments of a self-energy as cthyb and Hubbard-I give them: by block, as (orders, d, d)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import hermitian_part
from ...numerics.problem.conventions import is_first_moment_right
from ...sampled import BlockName, Measured


def measured_series(moments: Mapping[Any, Any]) -> dict[BlockName, Measured]:
    return {name: _trusted(np.asarray(series)) for name, series in moments.items() if len(series)}


def _trusted(series: Any) -> Measured:
    series = series.reshape(-1, 1, 1) if series.ndim == 1 else series
    if series.ndim != 3 or series.shape[1] != series.shape[2]:
        raise InputError(
            f"the solver's Sigma_moments have the shape {series.shape}, not (orders, d, d); pass its Sigma_iw"
        )
    constant = hermitian_part(series[0])
    if len(series) < 2:
        return Measured(constant)
    if not is_first_moment_right(series):
        note = "moments: the stored first moment is left out, because the Hartree term is not diagonal"
        return Measured(constant, None, (note,))
    return Measured(constant, hermitian_part(series[1]))
