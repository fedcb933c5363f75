"""Fit a self-energy with the moments that its solver has stored, unless the data contradict them."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import FitWarning
from ..files.source import Source
from ..inputs.options import Options, parse_options
from ..numerics.linalg.hermitian import Array
from ..results.containers import AnyFit, BlockFit, by_block
from ..sampled import BlockName, Blocks, Sampled, label

NAMES = {"constant": "Hartree term", "norm": "first moment"}


def fit_with_moments(
    source: Source, options: dict[str, Any], fit_blocks: Callable[[Blocks[Sampled], Options], AnyFit]
) -> tuple[AnyFit, list[str]]:
    """The fit, and notes on which stored moments it uses.

    A block whose fit gives a warning is fitted again without its moments. If that removes a warning,
    the moments were its cause. Both are left out then, since noisy data cannot tell which is wrong.
    """
    stored = {name: _usable(source, options, name) for name in source.blocks.items}
    if not any(stored.values()):
        return fit_blocks(source.blocks, parse_options(options)), []
    moments = {key: {name: stored[name].get(key, options.get(key)) for name in stored} for key in NAMES}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # Only the warnings of the fits that stay are given.
        fits: dict[BlockName, Any] = by_block(
            fit_blocks(source.blocks, parse_options(options | moments))
        ).items
        doubtful = {name: source.blocks.items[name] for name in fits if stored[name] and fits[name].warnings}
        free: Any = by_block(fit_blocks(Blocks(doubtful), parse_options(options))).items if doubtful else {}
    notes: dict[str, list[str]] = {}
    for name in filter(stored.get, fits):
        verdict = "imposed"
        if name in free and len(free[name].warnings) < len(fits[name].warnings):
            fits[name], verdict = free[name], "left out, because Σ contradicts the archive"
        what = " and ".join(NAMES[key] for key in stored[name])
        notes.setdefault(f"stored {what} {verdict}", []).append(str(name))
    for name, fit in fits.items():
        for doubt in fit.warnings:
            warnings.warn(label(name) + doubt, FitWarning, stacklevel=1)
    if None in fits:
        return fits[None], list(notes)
    return BlockFit(Blocks(fits, source.blocks.name)), [
        f"{', '.join(b)}: {note}" for note, b in notes.items()
    ]


def _usable(source: Source, options: dict[str, Any], name: BlockName) -> dict[str, Array]:
    """The stored moments of one block that are valid, and that no flag overrules."""
    usable = {}
    for key in NAMES if options.get("kind") == "self_energy" else ():
        moment = source.moments.get(key, {}).get(name)
        if moment is None or options.get(key) is not None or not np.isfinite(moment).all():
            continue
        # An orbital without interaction has no first moment, and noise may make that negative.
        if key == "constant" or np.linalg.eigvalsh(moment)[0] > 0:
            usable[key] = moment
    return usable
