"""A large block as a few dozen whitened matrix equations, and their solution as poles with factors."""

from dataclasses import dataclass, replace

import numpy as np

from ..estimation.pencil import Functions, MassEstimate, Realisation, noise_edge, realise, tolerated_widths
from ..linalg.hermitian import Array, dagger, hermitian_part
from ..noise.ensemble import Ensemble, covariance_root, ensemble_of
from ..problem.axes import Axis
from ..problem.compression import System
from ..problem.pole_sum import MatrixNoise, PoleSum, combine_factors
from ..problem.problem import Problem
from ..problem.terms import Terms
from .polishing import NEGLIGIBLE_GAIN, Linearisation, occupied, polish, weigh
from .sharpness import SHARP_BELOW, spacings

NEGLIGIBLE_SIGNAL = 0.03  # in standard deviations
SUM_RULE_WEIGHT = 100.0  # over the precision with which the data alone give the total weight
FEW_FUNCTIONS = 8  # enough for two or three poles an orbital; the cost grows as the cube
MOST_ROWS = 2400  # of the Pick matrix, whose eigenvalues then take some seconds
GOOD_CHI2 = 2.5  # for each equation; a first pencil with enough functions reaches 1 to 2
MOST_CORRECTIONS = 8
FINAL_CHI2, LEAST_GAIN = 1.5, 0.25  # corrections end below the first, or when they gain a smaller share
PRIOR_MARGIN = 10.0  # over the likeliest variance of a correction, which is known to a few decades only
# Entries of the factors, up to which they get two steps, and all that they need. A step grows as the cube.
MOST_POLISHED, MOST_CONVERGED = 500, 150
NEWTON_STEPS = 30
STATIC_WITHIN = 3.0  # noise edges, by which moving a bosonic pole to 0 may show


@dataclass(frozen=True)
class SharpShares:
    """How much lies in poles that are provably sharp."""

    weight: float
    low_energy: float  # with each pole counted as it shows at the lowest frequency


class Equations:
    """Σ kernel(x) b b^† ≈ matrices, with errors of 1. The free terms are projected out."""

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.axis, self.size = ensemble, ensemble.axis, int(ensemble.rows.shape[1])
        grid, prior, whitening = ensemble.grid, ensemble.prior, ensemble.whitening()
        kernel = whitening @ ensemble.without_free_terms(self.axis.kernel(grid).T)
        left, singular, _ = np.linalg.svd(kernel * np.sqrt(prior), full_matrices=False)
        self._reduce = left[:, : int((singular > NEGLIGIBLE_SIGNAL).sum()) + 1].T @ whitening
        self.matrices = np.tensordot(self._reduce, ensemble.without_free_terms(ensemble.rows), 1)
        self._estimate = MassEstimate.of(grid, prior, self.kernel(grid))

    def kernel(self, poles: Array) -> Array:
        """Shaped (poles, equations)."""
        return (self._reduce @ self.ensemble.without_free_terms(self.axis.kernel(poles).T)).T

    def total_weight(self) -> tuple[Array, float]:
        """What the residues add up to, and the error of each entry of that."""
        factors = self.axis.residue_factor(self.ensemble.grid)
        value = np.tensordot(factors @ self._estimate.gain, self.matrices, 1)
        return value, float(np.linalg.norm(factors @ self._estimate.uncertainty))


