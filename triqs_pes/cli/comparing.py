"""`compare`: run every available method on one function."""

import argparse

from ..errors import InputError
from ..files.archive import read_real_function
from ..files.text.output import TEXT_SUFFIXES, block_label, format_columns
from ..files.writing import check_distinct, check_writable, write_bytes
from ..fitting.batches import fit_blocks
from ..inputs.options import parse_options
from ..workflows.comparison import compare_blocks
from ..workflows.spectra import all_fits, common_window, real_line, spectral_diagonal
from .reporting import check_line_and_plot, save_figure, say
from .sources import fit_options, read_source


def compare_command(arguments: argparse.Namespace) -> int:
    source = read_source(arguments)
    blocks, options, exact = source.blocks, fit_options(arguments, source), None
    check_line_and_plot(arguments, arguments.file)
    if arguments.output:
        check_distinct(arguments.output, arguments.file)
        if arguments.output.suffix.lower() not in TEXT_SUFFIXES:
            raise InputError("compare writes text; end the output's name in .txt or .dat")
        check_writable(arguments.output, arguments.overwrite)
    if arguments.exact:
        if arguments.eta is None or arguments.window:
            raise InputError("--exact sets the window but not the broadening; pass --eta, and no --window")
        omega, exact = read_real_function(arguments.file, arguments.exact)
        z = real_line((omega[0], omega[-1]), len(omega), arguments.eta)
    else:
        window = arguments.window or common_window(all_fits(fit_blocks(blocks, parse_options(options))))
        z = real_line(window, arguments.n_w, arguments.eta)
    comparison = compare_blocks(blocks, z, arguments.methods, exact, options)
    say(comparison, f"read {arguments.file}: {source}")
    if arguments.output:
        spectra = {
            f"{block_label(block)}{method}": spectral_diagonal(values).sum(axis=1)
            for method, by_name in comparison.values.items()
            for block, values in by_name.items()
        }
        write_bytes(arguments.output, format_columns(z.real, spectra), arguments.overwrite)
        say(f"wrote {arguments.output}")
    if arguments.plot:
        save_figure(comparison.plot(), arguments)
    return int(not set(comparison.rows) & set(comparison.values))
