"""`solid-dmft`: store real-frequency self-energies where solid_dmft's band plotter looks for them."""

import argparse
import re
import warnings
from functools import partial

from ..errors import FitWarning, InputError
from ..files.archive import list_functions
from ..files.journal import Journal
from ..files.solvers.solid_dmft import LAST, read_impurities
from ..files.writing import check_writable, write_archive
from ..fitting.batches import fit_blocks
from ..fitting.moments import with_measured
from ..inputs.options import check_count, parse_options
from ..parallel.mpi import Ranks
from ..results.containers import BlockFit, by_block
from ..sampled import Blocks
from ..workflows.plotting import plot
from ..workflows.spectra import all_fits, common_window, real_line
from ..workflows.storing import real_frequency_group
from .reporting import check_line_and_plot, save_figure, say, say_summary
from .sources import fit_options

LEAST_WINDOW_EDGE = 10.0  # eV, which is solid_dmft's unit; its plotter cannot look beyond the window


def solid_dmft_command(arguments: argparse.Namespace, ranks: Ranks) -> int:
    file, output = arguments.file, arguments.output or arguments.file
    group = LAST if arguments.iteration is None else f"DMFT_results/it_{arguments.iteration}"
    check_count("--last", arguments.last)
    sources = read_impurities(file, group, arguments.last, with_moments=not arguments.no_moments)
    # solid_dmft would take any further key with "Sigma_freq_" in it for another impurity.
    keys = {i: (f"{group}/Sigma_Refreq_{i}", f"{group}/Sigma_pes_fit_{i}") for i in sources}
    check_line_and_plot(arguments, file, output)
    copy_of = None if output.exists() and output.samefile(file) else file
    if copy_of is not None:
        check_writable(output, arguments.overwrite)
    check_writable(output, arguments.overwrite, [key for pair in keys.values() for key in pair])
    fits, journal = {}, Journal(output)
    fitter = partial(fit_blocks, workers=arguments.workers, journal=journal, ranks=ranks)
    for index, source in sources.items():
        try:
            options = parse_options(fit_options(arguments, source))
            fits[index] = fitter(with_measured(source.blocks, source.moments), options)
        except InputError as fault:
            raise InputError(f"impurity {index}, {fault}") from None
    if not ranks.is_master:
        return 0

    # All impurities get the same mesh, because SumkDFT has only one.
    low, high = common_window(member for fit in fits.values() for member in all_fits(fit))
    window = arguments.window or (min(low, -LEAST_WINDOW_EDGE), max(high, LEAST_WINDOW_EDGE))
    z = real_line(window, arguments.n_w, arguments.eta)
    results: dict[str, object] = {}
    for index, (function_key, fit_key) in keys.items():
        results |= {
            function_key: real_frequency_group(fits[index], z.real, arguments.eta),
            fit_key: fits[index],
        }
    write_archive(output, results, arguments.overwrite, copy_of)
    journal.remove()
    say(f"wrote {', '.join(key for key, _ in keys.values())} to {output}")
    for name, _ in list_functions(file):
        if re.fullmatch(rf"{group}/Sigma_maxent_\d+", name):
            message = f"solid_dmft's plotter prefers {name}, which hides this result; rename or delete it"
            warnings.warn(message, FitWarning, stacklevel=1)
    for index, fit in fits.items():
        say(f"impurity {index}", *sources[index].notes)
        say_summary(fit, z.real, arguments.eta)
    if arguments.plot:
        every_block = BlockFit(
            Blocks({f"{i}: {name}": part for i in fits for name, part in by_block(fits[i]).items.items()})
        )
        save_figure(plot(every_block, window=window, eta=z[0].imag, bounds=arguments.bounds), arguments)
    return 0