class Solver:
    """A first pencil, and then pencils of what that leaves over."""

    def __init__(self, equations: Equations, norm: Array | None) -> None:
        self._equations, self._axis, self._norm = equations, equations.axis, norm
        grid, self._matrices = equations.ensemble.grid, equations.matrices
        self._sum_rule_weight = SUM_RULE_WEIGHT / equations.total_weight()[1]
        if norm is not None:
            self._matrices = np.concatenate([self._matrices, self._sum_rule_weight * norm[None]])
        estimate = MassEstimate.of(grid, equations.ensemble.prior, self._kernel(grid))
        every, most = Functions.for_data(self._axis, estimate), MOST_ROWS // equations.size
        for count in sorted({min(FEW_FUNCTIONS, len(every)), min(most, len(every))}):
            self._functions = every.strongest(count, self._matrices)
            self.first = self._realise(self._functions, self._matrices, Realisation.empty(equations.size))
            if self._chi2(self._residual(self.first)) < GOOD_CHI2:
                break

    def sharp_shares(self, widest: float = np.inf) -> SharpShares:
        """Of the first pencil. `widest` limits a width over the distance from the lowest frequency."""
        poles, lengths = self.first.poles, np.linalg.norm(self.first.factors, axis=1)
        vectors = self.first.factors / np.maximum(lengths, np.finfo(float).tiny)[:, None]
        distance = np.hypot(poles, self._axis.lowest)
        limits = np.minimum(SHARP_BELOW * spacings(self._axis, poles, vectors), widest * distance)
        sharp = tolerated_widths(self._functions, self.first) < limits
        masses = np.where(self._axis.is_static(poles), 0, lengths**2)
        if not masses.any():
            return SharpShares(1.0, 1.0)
        seen = masses * np.abs(self._axis.residue_factor(poles)) / distance
        return SharpShares(float(masses @ sharp / masses.sum()), float(seen @ sharp / seen.sum()))

    def corrected(self) -> Realisation:
        """A mass estimate errs in proportion to the masses, and so errs less for a correction."""
        best, residual = self.first, self._residual(self.first)
        for _ in range(MOST_CORRECTIONS):
            trial = self._realise(self._functions.under(self._estimate_for(residual)), residual, best)
            before, after = self._chi2(residual), self._chi2(smaller := self._residual(trial))
            if after < before:
                best, residual = trial, smaller
            if after < FINAL_CHI2 or after > (1 - LEAST_GAIN) * before:
                break
        return best

    def polished(self) -> Realisation:
        """The least-squares minimum beside `corrected`, which about halves its error, where affordable."""
        found = self.corrected()
        if not 0 < found.factors.size <= MOST_POLISHED:
            return found
        system = System(self._equations.ensemble.as_problem(self._norm))
        terms = _polish(system, occupied(weigh(system, found.poles, found.factors)))
        factors = np.sqrt(terms.amplitudes)[:, None] * terms.vectors
        found = Realisation(terms.poles, factors, np.eye(len(terms)), found.acausality)
        return found if self._norm is None else _with_sum_rule(self._axis, found, self._norm)

    def _kernel(self, poles: Array) -> Array:
        kernel = self._equations.kernel(poles)
        if self._norm is None:
            return kernel
        return np.column_stack([kernel, self._sum_rule_weight * self._axis.residue_factor(poles)])

    def _residual(self, found: Realisation) -> Array:
        return self._matrices - combine_factors(self._kernel(found.poles).T, found.factors)

    def _chi2(self, residual: Array) -> float:
        return float(np.mean(np.abs(residual[: len(self._equations.matrices)]) ** 2))

    def _estimate_for(self, residual: Array) -> MassEstimate:
        """With the prior scaled down to its likeliest size for this residual."""
        grid, prior = self._functions.estimate.grid, self._functions.estimate.prior
        kernel = self._kernel(grid)
        left, singular, _ = np.linalg.svd(kernel.T * np.sqrt(prior), full_matrices=False)
        powers, scales = ((left.T @ covariance_root(residual)) ** 2).sum(axis=1), np.logspace(-24, 0, 49)
        variances = 1 + scales[:, None] * singular**2
        likeliest = scales[(powers / variances + np.log(variances)).sum(axis=1).argmin()]
        return MassEstimate.of(grid, PRIOR_MARGIN * likeliest * prior, kernel)

    def _realise(self, functions: Functions, residual: Array, known: Realisation) -> Realisation:
        found = realise(functions, residual, known)
        if self._axis.has_static:
            found = self._with_static_part(found)
        return found if self._norm is None else _with_sum_rule(self._axis, found, self._norm)

    def _with_static_part(self, found: Realisation) -> Realisation:
        change = np.linalg.norm(
            self._equations.kernel(found.poles) - self._equations.kernel(np.zeros(1)), axis=1
        )
        shown = change * np.linalg.norm(found.factors, axis=1) ** 2
        noise = noise_edge(self._equations.size) * max(found.acausality, 1)
        static = (np.abs(found.poles) < self._axis.lowest / 2) & (shown < STATIC_WITHIN * noise)
        return replace(found, poles=np.where(static, 0.0, found.poles))


