"""`continue`: take one function from a file to the real axis."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.arrays.numpy_files import format_arrays
from ..files.journal import Journal
from ..files.reading import is_archive, source_key
from ..files.source import ByBlock, Formatter, Source
from ..files.text.output import TEXT_SUFFIXES, block_label, format_entries
from ..files.watching import version
from ..files.writing import (
    check_distinct,
    check_keys_distinct,
    check_writable,
    is_same_file,
    write_archive,
    write_bytes,
)
from ..fitting.batches import fit_blocks
from ..fitting.moments import with_measured
from ..inputs.options import parse_options
from ..numerics.linalg.hermitian import Array
from ..parallel.mpi import ALONE, Ranks
from ..results.access import on_real_axis
from ..results.containers import FitBatch, by_block
from ..workflows.plotting import plot
from ..workflows.spectra import all_fits, common_window, real_line
from ..workflows.storing import real_frequency_group
from .arguments import FORMATS
from .reporting import check_line_and_plot, save_figure, say, say_summary
from .sources import check_spares_further_inputs, fit_options, read_source

MAX_RESULT_BYTES = 16 * 2**30  # The whole result is held in memory.


def continue_command(arguments: argparse.Namespace, ranks: Ranks = ALONE) -> int:
    default = FORMATS[arguments.format][0] if arguments.format else f"{arguments.file.stem}_pes.h5"
    output = arguments.output or Path(default)
    as_read = version(output) if is_same_file(output, arguments.file) else None
    source = read_source(arguments)
    source = replace(source, moments={}) if arguments.no_moments else source
    say(f"read {arguments.file}: {source}")
    name = (arguments.name or f"{source.blocks.name}_w").strip("/")
    check_line_and_plot(arguments, arguments.file, output)
    _check_result_size(source, arguments.n_w)
    if formatter := _formatter(arguments.format, output, source):
        check_distinct(output, arguments.file)
    else:
        _check_name(name, arguments, output)
    check_spares_further_inputs(arguments, output, () if formatter else (name, f"{name}_fit"))
    if arguments.format == "dcore":  # DCore's folder `post` is made by the step that this one replaces.
        output.parent.mkdir(exist_ok=True)
    check_writable(output, arguments.overwrite, None if formatter else (name, f"{name}_fit"))
    journal = Journal(output)
    measured, options = with_measured(source.blocks, source.moments), fit_options(arguments, source)
    fit = fit_blocks(measured, parse_options(options), arguments.workers, journal=journal, ranks=ranks)
    if not ranks.is_master:
        return 0
    window, blocks = arguments.window or common_window(all_fits(fit)), by_block(fit).items
    z = real_line(window, arguments.n_w, arguments.eta)
    if formatter:
        values = {block: on_real_axis(part, z.real, arguments.eta) for block, part in blocks.items()}
        write_bytes(output, formatter(z.real, values), arguments.overwrite)
    else:
        results = {name: real_frequency_group(fit, z.real, arguments.eta), f"{name}_fit": fit}
        write_archive(output, results, arguments.overwrite, as_read=as_read)
    journal.remove()
    say(f"wrote {output}" if formatter else f"wrote {name} and {name}_fit to {output}")
    say_summary(fit, z.real, arguments.eta)
    if arguments.plot:
        save_figure(plot(fit, window=window, eta=z[0].imag, bounds=arguments.bounds), arguments)
    return int(any(isinstance(part, FitBatch) and part.failures for part in blocks.values()))


def _formatter(solver: str | None, output: Path, source: Source) -> Formatter | None:
    """What makes the content of the output. It is None for an archive, which is added to."""
    if solver is not None:
        if solver not in source.formats:
            raise InputError(f"--format {solver} needs that program's own file; pass {FORMATS[solver][1]}")
        return source.formats[solver]
    if output.suffix.lower() not in TEXT_SUFFIXES:
        return _format_numpy if output.suffix.lower() == ".npz" else None
    if any(sampled.product for sampled in source.blocks.items.values()):
        raise InputError("a function of k does not fit in columns; write it to an archive or an .npz file")
    return format_entries


def _format_numpy(omega: Array, values: ByBlock) -> bytes:
    return format_arrays({"omega": omega} | {f"{block_label(b)}values": v for b, v in values.items()})


def _check_result_size(source: Source, points: int) -> None:
    entries = sum(block.data.size // max(len(block.axis.points), 1) for block in source.blocks.items.values())
    if (size := np.dtype(complex).itemsize * points * entries) > MAX_RESULT_BYTES:
        raise InputError(
            f"the result would take {size >> 30} GiB, and the limit is {MAX_RESULT_BYTES >> 30}; lower --n-w"
        )


def _check_name(name: str, arguments: argparse.Namespace, output: Path) -> None:
    if {"", ".", ".."} & set(name.split("/")):
        raise InputError(f"{arguments.name!r} cannot name a result; pass a name such as G_w")
    if not is_archive(arguments.file):
        check_distinct(output, arguments.file)
    else:
        for key in filter(None, (source_key(arguments.file, arguments.path), arguments.error)):
            check_keys_distinct(output, (name, f"{name}_fit"), arguments.file, key)
    if name.startswith("DMFT_results/") and any(word in name for word in ("Sigma_freq_", "Gimp_time_")):
        raise InputError(f"solid_dmft would take {name!r} for another impurity; choose another name")
