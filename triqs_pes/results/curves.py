"""The curves that TRIQS's `oplot` draws of a fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..numerics.linalg.hermitian import Array

POINTS = 2001
SYMBOLS = {"self_energy": "Σ", "hybridization": "Δ", "susceptibility": "χ", "green": "G"}
MODES = {"": ("R", "I"), "R": ("R",), "I": ("I",), "S": ("S",)}  # as for a Gf on real frequencies


def curves(
    values_at: Callable[[Array, float | None], Array],
    window: tuple[float, float],
    kind: str,
    given: dict[str, Any],
) -> list[dict[str, Any]]:
    """The diagonal entries of `values_at(omega, eta)`. Options that are not ours go on to matplotlib."""
    style = dict(given)
    mode, name = style.pop("mode", ""), style.pop("name", "")
    if mode not in MODES:
        raise InputError(f"mode cannot be {mode!r}; {suggestion(mode, MODES)}")
    stated = style.pop("x_window", None)
    low, high = window if stated is None else stated
    omega = np.linspace(low, high, style.pop("n_points", POINTS))
    values = values_at(omega, style.pop("eta", None))
    if values.ndim > 3:
        raise InputError("oplot cannot draw four indices; use pes.plot")
    diagonal = np.einsum("nii->in", values) if values.ndim == 3 else values.reshape(len(omega), -1).T
    symbol = SYMBOLS[kind]
    shown = {"R": ("Re", diagonal.real), "I": ("Im", diagonal.imag), "S": ("", -diagonal.imag / np.pi)}
    axes = {"xlabel": "ω", "ylabel": f"−Im {symbol}(ω) / π" if mode == "S" else f"{symbol}(ω)"}
    return [
        axes
        | {"xdata": omega, "ydata": curve}
        | {"label": " ".join(filter(None, [part, name or symbol, f"{i}_{i}" * (len(diagonal) > 1)]))}
        | style
        for part, rows in map(shown.__getitem__, MODES[mode])
        for i, curve in enumerate(rows)
    ]
