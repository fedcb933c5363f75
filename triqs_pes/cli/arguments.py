"""The command line's grammar."""

import argparse
import re
from pathlib import Path
from typing import Any, NoReturn

from ..errors import InputError, suggestion
from ..files.layouts import ROLES
from ..inputs.options import CHOICES
from ..inputs.validation import DOMAINS
from ..version import __version__
from ..workflows.spectra import DEFAULT_POINTS

FIT_FLAGS = ("kind", "spectrum", "error", "norm", "constant", "diagonal", "project", "max_poles", "solver")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"^-\.?\d")  # argparse takes -1e3 for a flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def _add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="text, .npy, .npz, or HDF5 of TRIQS, Green or w2dynamics")
    parser.add_argument("path", nargs="?", help="of the function in the archive, if it holds several")
    parser.add_argument(
        "--overlap",
        type=Path,
        metavar="FILE",
        help="the input file of a run of Green, for orthogonal orbitals",
    )
    _add_reading(parser)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    reading = parser.add_argument_group("how to read the file, where it does not say so itself")
    reading.add_argument("--domain", choices=DOMAINS, help="what the points are")
    reading.add_argument("--beta", type=float, metavar="B", help="the inverse temperature")
    reading.add_argument("--statistic", choices=("fermion", "boson"))
    reading.add_argument(
        "--columns",
        type=lambda text: tuple(role.strip() for role in text.lower().split(",")),
        metavar="x,re,im,err",
        help=f"each one of {', '.join(ROLES)}; a further re,im is a further orbital",
    )


def _add_plot_and_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the result")
    parser.add_argument("--overwrite", action="store_true", help="replace results that exist")


def _add_common(parser: argparse.ArgumentParser) -> None:
    output = parser.add_argument_group("real frequencies, which never change the fit")
    output.add_argument(
        "--window", nargs=2, type=float, metavar=("LO", "HI"), help="default: wherever the spectrum is"
    )
    output.add_argument(
        "--n-w", type=int, default=DEFAULT_POINTS, metavar="N", help="number of points (default: %(default)s)"
    )
    output.add_argument("--eta", type=float, help="broadening (default: one step)")
    _add_plot_and_overwrite(parser)
    fit = parser.add_argument_group("options of the fit, none of which is needed")
    for name, choices in CHOICES.items():
        fit.add_argument(f"--{name}", metavar="{" + ",".join(choices) + "}")
    fit.add_argument(
        "--error",
        metavar="SIGMA",
        help="a standard deviation, or an .npy file or a function in the archive that holds them",
    )
    fit.add_argument("--norm", type=float, help="the total weight of each orbital")
    fit.add_argument("--constant", type=float, help="each orbital's limit at infinite frequency")
    fit.add_argument("--diagonal", action="store_true", help="continue each diagonal entry by itself")
    fit.add_argument(
        "--project", action=argparse.BooleanOptionalAction, help="--no-project is the ES variant"
    )
    fit.add_argument("--max-poles", type=int, metavar="N", help="prior knowledge of the number of peaks")


def _parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(prog="triqs-pes", description="Causal analytic continuation by the PES method.")
    parser.add_argument("--version", action="version", version=__version__)
    group = parser.add_subparsers(dest="command", required=True)
    purposes = {
        "demo": "continue the noisy Hubbard dimer, and compare with the exact answer",
        "list": "show the Green's functions in a file",
        "continue": "continue a function to real frequencies",
        "compare": "run every available method on a function",
        "solid-dmft": "store each impurity's real-frequency self-energy in a solid_dmft archive",
    }
    commands: dict[str, argparse.ArgumentParser] = {
        name: group.add_parser(name, help=purpose, description=purpose) for name, purpose in purposes.items()
    }
    commands["demo"].add_argument("--folder", type=Path, help="keep the archives here")
    _add_plot_and_overwrite(commands["demo"])
    commands["list"].add_argument("file", type=Path, help="any that `continue` takes")
    _add_reading(commands["list"])
    commands["solid-dmft"].add_argument("file", type=Path, help="the archive")
    for name in ("continue", "compare"):
        _add_source(commands[name])
    for name in ("continue", "compare", "solid-dmft"):
        _add_common(commands[name])
    for name in ("continue", "solid-dmft"):
        commands[name].add_argument(
            "--workers", type=int, default=1, metavar="N", help="processes for blocks and k-points"
        )
        commands[name].add_argument(
            "--bounds", action="store_true", help="shade in the plot what the data allow at --eta"
        )
    commands["continue"].add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="an archive, or text if it ends in .txt or .dat (default: FILE_pes.h5, here)",
    )
    commands["continue"].add_argument(
        "--name", metavar="KEY", help="in the output (default: PATH_w); the fit goes to KEY_fit"
    )
    commands["compare"].add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="write the spectra as text"
    )
    commands["compare"].add_argument(
        "--methods", nargs="+", metavar="NAME", help="default: all; project+NAME projects first"
    )
    commands["compare"].add_argument(
        "--exact", metavar="PATH", help="of the true function in the archive, which sets the window"
    )
    commands["solid-dmft"].add_argument("--iteration", type=int, metavar="N", help="default: the last")
    commands["solid-dmft"].add_argument(
        "--last",
        type=int,
        default=1,
        metavar="N",
        help="take the last N stored iterations as independent runs",
    )
    commands["solid-dmft"].add_argument(
        "--no-moments", action="store_true", help="ignore the archive's Hartree term and first moment"
    )
    commands["solid-dmft"].add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="add the results to a copy of the archive instead"
    )
    return parser, commands


def parse(words: list[str]) -> argparse.Namespace:
    parser, commands = _parsers()
    if words and not words[0].startswith("-") and words[0] not in commands:
        raise InputError(f"there is no command {words[0]!r}; {suggestion(words[0], commands)}")
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        flags = commands[arguments.command]._option_string_actions
        word = next((word for word in unknown if word.startswith("-")), unknown[0])
        raise InputError(f"there is no option {word!r}; {suggestion(word.partition('=')[0], flags)}")
    return arguments
