"""Check a self-energy against its Green's function, through the local spectrum that each gives."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FitWarning, InputError
from ..lattice.arguments import fits_by_impurity, nested_like, read_points
from ..lattice.embedding import Place
from ..lattice.lattice import Lattice, LocalFits, energy_spacing
from ..numerics.linalg.hermitian import Array
from ..objects.building import broadened
from ..parallel.mpi import together
from ..results.access import diagonal_at, record_of
from ..results.containers import BlockFit
from ..results.drawing import Seed, generator
from ..results.estimates import Estimate
from ..results.fit import Fit
from ..sampled import Blocks, joined_names
from .panels import MOST_ORBITALS_DRAWN, OPACITY, shade
from .plotting import check_axes, new_figure, plain
from .spectra import common_window, spectral_diagonal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = 401  # Each costs a sum over k for every draw.
# Two bands that hold 90% each part here and there by chance, but leave less weight than this between them.
MOST_EXCLUDED = 0.02
MATSUBARA_POINTS = 10  # The lowest frequencies are those that a lack of self-consistency changes.
SELF_CONSISTENT = 0.1  # of G; even the noise of a short run of a converged loop is smaller
SAME_BLOCK = 1e-3  # Blocks with the same fits, whose local G agree so closely, are shown once.


@dataclass(frozen=True, eq=False)
class _Panel:
    """The two spectra (ω, d) of the blocks that share their fits."""

    title: str
    through_sigma: Estimate
    from_green: Estimate
    excluded: Array  # (d,)
    mismatch: float  # on the Matsubara axis, relative to G


@dataclass(frozen=True, eq=False, repr=False)
class LocalSpectra:
    """What :func:`local_spectra` found. Print it for the verdict on each block.

    The spectra have the shape (ω, d), with a column for each orbital. Like ``excluded``, they are in the
    dicts by block and the list by impurity that the self-energy came in.
    """

    omega: Array  #: The real frequencies.
    eta: float  #: The broadening of both spectra.
    through_sigma: Estimate  #: The local spectrum that the lattice has with the self-energy.
    from_green: Estimate  #: The spectrum of the Green's function itself.
    excluded: Any  #: The share (d,) of each orbital's weight that lies between the two error bands.
    warnings: tuple[str, ...]  #: The text of each :class:`FitWarning` that was given.
    _panels: tuple[_Panel, ...]

    def __str__(self) -> str:
        lines = [f"local spectrum through Σ and from G, at eta = {self.eta:.2g}"]
        for panel in self._panels:
            verdict = "exclude each other" if panel.excluded.max() > MOST_EXCLUDED else "agree"
            shares = ", ".join(f"{share:.1%}" for share in panel.excluded)
            lines.append(
                f"{_start(panel.title)}they {verdict}; {shares} of the weight lies between their bands"
            )
        return "\n  ".join(lines)

    def __repr__(self) -> str:
        return f"<LocalSpectra: up to {max(panel.excluded.max() for panel in self._panels):.1%} excluded>"

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw both spectra with their bands, in a panel for each block, or all on the axes ``ax``."""
        if ax is None:
            figure, axes = new_figure(rows_needed(self), min(len(self._panels), 2))
            draw_local_spectra(self, axes)
            return figure
        check_axes(ax)
        for panel in self._panels:
            _draw_panel(ax, panel, self.omega, _start(plain(panel.title)) * (len(self._panels) > 1))
        return ax.figure


def rows_needed(spectra: LocalSpectra) -> int:
    """In a figure with two columns."""
    return (len(spectra._panels) + 1) // 2


def draw_local_spectra(spectra: LocalSpectra, axes: Any) -> None:
    for unused in axes.ravel()[len(spectra._panels) :]:
        unused.remove()
    for axis, panel in zip(axes.ravel(), spectra._panels, strict=False):
        _draw_panel(axis, panel, spectra.omega, "")
        axis.set_title(f"{plain(panel.title)}  η = {spectra.eta:.2g}".strip(), loc="left")


