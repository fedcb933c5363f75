"""How far columns are from any spectrum of one sign, under each way to read them.

A misfit is the root mean square of the least residual, in the unit of the values. That of the right
reading is the noise. Points are in ascending order.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis, log_grid

POINTS = 32  # spread evenly, and as many geometrically: each several times what a spectrum can absorb
POLES_PER_E_FOLD = 12  # so that a pole between two of them leaves less than RESOLUTION
MOST_E_FOLDS = 20  # between the lowest and the highest pole; no solver's grid spans more
RESOLUTION = 3e-4  # of the values' range: smaller misfits are all alike
REACH = 10.0  # beyond the energies that the points resolve, a pole acts like any farther one
CLEARLY = 4.0  # the ratio of two misfits that decides; fitting the noise never gains as much
REAL_ROWS, IMAGINARY_ROWS = slice(0, None, 2), slice(1, None, 2)
STEPS_PER_POLE = 10  # SciPy's three are too few for nearly parallel columns


def is_clearly_better(misfit: float, other: float) -> bool:
    return CLEARLY * misfit < other


def in_time(times: Array, columns: Array) -> float:
    """Of each column as a function of τ. Neither β nor the statistic matters."""
    rows = _chosen(times)
    return _separately(Axis("time", times[rows] / (times[0] + times[-1]), False, 1.0), columns[rows])


def in_legendre(orders: Array, columns: Array) -> float:
    return _separately(Axis("legendre", orders, False, 1.0), columns)


def as_imaginary_parts(omega: Array, columns: Array) -> float:
    """Of each column as Im G(iω) of a fermion."""
    return _separately(*_at_frequencies(omega, columns, boson=False), IMAGINARY_ROWS)


def as_real_parts(omega: Array, columns: Array, boson: bool) -> float:
    return _separately(*_at_frequencies(omega, columns, boson), REAL_ROWS)


def as_complex(omega: Array, columns: Array, boson: bool) -> float:
    """Of two columns as Re and Im of one function."""
    axis, values = _at_frequencies(omega, columns, boson)
    return _size(_residual(axis, values.ravel()), values)


def in_frequency(omega: Array, columns: Array) -> float:
    """Of one or two columns, under the best reading."""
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
    return float(max(np.sqrt(np.mean(residual**2)), RESOLUTION * np.ptp(columns, axis=0).max()))


def _residual(axis: Axis, values: Array, part: slice = slice(None)) -> Array:
    """For the better sign. `part` picks the rows of Re or of Im."""
    highest = REACH * axis.highest
    lowest = max(axis.lowest / REACH, highest * np.exp(-MOST_E_FOLDS))
    basis = axis.kernel(log_grid(lowest, highest, POLES_PER_E_FOLD))[:, part]
    if axis.domain == "frequency" and (constant := axis.constant_rows[part]).any():
        basis = np.vstack([basis, values[None]])
        basis -= np.outer(basis @ constant / constant.sum(), constant)
        basis, values = basis[:-1], basis[-1]
    sizes, unit = np.linalg.norm(basis, axis=1), np.abs(values).max()
    basis = (basis[sizes > 0] / sizes[sizes > 0, None]).T
    residuals = [values]
    for sign in (1, -1) if unit and basis.size else ():
        with suppress(RuntimeError):  # a reading that the solver cannot finish is no better than none
            weights = nnls(basis, sign * values / unit, maxiter=STEPS_PER_POLE * basis.shape[1])[0]
            residuals.append(values - sign * unit * basis @ weights)
    return min(residuals, key=lambda residual: residual @ residual)
