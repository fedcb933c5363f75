"""A spectrum that the user expects, times the exponential of a Gaussian process."""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array
from ..problem.likelihood import Functionals
from .grids import Outline, adapted_grid, cell_widths, masses_from_cumulative
from .pieces import WEIGHT_SPREAD, Frame, Linearisation, Spreads, cosines, safe_exp
from .winged import MODES, matern_spectrum

EVEN_POINTS = 200  # that resolve the expected spectrum, beside those that resolve ω = 0
NEGLIGIBLE_SHARE = 1e-4  # of its mass may lie beyond these points on either side
BACKGROUND = 1e-4  # share of the mass that is spread over the whole band, so that a gap can still fill


@dataclass(frozen=True)
class Tabulated:
    """The prior of such a spectrum. Its process is Matérn's, in arcsinh(x / width)."""

    length: float
    order: float
    amplitude: float  # what is expected of the process; the data adjust it


def tabulate(omega: Array, density: Array, frame: Frame) -> list[Outline]:
    """A density at ascending frequencies, as cells with the mass of the frame's main band."""
    totals = np.append(0, np.cumsum(np.diff(omega) * (density[1:] + density[:-1])))
    totals /= totals[-1]
    low, high = np.clip(
        np.interp([NEGLIGIBLE_SHARE, 1 - NEGLIGIBLE_SHARE], totals, omega), -frame.reach, frame.reach
    )
    grid = adapted_grid([frame.main], min(frame.lowest, frame.main.width), frame.reach)
    step = max(high - low, frame.main.width) / EVEN_POINTS
    # Each cell of the grid within the expected spectrum is divided until it is no wider than the step.
    counts = np.where((grid[1:] > low) & (grid[:-1] < high), np.maximum(np.diff(grid) / step, 1), 1)
    index = np.append(0, np.cumsum(counts))
    grid = np.interp(np.arange(index[-1]), index, grid)
    background = cell_widths(grid) * np.exp(-(((grid - frame.main.centre) / frame.main.width) ** 2) / 4)
    masses = (
        masses_from_cumulative(grid, omega[None], totals[None])[0]
        + BACKGROUND * background / background.sum()
    )
    return [Outline(*cell) for cell in zip(frame.main.mass * masses, grid, cell_widths(grid), strict=True)]


class ExpectedSpectrum:
    def __init__(self, shape: Tabulated, cells: list[Outline], frame: Frame) -> None:
        self._frame, self._cells = frame, cells
        self._masses, self._nodes, self._widths = np.array([(c.mass, c.centre, c.width) for c in cells]).T
        position = np.arcsinh(self._nodes / frame.main.width)
        wavenumbers = np.arange(1, MODES + 1) * np.pi / (np.ptp(position) + 2 * shape.length)
        modes = cosines(wavenumbers[0] * (position - position[0] + shape.length), MODES)
        self._basis = np.vstack([np.full(len(cells), WEIGHT_SPREAD), modes])
        self.spreads = Spreads.of(
            1, shape.amplitude * matern_spectrum(wavenumbers, shape.length, shape.order)
        )

    def linearisation(self, functionals: Functionals) -> Linearisation:
        kernel = functionals.kernel(self._frame.folded(self._nodes))

        def linearise(coefficients: Array) -> tuple[Array, Array]:
            masses = self._masses * safe_exp(coefficients @ self._basis)
            return masses @ kernel, self._basis @ (masses[..., None] * kernel)

        return linearise

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        densities = self._masses / self._widths * safe_exp(coefficients @ self._basis)
        return cell_widths(grid) * [np.interp(grid, self._nodes, row, 0, 0) for row in densities]

    def outlines(self, coefficients: Array) -> list[Outline]:
        """Its quarters by mass, so that a grid is fine where the expected spectrum is dense."""
        shares = np.cumsum(self._masses) / self._masses.sum()
        quarters = np.split(np.arange(len(shares)), np.searchsorted(shares, [1 / 4, 1 / 2, 3 / 4]))
        return [self._frame.main] + [
            Outline.of(self._nodes[cells], self._masses[cells], self._widths[cells])
            for cells in quarters
            if len(cells)
        ]
