"""`solid-dmft`: store real-frequency self-energies where solid_dmft's band plotter looks."""

import argparse
import re
import warnings
from typing import Any

from ..errors import FitWarning, InputError
from ..files.archive import list_functions
from ..files.journal import Journal
from ..files.solid_dmft import LAST, Impurity, read_impurities
from ..files.writing import check_writable, write_archive
from ..fitting.batches import fit_blocks
from ..inputs.options import Options, check_count, parse_options
from ..parallel.mpi import Ranks
from ..results.containers import BlockFit, by_block
from ..sampled import Blocks
from ..workflows.plotting import plot
from ..workflows.spectra import all_fits, common_window, real_line
from ..workflows.storing import real_frequency_group
from .shared import check_line_and_plot, describe, fit_options, save_figure

LEAST_REACH = 10.0  # solid_dmft works in eV, and its plotter cannot look beyond the window


def solid_dmft_command(arguments: argparse.Namespace, ranks: Ranks) -> int:
    file, output = arguments.file, arguments.output or arguments.file
    group = LAST if arguments.iteration is None else f"DMFT_results/it_{arguments.iteration}"
    check_count("--last", arguments.last)
    impurities = read_impurities(file, group, arguments.last, with_moments=not arguments.no_moments)
    flags = {**fit_options(arguments), "kind": arguments.kind or "self_energy"}
    # solid_dmft takes any key with "Sigma_freq_" in it for another impurity.
    keys = [(f"{group}/Sigma_Refreq_{i.index}", f"{group}/Sigma_pes_fit_{i.index}") for i in impurities]
    check_line_and_plot(arguments, file, output)
    copy_of = None if output.exists() and output.samefile(file) else file
    if copy_of is not None:
        check_writable(output, arguments.overwrite)
    check_writable(output, arguments.overwrite, [key for pair in keys for key in pair])
    fits, journal = [], Journal(output)
    for impurity in impurities:
        options = _with_moments(flags, impurity)
        try:
            fits.append(fit_blocks(impurity.sigma, options, arguments.workers, journal=journal, ranks=ranks))
        except InputError as fault:
            raise InputError(f"impurity {impurity.index}, {fault}") from None
    if not ranks.is_master:
        return 0

    # One mesh for all, because SumkDFT has only one.
    low, high = common_window(member for fit in fits for member in all_fits(fit))
    window = arguments.window or (min(low, -LEAST_REACH), max(high, LEAST_REACH))
    z = real_line(window, arguments.n_w, arguments.eta)
    results: dict[str, object] = {}
    for impurity, fit, (function_key, fit_key) in zip(impurities, fits, keys, strict=True):
        print(f"impurity {impurity.index}", *impurity.notes, describe(fit, z), sep="\n")
        results |= {function_key: real_frequency_group(fit, z), fit_key: fit}
    write_archive(output, results, arguments.overwrite, copy_of)
    journal.remove()
    print(f"wrote {', '.join(key for key, _ in keys)} to {output}")
    for name, _ in list_functions(file):
        if re.fullmatch(rf"{group}/Sigma_maxent_\d+", name):
            message = (
                f"solid_dmft's band plotter prefers {name}, which hides this result; rename or delete it"
            )
            warnings.warn(message, FitWarning, stacklevel=1)
    if arguments.plot:
        blocks = {
            f"{impurity.index}: {name}": part
            for impurity, fit in zip(impurities, fits, strict=True)
            for name, part in by_block(fit).items.items()
        }
        save_figure(
            plot(
                BlockFit(Blocks(dict(blocks.items()))), window=window, eta=z[0].imag, bounds=arguments.bounds
            ),
            arguments,
        )
    return 0


def _with_moments(flags: dict[str, Any], impurity: Impurity) -> Options:
    """A flag overrides the archive."""
    stored = {
        option: {name: known.get(name) for name in impurity.sigma.items}
        for option, known in (("constant", impurity.constant), ("norm", impurity.first_moment))
        if flags[option] is None
    }
    return parse_options(flags | stored)
