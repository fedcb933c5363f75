"""Read the expected spectrum that --prior names."""

from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from ..files.archive import list_functions, read_real_function
from ..files.archive.functions import STORED_FIT
from ..files.reading import is_archive
from ..files.text.table import read_lines, read_table
from ..inputs.priors import spectrum_of_green
from ..workflows.storing import load_fit


def prior_key(path: Path, key: str | None) -> str:
    """The path that was given, or else that of the archive's only stored fit."""
    if key is not None:
        return key
    fits = [name for name, description in list_functions(path) if description == STORED_FIT]
    if len(fits) != 1:
        hint = suggestion("", fits) if fits else "`triqs-pes list` shows its functions"
        raise InputError(f"{path} holds {len(fits)} stored fits, so pass --prior-path; {hint}")
    return fits[0]


def read_prior_file(path: Path, key: str | None) -> Any:
    """The option `prior`: a fit, (ω, A), or one such pair for each block."""
    if not is_archive(path):
        if key is not None:
            raise InputError(f"{path} is no archive; leave --prior-path out")
        table = read_table(path, read_lines(path))
        if (width := table.values.shape[1]) != 2:
            raise InputError(f"{path} has {width} columns; a prior needs exactly two, ω and A")
        return tuple(table.values.T)
    key = prior_key(path, key)
    if (key.strip("/"), STORED_FIT) in list_functions(path):
        return load_fit(path, key)
    omega, values = read_real_function(path, key)
    spectra = {block: (omega, spectrum_of_green(function)) for block, function in values.items()}
    return spectra.get(None, spectra)
