"""A whole run of solid_dmft: continue each impurity's Σ, check it against G, and store it."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import FitWarning, InputError
from ..files.archive import list_functions
from ..files.solvers.solid_dmft import iteration_group, read_greens, read_impurities
from ..files.source import Source
from ..files.watching import Version, version, watching
from ..files.writing import check_writable, write_archive
from ..fitting.batches import fit_blocks
from ..fitting.keywords import FitOptions, Unpack, shows_options
from ..fitting.moments import with_measured
from ..inputs.options import Options, check_count, parse_options
from ..lattice.lattice import Lattice
from ..numerics.linalg.hermitian import Array
from ..parallel.mpi import together
from ..results.containers import BlockFit
from ..sampled import Blocks, Sampled
from .consistency import LocalSpectra, draw_local_spectra, local_spectra, rows_needed
from .draws import describe_quasiparticle_weights
from .plotting import draw_blocks, new_figure, row_count
from .spectra import DEFAULT_POINTS, all_fits, common_window, real_line
from .storing import real_frequency_group

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_WINDOW_EDGE = 10.0  # eV, which is solid_dmft's unit; its plotter cannot look beyond the window
UNCHECKED = "Σ is not checked against G: "


@dataclass(eq=False)
class StoredRun:
    """All that is read from the archive. What only the check needs may be missing, for the reason given."""

    path: Path
    group: str
    as_read: Version
    sigmas: dict[int, Source]
    greens: list[Blocks[Sampled]] = field(default_factory=list)
    lattice: Lattice | None = None
    why_unchecked: str = ""

    def keys(self, impurity: int) -> tuple[str, str]:
        """Of Σ(ω) and of its fit. solid_dmft would take any key with "Sigma_freq_" for another impurity."""
        return f"{self.group}/Sigma_Refreq_{impurity}", f"{self.group}/Sigma_pes_fit_{impurity}"

    def original_of(self, output: Path) -> Path | None:
        """The archive of which the output starts as a copy, unless it is the archive itself."""
        return None if output.exists() and output.samefile(self.path) else self.path

    def check_output(self, output: Path, overwrite: bool) -> None:
        if self.original_of(output) is not None:
            check_writable(output, overwrite)
        check_writable(output, overwrite, [key for index in self.sigmas for key in self.keys(index)])


@dataclass(frozen=True, eq=False, repr=False)
class SolidDmftFit:
    """What :func:`fit_solid_dmft` found. Print it for the fits, Z, the scattering rates and the check."""

    _run: StoredRun
    sigma: list[BlockFit]  #: The self-energy of each impurity, with the double counting not subtracted.
    green: list[BlockFit] = field(default_factory=list)  #: The G of each impurity, if it was continued.
    spectra: LocalSpectra | None = None  #: The check of Σ against G, if it was made.

    @property
    def lattice(self) -> Lattice:
        """The lattice of the run, as :meth:`Lattice.from_archive` gives it."""
        if self._run.lattice is None:
            raise InputError(f"this run has no lattice: {self._run.why_unchecked}")
        return self._run.lattice

    def write(
        self,
        output: str | PathLike[str] | None = None,
        *,
        window: tuple[float, float] | None = None,
        n_w: int = DEFAULT_POINTS,
        eta: float | None = None,
        overwrite: bool = False,
    ) -> Array:
        """Store each Σ(ω) as ``Sigma_Refreq_i``, where solid_dmft's band plotter looks for it.

        The fit goes beside it, as ``Sigma_pes_fit_i``. Under MPI, call this on one rank.

        Parameters
        ----------
        output : str or path, optional
            Add the results to a copy of the archive with this name, and not to the archive itself.
        window : (float, float), optional
            The range of ω, for all impurities. By default it holds their spectra, and at least ±10.
        n_w : int
            The number of frequencies.
        eta : float, optional
            The broadening, as for :meth:`Fit.to_gf`.
        overwrite : bool
            Replace results that exist.

        Returns
        -------
        array (n_w,)
            The frequencies.
        """
        run, target = self._run, Path(output or self._run.path)
        omega = real_line(self._window() if window is None else window, n_w, eta).real
        results: dict[str, Any] = {}
        for index, fit in zip(run.sigmas, self.sigma, strict=True):
            results.update(zip(run.keys(index), (real_frequency_group(fit, omega, eta), fit), strict=True))
        original = run.original_of(target)
        write_archive(target, results, overwrite, original, run.as_read)
        if original is None:  # Our own write is no reason to refuse the next one.
            run.as_read = version(target)
        for name, _ in list_functions(target):
            if re.fullmatch(rf"{run.group}/Sigma_maxent_\d+", name):
                message = f"solid_dmft's plotter prefers {name}, which hides this result; rename or delete it"
                warnings.warn(message, FitWarning, stacklevel=2)
        return omega

    def plot(
        self, *, window: tuple[float, float] | None = None, eta: float | None = None, bounds: bool = False
    ) -> "Figure":
        """Draw both local spectra with their bands, and below them each Σ as :func:`plot` does.

        Without a check, the spectra of G take the place of the first. The arguments apply to the fits.
        """
        shown = [*zip(self._run.sigmas, self.green if self.spectra is None else [], strict=False)]
        shown += zip(self._run.sigmas, self.sigma, strict=True)
        fits = [fit for _, fit in shown]
        if window is None:
            window = common_window(member for fit in fits for member in all_fits(fit))
        z = real_line(window, DEFAULT_POINTS, eta)
        top = 0 if self.spectra is None else rows_needed(self.spectra)
        figure, axes = new_figure(top + sum(map(row_count, fits)), 2)
        if self.spectra is not None:
            draw_local_spectra(self.spectra, axes[:top])
        rows = iter(axes[top:])
        for index, fit in shown:
            draw_blocks(rows, fit, z, bounds, f"impurity {index}, " * (len(self.sigma) > 1))
        return figure

    def __str__(self) -> str:
        lines: list[str] = []
        for (index, source), fit in zip(self._run.sigmas.items(), self.sigma, strict=True):
            lines += [f"impurity {index}", *source.notes, str(fit), *describe_quasiparticle_weights(fit)]
        return "\n".join([*lines, describe_check(self)])

    def __repr__(self) -> str:
        return f"<SolidDmftFit: {self._run.path}, {self._run.group}>"

    def _window(self) -> tuple[float, float]:
        """All impurities get the same mesh, because SumkDFT has only one."""
        low, high = common_window(member for fit in self.sigma for member in all_fits(fit))
        return min(low, -LEAST_WINDOW_EDGE), max(high, LEAST_WINDOW_EDGE)


@shows_options
def fit_solid_dmft(
    path: str | PathLike[str],
    iteration: int | None = None,
    *,
    last: int = 1,
    stored_moments: bool = True,
    check: bool = True,
    workers: int = 1,
    comm: Any = None,
    **options: Unpack[FitOptions],
) -> SolidDmftFit:
    """Continue each impurity's Σ in an archive of solid_dmft, and check it against that impurity's G.

    This is the command ``triqs-pes solid-dmft``, except that nothing is stored until you call
    :meth:`SolidDmftFit.write`. It needs no TRIQS. The check is that of :func:`local_spectra`.

    Parameters
    ----------
    path : str or path
        The archive.
    iteration : int, optional
        The default is the last one.
    last : int
        Take so many stored iterations, up to that one, as independent runs.
    stored_moments : bool
        Impose the moments of Σ that the solver has measured, unless Σ contradicts them.
    check : bool
        Continue G too, and compare the local spectra. If the archive lacks G or a lattice that
        :class:`Lattice` can read, the summary says so.
    workers, comm
        As for :func:`fit`.
    **options
        The options of :func:`fit`, for Σ. Of these, only ``diagonal`` applies to G as well.

    Returns
    -------
    SolidDmftFit

    Examples
    --------
    This archive holds nothing but a self-energy. :doc:`dmft` has a whole run.

    >>> from triqs.gf import BlockGf, MeshImFreq, inverse, iOmega_n
    >>> from h5 import HDFArchive
    >>> Sigma = BlockGf(mesh=MeshImFreq(20, "Fermion", 100), gf_struct=[("up_0", 1)])
    >>> Sigma["up_0"] = Sigma["up_0"] << 1 + 4 * inverse(iOmega_n - 2)
    >>> with HDFArchive("run.h5", "w") as archive:
    ...     archive["DMFT_results"] = {"last_iter": {"Sigma_freq_0": Sigma}}
    >>> run = pes.fit_solid_dmft("run.h5")
    >>> round(run.sigma[0]["up_0"].quasiparticle_weight().item(), 3)
    0.5
    >>> omega = run.write()
    """
    with together(comm) as ranks:
        run = read_run(Path(path), iteration, last, stored_moments)
        fitter = partial(fit_blocks, workers=workers, ranks=ranks)
        fit = fit_self_energies(run, lambda source: source.options | dict(options), fitter)
        if not check:
            return fit
        return with_check(fit, fitter, bool(options.get("diagonal")), workers, comm)


def read_run(path: Path, iteration: int | None, last: int, with_moments: bool) -> StoredRun:
    check_count("last", last)
    group, as_read = iteration_group(iteration), version(path)
    with watching(path):
        run = StoredRun(path, group, as_read, read_impurities(path, group, last, with_moments))
        try:
            run.greens = read_greens(path, group, last)
        except InputError as fault:
            run.why_unchecked = str(fault)
        try:
            run.lattice = Lattice.from_archive(path, iteration)
        except InputError as fault:
            run.why_unchecked = str(fault)
    return run


def fit_self_energies(
    run: StoredRun, options_of: Callable[[Source], dict[str, Any]], fitter: Callable[..., Any]
) -> SolidDmftFit:
    fits = []
    for index, source in run.sigmas.items():
        try:
            fits.append(
                fitter(with_measured(source.blocks, source.moments), parse_options(options_of(source)))
            )
        except InputError as fault:
            raise InputError(f"impurity {index}, {fault}") from None
    return SolidDmftFit(run, fits)


def with_check(
    fit: SolidDmftFit, fitter: Callable[..., Any], diagonal: bool, workers: int, comm: Any = None
) -> SolidDmftFit:
    """A check that cannot be made leaves its reason, and costs the user no self-energy."""
    run, options = fit._run, Options(kind="green", diagonal=diagonal)
    try:
        greens = []
        for index, blocks in zip(run.sigmas, run.greens, strict=False):
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always", FitWarning)
                greens.append(fitter(blocks, options))
            for doubt in doubts:
                warnings.warn(f"G of impurity {index}, {doubt.message}", doubt.category, stacklevel=3)
        fit = replace(fit, green=greens)
        if run.lattice is None or not greens:
            return fit
        return replace(fit, spectra=local_spectra(run.lattice, fit.sigma, greens, workers=workers, comm=comm))
    except InputError as fault:
        run.why_unchecked = str(fault)
        return fit


def describe_check(fit: SolidDmftFit) -> str:
    if fit.spectra is None:
        return UNCHECKED + (fit._run.why_unchecked or "the check was turned off")
    return str(fit.spectra)