def solver_for(problem: Problem) -> Solver:
    """For a block whose errors and constraints are settled."""
    norm = problem.norm
    if norm is not None and np.isrealobj(problem.components):
        norm = norm.real
    return Solver(Equations(ensemble_of(problem)), norm)


def pole_sum_of(
    found: Realisation, ensemble: Ensemble, noise: MatrixNoise
) -> tuple[PoleSum, dict[str, Array]]:
    """The poles and the free terms, back in the basis of the data."""
    sizes = hermitian_part(
        noise.mixing @ ensemble.free_terms(found.poles, found.factors) @ dagger(noise.mixing)
    )
    poles = PoleSum.sharp(found.poles, found.factors @ noise.mixing.T, ensemble.axis.boson)
    return replace(poles, noise=noise), dict(zip(ensemble.free, sizes, strict=True))


def _polish(system: System, terms: Terms) -> Terms:
    """For precise data one step reaches the minimum, and `polish` would take longest to prove it."""
    for _ in range(2):
        if len(terms) == 0:
            break
        trial = Linearisation(system, terms).step(damping=1.0)[0]
        if abs(terms.chi2 - trial.chi2) <= NEGLIGIBLE_GAIN * len(system.components):
            return terms
        if trial.chi2 < terms.chi2:
            terms = occupied(trial)
    return polish(system, terms)[0] if terms.vectors.size <= MOST_CONVERGED else terms


def _with_sum_rule(axis: Axis, found: Realisation, norm: Array) -> Realisation:
    """Restore the weight that the truncation lost where that shows least, and any rest evenly."""
    factors = _mended(axis.residue_factor(found.poles), found.factors, norm, found.freedom)
    return with_weight(axis, replace(found, factors=factors), norm)


def with_weight(axis: Axis, found: Realisation, norm: Array) -> Realisation:
    """With all terms changed alike, so that their residues add up to the norm."""
    residue = axis.residue_factor(found.poles)
    evenly = np.diag(1 / np.where(residue == 0, 1, np.abs(residue)))
    return replace(found, factors=_mended(residue, found.factors, norm, evenly))


def _mended(residue: Array, factors: Array, norm: Array, freedom: Array) -> Array:
    """Factors with Σ residue b b^† = norm, by Newton steps that are least in the inverse of `freedom`."""

    def defect_of(columns: Array) -> Array:
        return norm - (columns * residue) @ dagger(columns)

    columns = factors.T
    defect, rounding = defect_of(columns), 1e-15 * np.abs(residue) @ np.linalg.norm(factors, axis=1) ** 2
    for _ in range(NEWTON_STEPS):
        if np.linalg.norm(defect) <= rounding or not rounding:
            break
        directions = (columns * residue) @ freedom
        values, vectors = np.linalg.eigh((directions * residue) @ dagger(columns))
        sums = np.maximum(values[:, None] + values, 1e-14 * values[-1])
        step = vectors @ (dagger(vectors) @ defect @ vectors / sums) @ dagger(vectors) @ directions
        for share in 0.5 ** np.arange(8):
            if np.linalg.norm(smaller := defect_of(columns + share * step)) < np.linalg.norm(defect):
                break
        else:
            break
        columns, defect = columns + share * step, smaller
    return columns.T
