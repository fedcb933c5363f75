"""Real poles and rank-one masses of a whole matrix at once, by linear algebra alone.

For a few real functions φ, the block matrices P = ∫ φ φ^T ⊗ dY(x) and S = ∫ x φ φ^T ⊗ dY(x) are linear in
the data; for resolvents they are the Pick matrix and its shift. P is semidefinite, and its rank is the
number of terms. On its range, the eigenvalues of the pencil (S, P) are the poles. The result is causal
as it stands, and the negative eigenvalues of P show how far the noise reaches.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh_tridiagonal, get_lapack_funcs

from ..linalg.hermitian import EIGENVALUE_ROUNDING, Array, dagger, matrix_function, traces
from ..problem.axes import Axis

MATSUBARA_POINTS = 100  # So many frequencies span every function that data in time can see.
SPARE_FUNCTIONS = 4  # These are added to the functions that the data determine, so that the noise can show.
BALANCING_ROUNDS = 2  # One round is too few for noisy continua, and more than two fit no better.
NOISE_MARGIN = 1.1  # The positive eigenvalues of noise exceed its negative ones by at most this factor.
LAPACK_BLOCK = 64


@dataclass(frozen=True, eq=False)
class MassEstimate:
    """Masses of either sign on a grid, as a linear filter of whitened equations (Wiener's).

    They are no spectrum, but any smooth function has the right integral over them.
    """

    grid: Array
    prior: Array
    gain: Array  # (grid, equations)
    uncertainty: Array  # (grid, grid): a root of the covariance of one entry's masses
    determined: int  # the number of equations whose signal exceeds their noise

    @staticmethod
    def of(grid: Array, prior: Array, kernel: Array) -> "MassEstimate":
        """`kernel` is whitened, and shaped (grid, equations)."""
        root = np.sqrt(prior)[:, None]
        left, singular, right = np.linalg.svd(root * kernel)
        count = len(singular)
        gain = root * left[:, :count] * (singular / (1 + singular**2)) @ right[:count]
        shrinkage = 1 / np.hypot(1, np.pad(singular, (0, len(grid) - count)))
        return MassEstimate(grid, prior, gain, root * left * shrinkage, int((singular > 1).sum()))


@dataclass(frozen=True, eq=False)
class Realisation:
    poles: Array
    factors: Array  # (terms, d): a vector b for each mass b b^†
    freedom: Array  # (terms, terms): the inverse of how visible a change of the factors is
    acausality: float  # the most negative eigenvalue of P, over what even noise would give

    @staticmethod
    def empty(size: int) -> "Realisation":
        return Realisation(np.empty(0), np.empty((0, size)), np.empty((0, 0)), 0.0)


def noise_edge(size: int) -> float:
    """The largest eigenvalue of a Hermitian matrix of noise of variance 1 (Wigner)."""
    return 2 * float(np.sqrt(size))


@dataclass(frozen=True, eq=False)
class Functions:
    """The φ: real parts of combinations of the resolvents 1 / (z - x), scaled to give P a noise of 1."""

    estimate: MassEstimate
    points: Array  # the z
    mixture: Array  # (functions, points)

    @staticmethod
    def for_data(axis: Axis, estimate: MassEstimate) -> "Functions":
        """All the functions whose integrals the data determine."""
        points = 1j * _known_frequencies(axis)
        errors = np.linalg.norm(1 / (points[:, None] - estimate.grid) @ estimate.uncertainty, axis=1)
        spacing = np.gradient(points.imag)
        weights = np.diag(np.sqrt(spacing / errors))
        every = Functions(estimate, points, np.vstack([weights, -1j * weights]))
        leading = np.linalg.svd(every.at(estimate.grid) * estimate.prior**0.25, full_matrices=False)[0]
        # The products of K functions span about 2K, so K is half the number that the data determine.
        return every._combined(leading[:, : estimate.determined // 2 + SPARE_FUNCTIONS])

    def __len__(self) -> int:
        return len(self.mixture)

    def strongest(self, count: int, equations: Array) -> "Functions":
        """The combinations that see most of the signal."""
        values = self.at(self.estimate.grid)
        directions = np.linalg.eigh((values * (self.estimate.gain @ traces(equations))) @ values.T)[1]
        return self._combined(directions[:, -count:])

    def under(self, estimate: MassEstimate) -> "Functions":
        """The same span, scaled for another estimate."""
        return replace(self, estimate=estimate)._combined(np.eye(len(self)))

    def at(self, x: Array) -> Array:
        return (self.mixture @ (1 / (self.points[:, None] - x))).real

    def slope(self, x: Array) -> Array:
        return (self.mixture @ (self.points[:, None] - x) ** -2).real

    def _combined(self, directions: Array) -> "Functions":
        """These combinations, scaled so that their noise is even and one threshold suits all of P."""
        scaled = replace(self, mixture=directions.T @ self.mixture)
        for _ in range(BALANCING_ROUNDS):
            noise = scaled._noise()
            scaling = matrix_function(lambda v: np.maximum(v, EIGENVALUE_ROUNDING * v[-1]) ** -0.25, noise)
            scaled = replace(scaled, mixture=scaling @ scaled.mixture)
        return replace(scaled, mixture=scaled.mixture * np.linalg.eigvalsh(scaled._noise())[-1] ** -0.25)

    def _noise(self) -> Array:
        """The mean square of the noise of P, for each orbital."""
        values = self.at(self.estimate.grid)
        errors = ((values[:, None] * values) @ self.estimate.uncertainty).reshape(len(values), -1)
        return errors @ errors.T


def _known_frequencies(axis: Axis) -> Array:
    """The frequencies at which the data fix the function."""
    if axis.domain == "frequency":
        return axis.points[axis.points > 0]
    orders = np.geomspace(1, 2 + axis.highest / axis.lowest, MATSUBARA_POINTS)
    return axis.lowest * (2 * np.unique(orders.round()) - (0 if axis.boson else 1))


def realise(functions: Functions, equations: Array, known: Realisation) -> Realisation:
    """The terms that stand out of the noise.

    The whitened `equations`, (equations, d, d), are what the `known` terms leave of the data.
    """
    size, estimate = equations.shape[1], functions.estimate
    values, known_states = functions.at(estimate.grid), _states(functions.at(known.poles), known.factors)

    def moments(power: int) -> Array:
        coefficients = (values[:, None] * values * estimate.grid**power) @ estimate.gain
        matrix = ((known_states * known.poles**power) @ dagger(known_states)).astype(
            equations.dtype, copy=False
        )
        for rows, row in zip(matrix.reshape(len(values), size, -1, size), coefficients, strict=True):
            rows += np.tensordot(row, equations, 1).swapaxes(0, 1)
        return matrix

    strengths, states, lowest = _above_noise(moments(0), noise_edge(size))
    basis = states / np.sqrt(strengths)
    poles, rotation = np.linalg.eigh(dagger(basis) @ (moments(1) @ basis))
    couplings = np.tensordot(values @ estimate.gain, equations, 1).swapaxes(0, 1).reshape(size, -1)
    couplings += known.factors.T @ dagger(known_states)
    return Realisation(
        np.clip(poles, estimate.grid[0], estimate.grid[-1]),
        (couplings @ basis @ rotation).T,
        dagger(rotation) / strengths @ rotation,
        -lowest / noise_edge(size),
    )


def resolving_power(functions: Functions, found: Realisation) -> Array:
    """One over the largest width that each pole could have without showing above the noise.

    Spreading it by w adds w² s s^† to P, where s is the derivative of its state. The other terms can
    make up for the part of that in their own span, and for no other.
    """
    span = np.linalg.qr(_states(functions.at(found.poles), found.factors))[0]
    slopes = _states(functions.slope(found.poles), found.factors)
    visibility = np.linalg.norm(slopes - span @ (dagger(span) @ slopes), axis=0)
    noise = max(found.acausality, 1) * noise_edge(found.factors.shape[1])
    return visibility / np.sqrt(noise)


def _states(values: Array, factors: Array) -> Array:
    """The column φ(x) ⊗ b of each term."""
    return (values[:, None] * factors.T).reshape(len(values) * factors.shape[1], len(factors))


def _above_noise(matrix: Array, least: float) -> tuple[Array, Array, float]:
    """The eigenvalues above the noise, their vectors, and the lowest eigenvalue. Overwrites `matrix`.

    This is `eigh`, but transforms back only the vectors that are kept, which saves most of its time.
    """
    names = ("hetrd", "unmqr") if np.iscomplexobj(matrix) else ("sytrd", "ormqr")
    tridiagonalise, transform = get_lapack_funcs(names, (matrix,))
    work = LAPACK_BLOCK * (len(matrix) + LAPACK_BLOCK + 1)
    reflectors, diagonal, beside, scalars, _ = tridiagonalise(matrix.T, lower=1, lwork=work, overwrite_a=1)
    values, vectors = eigh_tridiagonal(diagonal, beside)
    keep = values > NOISE_MARGIN * max(-values[0], least)
    vectors = vectors[:, keep].astype(matrix.dtype)
    if keep.any():
        vectors[1:] = transform("L", "N", reflectors[1:, :-1], scalars, vectors[1:], work)[0]
    return values[keep], vectors.conj(), float(values[0])  # LAPACK was given the transpose
