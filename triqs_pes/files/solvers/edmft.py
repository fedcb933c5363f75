"""eDMFT's sig.inp, on either axis: ω, and then Re and Im of Σ - Σ(∞) for each orbital.

Σ(∞) and the double counting stand in the first two lines, as s_oo and Edc. eDMFT's ssplit.py looks
for them there, so a result gets the same two lines.
"""

import re
from dataclasses import replace

import numpy as np

from ...numerics.linalg.hermitian import Array
from ..source import ByBlock, Source
from ..text.output import format_table
from ..text.table import Table


def with_edmft_header(source: Source, table: Table) -> Source:
    """Add what eDMFT's header says to a table that has been read. Any other table stays as it is."""
    header, blocks = "\n".join(table.header), source.blocks.items.values()
    found = [re.search(rf"(?m)^[#%!/\s]*({name}\s*=.*)", header) for name in ("s_oo", "Edc")]
    if found[0] is None or any(block.axis.boson for block in blocks):
        return source

    def format_result(omega: Array, values: ByBlock) -> bytes:
        parts = [part(orbital) for orbital in values.values() for part in (np.real, np.imag)]
        return format_table([omega, *parts], "\n".join(match[1].strip() for match in found if match))

    # eDMFT knows an orbital only by its position, so no column may have been skipped.
    is_whole = found[1] is not None and table.values.shape[1] == 1 + 2 * len(blocks)
    return replace(
        source,
        notes=(*source.notes, "the constants s_oo and Edc of eDMFT's header are not added to Σ"),
        options={"kind": "self_energy"},
        formats={"edmft": format_result} if is_whole else {},
    )