def local_spectra(
    lattice: Lattice,
    sigma: LocalFits,
    green: LocalFits,
    omega: ArrayLike | None = None,
    eta: float | None = None,
    *,
    n: int = 100,
    seed: Seed = 0,
    workers: int = 1,
    comm: Any = None,
) -> LocalSpectra:
    """The local spectrum through Σ and the one from G, each with its error band.

    In a converged DMFT run they are the same function, reached by two independent continuations. A
    :class:`FitWarning` says where more than 2% of an orbital's weight lies between their bands.

    Parameters
    ----------
    lattice : Lattice
        The lattice of the run.
    sigma, green : Fit, BlockFit, or a list with one for each impurity
        The fits of the impurity's self-energy and of its Green's function, with the same blocks.
    omega : array (ω,) of ascending real frequencies, optional
        By default, 401 points span the spectrum of G.
    eta : float, optional
        The broadening of both. The default is one step of ``omega``, or the typical spacing of the band
        energies if that is larger, so that single k-points do not show.
    n, seed, workers, comm
        As for :meth:`Fit.estimate`. The default seed makes the verdict repeatable.

    Returns
    -------
    LocalSpectra

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> sigma = pes.fit_array(iw, 2 + 4 / iw, kind="self_energy")  # the Hubbard atom at U = 4
    >>> green = pes.fit_array(iw, 1 / (iw - 4 / iw))
    >>> spectra = pes.local_spectra(pes.Lattice([0.0], mu=2), sigma, green, n=10)
    >>> spectra.through_sigma.value.shape, spectra.warnings
    ((401, 1), ())
    """
    if not isinstance(lattice, Lattice):
        raise InputError(f"lattice is a {type(lattice).__name__}; pass a Lattice")
    sigmas, greens = _by_place("sigma", sigma), _by_place("green", green)
    _check_match(sigmas, greens)
    z = _line(omega, eta, greens, energy_spacing(lattice, sigma))
    rng = generator(n, seed)

    def through_sigma(fits: dict[Place, Fit]) -> dict[Place, Array]:
        return {place: spectral_diagonal(local) for place, local in _local(lattice, fits, z).items()}

    def from_green(fits: dict[Place, Fit]) -> dict[Place, Array]:
        spectra = {
            key: spectral_diagonal(diagonal_at(f, z)) for key, f in {id(f): f for f in fits.values()}.items()
        }
        return {place: spectra[id(fit)] for place, fit in fits.items()}

    first, second = (
        _estimate(fits, function, n, rng, workers, comm)
        for fits, function in ((sigmas, through_sigma), (greens, from_green))
    )
    excluded = {place: _excluded(first[place], second[place], z.real) for place in sigmas}
    panels = _panels(lattice, sigmas, greens, first, second, excluded)
    doubts = tuple(_doubt(panel, z.real) for panel in panels if panel.excluded.max() > MOST_EXCLUDED)
    with together(comm) as ranks:
        for doubt in doubts if ranks.is_master else ():
            warnings.warn(doubt, FitWarning, stacklevel=2)
    nested = (
        Estimate(*(nested_like(sigma, part) for part in (one.value, one.error, one.low, one.high)))
        for one in (first, second)
    )
    return LocalSpectra(
        z.real, float(z[0].imag), next(nested), next(nested), nested_like(sigma, excluded), doubts, panels
    )


def _by_place(name: str, fits: LocalFits) -> dict[Place, Fit]:
    impurities = fits_by_impurity(name, fits)
    return {(index, block): fit for index, blocks in enumerate(impurities) for block, fit in blocks.items()}


def _check_match(sigmas: dict[Place, Fit], greens: dict[Place, Fit]) -> None:
    def sizes(fits: dict[Place, Fit]) -> dict[Any, int]:
        return {place: (np.shape(fit.constant) or (1,))[0] for place, fit in fits.items()}

    if sizes(sigmas) != sizes(greens):
        raise InputError(
            f"by (impurity, block), sigma has the sizes {sizes(sigmas)}, but green has {sizes(greens)}; "
            "pass fits of the same blocks"
        )
    if any(fit.kind == "self_energy" for fit in greens.values()):
        raise InputError("green was fitted as a self-energy; pass sigma first, and fit G with kind='green'")


def _line(omega: Any, eta: float | None, greens: dict[Place, Fit], spacing: float) -> Array:
    points = (
        np.linspace(*common_window(greens.values()), POINTS) if omega is None else read_points("omega", omega)
    )
    if np.iscomplexobj(points) or points.ndim != 1 or len(points) < 2 or np.diff(points).min() <= 0:
        raise InputError("omega must hold at least two real frequencies, in ascending order")
    return broadened(points, max(spacing, broadened(points, None)[0].imag) if eta is None else eta)


