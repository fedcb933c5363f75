"""A causal function as masses at real poles, and its values anywhere in the complex plane."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array, dagger, outer, positive_part, traces
from .axes import Axis

# Between these distances from a grid point, in grid steps, its pole gives way to a density.
NEAR, FAR = 2.0, 4.0
SERIES_BEYOND = 12.0  # From so many grid steps away, a triangle's first moments give its transform to 1e-5.
CHUNK_ELEMENTS = 20_000


@dataclass(frozen=True, eq=False)
class MatrixNoise:
    """The noise of a large block: sigma × mixing @ Z @ mixing^†, where Z has independent entries."""

    sigma: Array  # (n,), of each row of each point
    mixing: Array  # (k, k)
    pattern: Array  # (k, k): the variances of Z, which average to 1


@dataclass(frozen=True, eq=False, slots=True)
class PoleSum:
    """The function sign × (constant - i damping + Σ masses × kernel), on the orbitals that `basis` spans.

    The damping is a density that is flat over the whole real axis, and so changes its sign below it.

    A pole with `widths` is a grid point of a continuum: the apex of a triangle of density that
    reaches to its two neighbours. From a few grid steps away, it *is* a pole.

    A large block is *factored*: it keeps a vector b in place of each mass b b^†.
    """

    poles: Array  # (L,)
    masses: Array  # (L, k, k), positive semidefinite; or the factors, (L, k)
    widths: Array  # (L, 2), to the left and to the right; zero for a sharp pole
    converged: bool
    constant: Array  # (k, k)
    basis: Array  # (d, k)
    boson: bool
    sign: float = 1.0
    noise: MatrixNoise | None = None  # of a factored block, from which to draw others like it
    damping: Array | None = None  # (k, k), positive semidefinite

    @staticmethod
    def plain(poles: Array, masses: Array, widths: Array, boson: bool, converged: bool = True) -> "PoleSum":
        """Without a constant, and in the basis of the masses."""
        size = masses.shape[1]
        return PoleSum(poles, masses, widths, converged, np.zeros((size, size)), np.eye(size), boson)

    @staticmethod
    def sharp(poles: Array, masses: Array, boson: bool, converged: bool = True) -> "PoleSum":
        """Likewise, and without widths."""
        return PoleSum.plain(poles, masses, np.zeros((len(poles), 2)), boson, converged)

    def with_terms(self, terms: dict[str, Array]) -> "PoleSum":
        """With the constant and the damping among these free terms. A slope is left out, as an artefact."""
        damping = positive_part(terms["damping"][None])[0] if "damping" in terms else None
        return replace(self, constant=terms.get("constant", self.constant), damping=damping)

    @property
    def is_continuous(self) -> bool:
        return bool(self.widths.any())

    @property
    def is_factored(self) -> bool:
        return self.masses.ndim == 2

    @property
    def amplitudes(self) -> Array:
        """The trace of each mass."""
        return (np.abs(self.masses) ** 2).sum(axis=1) if self.is_factored else traces(self.masses)

    def masses_in(self, basis: Array) -> Array:
        """The masses (L, m, m) between the rows of `basis`, (m, k)."""
        if not self.is_factored:
            return basis @ self.masses @ dagger(basis)
        factors = self.masses @ basis.T
        return outer(factors, factors)

    def diagonal_masses(self) -> Array:
        """The diagonal (L, d) of each mass in the user's basis, without the sign."""
        if self.is_factored:
            return np.abs(self.masses @ self.basis.T) ** 2
        return ((self.basis @ self.masses) * self.basis.conj()).sum(axis=-1).real

    def combine(self, coefficients: Array) -> Array:
        """The sums (n, k, k) of the masses with these coefficients (n, L)."""
        if self.is_factored:
            return combine_factors(coefficients, self.masses)
        return np.tensordot(coefficients, self.masses, 1)

    def embed_diagonal(self, matrices: Array) -> Array:
        """From this block's basis and sign to the diagonal in the user's."""
        return self.sign * ((self.basis @ matrices) * self.basis.conj()).sum(axis=-1)

    @property
    def is_static(self) -> Array:
        return (self.poles == 0) & self.boson

    def at(self, z: Array, static: bool = True) -> Array:
        """Values (n, k, k) at complex points; on the real axis, the limit from above."""
        values = np.empty((len(z), *self.constant.shape), complex)
        step = max(1, CHUNK_ELEMENTS // max(len(self.poles), 1))
        for start in range(0, len(z), step):
            values[start : start + step] = self.combine(self._kernel(z[start : start + step], static))
        values += self.constant
        if self.damping is not None:
            values += np.multiply.outer(_damping_kernel(z), self.damping)
        return values

    def diagonal_at(self, z: Array) -> Array:
        """The diagonal (n, d) in the user's basis and sign, without a static part, and without any matrix."""
        masses, step = self.sign * self.diagonal_masses(), max(1, CHUNK_ELEMENTS // max(len(self.poles), 1))
        chunks = [self._kernel(z[start : start + step], False) @ masses for start in range(0, len(z), step)]
        values = np.concatenate(chunks) + self.embed_diagonal(self.constant)
        if self.damping is not None:
            values += np.outer(_damping_kernel(z), self.embed_diagonal(self.damping))
        return values

    def on(self, axis: Axis) -> Array:
        """Values on an imaginary axis. Neither a constant nor a damping has an image in time."""
        if axis.domain == "frequency":
            return self.at(1j * axis.points)
        return self.combine(axis.kernel(self.poles).T)

    def _kernel(self, z: Array, static: bool) -> Array:
        offset = z[:, None] - self.poles
        # A point exactly on a sharp pole gets the principal value, zero, of that pole.
        kernel = np.divide(1, offset, out=np.zeros(offset.shape, complex), where=offset != 0)
        broad = self.widths[:, 0] > 0
        if broad.any():
            kernel[:, broad] = _continuum(offset[:, broad], self.widths[broad], kernel[:, broad])
        if self.boson:  # x / (z - x) = z / (z - x) - 1 keeps the density's zero at ω = 0 exact
            kernel = np.where(broad, z[:, None] * kernel - 1, self.poles * kernel)
            kernel[:, self.is_static] = np.where(static & (z == 0), -1.0, 0.0)[:, None]
        return kernel


def combine_factors(coefficients: Array, factors: Array) -> Array:
    """Σ_l coefficients[n, l] b_l b_l^†, for the rows b_l of `factors`."""
    size, conjugate = factors.shape[1], factors.conj()
    sums = np.empty((len(coefficients), size, size), np.result_type(coefficients, factors))
    for index, row in enumerate(coefficients):
        sums[index] = (factors.T * row) @ conjugate
    return sums


def grid_widths(grid: Array) -> Array:
    """The `widths` of a continuum on this grid."""
    steps = np.diff(grid)
    return np.column_stack([np.append(steps[0], steps), np.append(steps, steps[-1])])


def _damping_kernel(z: Array) -> Array:
    return np.where(z.imag < 0, 1j, -1j)


def _continuum(offset: Array, widths: Array, poles: Array) -> Array:
    """The kernel `poles`, blended into that of the triangles at points near the grid."""
    distance = np.abs(offset) / widths.mean(axis=1)
    closeness = np.clip((FAR - distance.min(axis=1)) / (FAR - NEAR), 0, 1)
    near = closeness > 0
    offset, simple, (left, right) = offset[near], poles[near], widths.T
    mean, square = (right - left) / 3, (left**2 - left * right + right**2) / 6
    triangles = simple * (1 + simple * (mean + simple * square))
    point, pole = np.nonzero(distance[near] < SERIES_BEYOND)
    triangles[point, pole] = _triangle_transform(offset[point, pole], left[pole], right[pole])
    share = (closeness**2 * (3 - 2 * closeness))[near, None]
    poles[near] = simple + share * (triangles - simple)
    return poles


def _triangle_transform(offset: Array, left: Array, right: Array) -> Array:
    """∫ ρ(x) / (offset - x) dx for a triangle of unit area on (-left, right) with its apex at 0."""
    unit = (left + right) / 2
    upper = (offset.real + 1j * np.abs(offset.imag)) / unit
    left, right = left / unit, right / unit

    def x_log_x(x: Array) -> Array:
        return x * np.log(np.where(x == 0, 1, x))

    centre = x_log_x(upper)
    value = ((x_log_x(upper + left) - centre) / left + (x_log_x(upper - right) - centre) / right) / unit
    return np.where(offset.imag < 0, value.conj(), value)
