"""How well a spectrum of one sign can fit some columns, for each guess of what the columns are.

A misfit is the root mean square of the smallest residual, in the unit of the values. For the right
guess it equals the noise. The points are in ascending order.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls

from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import FINE_POINTS_PER_E_FOLD, Axis, log_grid

POINTS = 32  # This many are picked evenly and as many geometrically, far more than a spectrum can absorb.
LEAST_MISFIT = 3e-4  # of the range of the values; smaller misfits count as equal
POLE_REACH = 10.0  # Poles this many times beyond the energies that the points resolve all look the same.
CLEARLY = 4.0  # One misfit must be this many times smaller to decide. Fitting noise never gains as much.
REAL_ROWS, IMAGINARY_ROWS = slice(0, None, 2), slice(1, None, 2)


def is_clearly_better(misfit: float, other: float) -> bool:
    return CLEARLY * misfit < other


def in_time(times: Array, columns: Array) -> float:
    """The misfit if each column is a function of τ. Neither β nor the statistic matters for this."""
    rows = _chosen(times)
    return _separately(Axis("time", times[rows] / (times[0] + times[-1]), False, 1.0), columns[rows])


def in_legendre(orders: Array, columns: Array) -> float:
    return _separately(Axis("legendre", orders, False, 1.0), columns)


def as_imaginary_parts(omega: Array, columns: Array) -> float:
    """The misfit if each column is Im G(iω) of a fermion."""
    return _separately(*_at_frequencies(omega, columns, boson=False), IMAGINARY_ROWS)


def as_real_parts(omega: Array, columns: Array, boson: bool) -> float:
    return _separately(*_at_frequencies(omega, columns, boson), REAL_ROWS)


def as_complex(omega: Array, columns: Array, boson: bool) -> float:
    """The misfit if the two columns are Re and Im of one function."""
    axis, values = _at_frequencies(omega, columns, boson)
    return _size(_residual(axis, values.ravel()), values)


def in_frequency(omega: Array, columns: Array) -> float:
    """The smallest misfit that one or two columns have as any function of frequency."""
    found = [as_imaginary_parts(omega, columns), as_real_parts(omega, columns, boson=True)]
    if columns.shape[1] == 2:
        found += [as_complex(omega, columns, boson) for boson in (False, True)]
        found.append(as_complex(omega, columns[:, ::-1], boson=False))
    return min(found)


def _at_frequencies(omega: Array, columns: Array, boson: bool) -> tuple[Axis, Array]:
    rows = _chosen(omega)
    return Axis("frequency", omega[rows] / np.abs(omega).max(), boson), columns[rows]


def _chosen(points: Array) -> Array:
    count = len(points)
    ranks = np.r_[np.geomspace(1, count, POINTS), np.linspace(1, count, POINTS)].astype(int) - 1
    return np.sort(np.argsort(np.abs(points))[np.unique(ranks)])


def _separately(axis: Axis, columns: Array, part: slice = slice(None)) -> float:
    return _size(np.concatenate([_residual(axis, column, part) for column in columns.T]), columns)


def _size(residual: Array, columns: Array) -> float:
    return float(max(np.sqrt(np.mean(residual**2)), LEAST_MISFIT * np.ptp(columns, axis=0).max()))


def _residual(axis: Axis, values: Array, part: slice = slice(None)) -> Array:
    """The residual for whichever sign of the spectrum fits better. `part` picks the rows of Re or of Im."""
    highest = POLE_REACH * axis.highest
    lowest = max(axis.lowest / POLE_REACH, highest * np.finfo(float).eps)
    basis = axis.kernel(log_grid(lowest, highest, FINE_POINTS_PER_E_FOLD))[:, part]
    if axis.domain == "frequency" and (constant := axis.term_rows(("constant",))[0][part]).any():
        basis = np.vstack([basis, values[None]])
        basis -= np.outer(basis @ constant / constant.sum(), constant)
        basis, values = basis[:-1], basis[-1]
    sizes, unit = np.linalg.norm(basis, axis=1), np.abs(values).max()
    basis = (basis[sizes > 0] / sizes[sizes > 0, None]).T
    residuals = [values]
    for sign in (1, -1) if unit and basis.size else ():
        with suppress(RuntimeError):  # A guess that the solver cannot finish counts as no fit at all.
            # SciPy's default number of steps is too small for columns that are nearly parallel.
            weights = nnls(basis, sign * values / unit, maxiter=basis.size)[0]
            residuals.append(values - sign * unit * basis @ weights)
    return min(residuals, key=lambda residual: residual @ residual)