def _local(lattice: Lattice, sigmas: Mapping[Place, Fit], z: Array) -> dict[Place, Array]:
    count = 1 + max(index for index, _ in sigmas)
    impurities = [{block: fit for (i, block), fit in sigmas.items() if i == index} for index in range(count)]
    local = lattice.local_green(impurities, z)
    return {(index, block): local[index][block] for index, block in sigmas}


def _estimate(fits: dict[Place, Fit], function: Any, n: int, seed: Seed, workers: int, comm: Any) -> Estimate:
    """All impurities are drawn together, as the blocks of one fit."""
    joined = BlockFit(Blocks({str(number): fit for number, fit in enumerate(fits.values())}))
    return joined.estimate(
        lambda drawn: function(dict(zip(fits, drawn.values(), strict=True))),
        n,
        seed,
        workers=workers,
        comm=comm,
    )


def _gap(one: Estimate, other: Estimate) -> Array:
    """The distance between two bands, which is zero where they overlap."""
    return np.maximum(0, np.maximum(one.low - other.high, other.low - one.high))


def _excluded(one: Estimate, other: Estimate, omega: Array) -> Array:
    """The area between the bands. It is a share, since each orbital has the weight 1."""
    return np.gradient(omega) @ _gap(one, other)


def _panels(
    lattice: Lattice,
    sigmas: dict[Place, Fit],
    greens: dict[Place, Fit],
    through_sigma: Estimate,
    from_green: Estimate,
    excluded: dict[Place, Array],
) -> tuple[_Panel, ...]:
    lowest = record_of(next(iter(sigmas.values()))).diagonal.axis.lowest
    iw = 1j * lowest * (2 * np.arange(MATSUBARA_POINTS) + 1)
    local = {place: np.einsum("nii->ni", green) for place, green in _local(lattice, sigmas, iw).items()}

    def is_copy(one: Place, other: Place) -> bool:
        shares_fits = one[0] == other[0] and sigmas[one] is sigmas[other] and greens[one] is greens[other]
        return shares_fits and np.allclose(local[one], local[other], rtol=SAME_BLOCK, atol=0)

    groups: dict[Place, list[Place]] = {}
    for place in sigmas:
        groups.setdefault(next((first for first in groups if is_copy(first, place)), place), []).append(place)
    panels, has_several = [], any(index for index, _ in sigmas)
    for place, group in groups.items():
        own = diagonal_at(greens[place], iw)
        title = f"impurity {place[0]}, " * has_several + joined_names(tuple(block for _, block in group))
        mismatch = float(np.abs(local[place] - own).max() / np.abs(own).max())
        panels.append(
            _Panel(
                title.removesuffix(", "), through_sigma[place], from_green[place], excluded[place], mismatch
            )
        )
    return tuple(panels)


def _start(title: str) -> str:
    return f"{title}: " if title else ""


def _doubt(panel: _Panel, omega: Array) -> str:
    orbital = int(panel.excluded.argmax())
    gap = _gap(panel.through_sigma, panel.from_green)[:, orbital]
    cause = (
        "so the run has not converged, or the lattice is not that of the run"
        if panel.mismatch > SELF_CONSISTENT
        else "so a continuation is wrong there, or the run has not quite converged; trust only what both show"
    )
    return (
        f"{_start(panel.title)}the local spectrum through Σ and the one from G exclude each other, most at "
        f"ω = {omega[gap.argmax()]:.3g}: {panel.excluded[orbital]:.0%} of the weight"
        f"{f' of orbital {orbital}' * (len(panel.excluded) > 1)} lies between their bands. "
        f"At Matsubara frequencies they differ by {panel.mismatch:.1%}, {cause}"
    )


def _draw_panel(axis: Any, panel: _Panel, omega: Array, start: str) -> None:
    count = len(panel.excluded)
    # Of very many orbitals, those that agree least are drawn.
    for orbital in np.sort(np.argsort(-panel.excluded)[:MOST_ORBITALS_DRAWN]):
        name = start + f"orbital {orbital}, " * (count > 1)
        for spectrum, style, route in (
            (panel.through_sigma, "-", "through Σ"),
            (panel.from_green, "--", "from G"),
        ):
            lines = axis.plot(omega, spectrum.value[:, orbital], style, label=name + route)
            shade(axis, lines, omega, spectrum.low[:, [orbital]], spectrum.high[:, [orbital]], OPACITY)
    axis.set(xlabel="ω", ylabel="A(ω)", xlim=(omega[0], omega[-1]))
    axis.legend(fontsize="small")
