"""Fit a self-energy with the moments that its solver has stored, unless the data contradict them."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import FitWarning
from ..files.source import Source
from ..inputs.options import Options, parse_options
from ..results.containers import AnyFit, BlockFit, by_block
from ..sampled import BlockName, Blocks, Sampled, label

NAMES = {"constant": "Hartree term", "norm": "first moment"}  # in the order in which they are trusted


def fit_with_moments(
    source: Source, options: dict[str, Any], fit_blocks: Callable[[Blocks[Sampled], Options], AnyFit]
) -> tuple[AnyFit, list[str]]:
    """The fit, and notes on which stored moments it uses.

    A block whose fit gives a warning is fitted again without its first moment, and then without its
    Hartree term too. If that removes a warning, what was left out had contradicted the data.
    """
    stored = {name: _usable(source, options, name) for name in source.blocks.items}
    if not any(stored.values()):
        return fit_blocks(source.blocks, parse_options(options)), []
    best: dict[BlockName, Any] = {}
    counts, doubtful = {}, list(stored)
    for count in reversed(range(len(NAMES) + 1)):
        used = {name: dict(stored[name][:count]) for name in doubtful}
        moments = {key: {name: used[name].get(key, options.get(key)) for name in used} for key in NAMES}
        blocks = replace(source.blocks, items={name: source.blocks.items[name] for name in used})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            fits: dict[BlockName, Any] = by_block(fit_blocks(blocks, parse_options(options | moments))).items
        for name, fit in fits.items():
            if name not in best or len(fit.warnings) < len(best[name].warnings):
                best[name], counts[name] = fit, count
        if not (doubtful := [name for name in doubtful if best[name].warnings and stored[name]]):
            break
    notes = []
    for name, fit in best.items():
        for position, (key, _) in enumerate(stored[name]):
            verdict = "imposed" if position < counts[name] else "left out, because Σ contradicts the moments"
            notes.append(f"{label(name)}the {NAMES[key]} from the archive is {verdict}")
        for doubt in fit.warnings:
            warnings.warn(label(name) + doubt, FitWarning, stacklevel=1)
    return best[None] if None in best else BlockFit(Blocks(best, source.blocks.name)), notes


def _usable(source: Source, options: dict[str, Any], name: BlockName) -> list[tuple[str, Any]]:
    """The stored moments of one block that are valid, and that no flag overrules."""
    usable = []
    for key in NAMES if options.get("kind") == "self_energy" else ():
        moment = source.moments.get(key, {}).get(name)
        if moment is None or options.get(key) is not None or not np.isfinite(moment).all():
            continue
        # An orbital without interaction has no first moment, and noise may make that negative.
        if key == "constant" or np.linalg.eigvalsh(moment)[0] > 0:
            usable.append((key, moment))
    return usable
