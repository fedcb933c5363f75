"""The commands and their flags."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from ..errors import InputError, suggestion
from ..files.text.layouts import ROLES
from ..files.text.matrices import MATRIX_ORDERS
from ..inputs.options import CHOICES
from ..inputs.validation import DOMAINS
from ..version import __version__
from ..workflows.spectra import DEFAULT_POINTS
from .reporting import say

PURPOSES = {
    "demo": "continue the noisy Hubbard dimer, and compare with the exact answer",
    "list": "show the Green's functions in a file",
    "continue": "continue a function to real frequencies",
    "compare": "run every available method on a function",
    "solid-dmft": "store each impurity's real-frequency self-energy in a solid_dmft archive",
}
# For each value of --format: the name that the solver gives such a file, and the input that it needs.
FORMATS = {
    "edmft": ("Sig.out", "all columns of eDMFT's sig.inp, which starts with the lines s_oo and Edc (or Vdc)"),
    "dcore": ("sigma_w.npz", "DCore's SEEDNAME_sigma_iw.npz, without the name of an array"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # argparse would take -1e3 for a flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")

    def _print_message(self, message: str, file: Any = None) -> None:
        say(message.removesuffix("\n"), stream=file)  # argparse would pass over a full disk


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _add_reading(parser: argparse.ArgumentParser) -> None:
    def roles(text: str) -> tuple[str, ...]:
        return tuple(_words(text.lower()))

    parser.add_argument(
        "file", type=Path, help="text, .npy, .npz, or HDF5 of TRIQS, Green, w2dynamics or DCA++"
    )
    add = parser.add_argument_group("how to read the file, where it does not say so itself").add_argument
    add("--domain", choices=DOMAINS, help="what the points are; tau and tau/beta are time in that unit")
    add("--beta", type=float, metavar="B", help="the inverse temperature, or inf for T = 0")
    add("--statistic", choices=("fermion", "boson"))
    add("--columns", type=roles, metavar="x,re,im", help=f"a role for each column, from {', '.join(ROLES)}")
    add("--matrix", choices=MATRIX_ORDERS, help="the table holds the entries of one matrix, in this order")


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    """The flags of the fit have the names of its options, and are None unless they are given."""
    add = parser.add_argument_group("real frequencies, which never change the fit").add_argument
    add("--window", nargs=2, type=float, metavar=("LO", "HI"), help="default: wherever the spectrum is")
    add("--n-w", type=int, default=DEFAULT_POINTS, metavar="N", help="how many (default: %(default)s)")
    add("--eta", type=float, help="the broadening (default: only of peaks that are sharper than one step)")
    add = parser.add_argument_group("options of the fit, none of which is needed").add_argument
    for name, choices in CHOICES.items():
        add(f"--{name}", metavar="{" + ",".join(choices) + "}")
    add("--error", metavar="SIGMA", help="standard deviations: a number, an .npy file, or a path in the file")
    add("--norm", type=float, help="the total weight of each orbital")
    add("--constant", type=float, help="each orbital's limit at infinite frequency")
    add("--static", type=float, metavar="S", help="the part of a boson that exists only at ν = 0, often 0")
    add("--symmetric", action="store_true", default=None, help="the spectrum is even (Im χ is odd)")
    add("--max-frequency", type=float, metavar="W", help="leave out the frequencies above this energy")
    add("--diagonal", action="store_true", default=None, help="continue each diagonal entry by itself")
    add("--project", action=argparse.BooleanOptionalAction, help="--no-project is the ES variant")
    add("--max-poles", type=int, metavar="N", help="the largest number of peaks, if you know it")
    add(
        "--degenerate",
        action="append",
        type=_words,
        metavar="up,down",
        help="equal blocks; repeat it for each set",
    )
    add("--prior", type=Path, metavar="FILE", help="an expected spectrum: columns of ω and A, or an archive")
    add("--prior-path", metavar="PATH", help="of a stored fit or a real-frequency function in that archive")


def _add_flags(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    if command in ("list", "continue", "compare"):
        _add_reading(parser)
    if command in ("continue", "compare"):
        add("path", nargs="?", help="of the function in the archive, if it holds several")
        add("--overlap", type=Path, metavar="FILE", help="Green's input file, to get orthogonal orbitals")
    if command in ("continue", "compare", "solid-dmft"):
        _add_fitting(parser)
    if command != "list":
        add("--plot", type=Path, metavar="FILE", help="draw the result")
        add("--overwrite", action="store_true", help="replace results that exist")
    if command in ("continue", "solid-dmft"):
        add("--workers", type=int, default=1, metavar="N", help="processes for blocks and k-points")
        add("--bounds", action="store_true", help="shade in the plot what the data allow at --eta")
        add("--no-moments", action="store_true", help="ignore the moments of Σ that the solver has stored")
    if command == "demo":
        add("--folder", type=Path, help="keep the archives here")
    elif command == "continue":
        add("-o", "--output", type=Path, help="an archive, or .txt, .dat or .npz (default: FILE_pes.h5)")
        add("--name", metavar="KEY", help="of the result (default: PATH_w); the fit is stored as KEY_fit")
        add("--format", choices=FORMATS, help="write the self-energy as this program reads it next")
    elif command == "compare":
        add("-o", "--output", type=Path, help="write the spectra as text")
        add("--methods", nargs="+", metavar="NAME", help="default: all; project+NAME projects first")
        add("--exact", metavar="PATH", help="of the true function in the archive, which sets the window")
    elif command == "solid-dmft":
        add("file", type=Path, help="the archive")
        add("--iteration", type=int, metavar="N", help="default: the last")
        add("--no-check", action="store_true", help="do not continue G, and do not check Σ against it")
        add("--last", type=int, default=1, metavar="N", help="take the last N stored iterations as runs")
        add("-o", "--output", type=Path, help="add the results to a copy of the archive instead")


def parse(words: list[str]) -> argparse.Namespace:
    if words and not words[0].startswith("-") and words[0] not in PURPOSES:
        raise InputError(f"there is no command {words[0]!r}; {suggestion(words[0], PURPOSES)}")
    parser = _Parser(prog="triqs-pes", description="Causal analytic continuation by the PES method.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in PURPOSES.items():
        _add_flags(commands.add_parser(name, help=purpose, description=purpose), name)
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        flags = commands.choices[arguments.command]._option_string_actions
        word = next((word for word in unknown if word.startswith("-")), unknown[0])
        raise InputError(f"there is no option {word!r}; {suggestion(word.partition('=')[0], flags)}")
    return arguments
