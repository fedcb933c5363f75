"""A large block as a few dozen whitened matrix equations, and their solution as poles with factors."""

from dataclasses import dataclass, replace

import numpy as np

from ..estimation.pencil import Functions, MassEstimate, Realisation, noise_edge, realise, resolving_power
from ..linalg.hermitian import Array, dagger, hermitian_part
from ..noise.ensemble import Ensemble, covariance_root
from ..problem.axes import Axis
from ..problem.compression import NEGLIGIBLE_SIGNAL, System
from ..problem.pole_sum import MatrixNoise, PoleSum, combine_factors
from ..problem.problem import SUM_RULE_WEIGHT
from ..projection.sum_rule import mend_factors
from .polishing import MAX_STEPS, best_amplitudes, polish
from .sharpness import SHARP_BELOW, spacings

FEW_FUNCTIONS = 8  # The first try uses this many functions, which suffice for two or three poles per orbital.
MOST_ROWS = 2400  # The eigenvalues of a Pick matrix with this many rows take some seconds.
GOOD_CHI2 = 2.5  # A first pencil with enough functions reaches a χ² of 1 to 2 per equation.
MOST_CORRECTIONS = 8
LEAST_GAIN = 0.25  # A correction that lowers χ² by a smaller share is the last one.
# The size of a correction is poorly known, so its prior is wider than the likeliest by this factor.
PRIOR_MARGIN = 10.0
# A least-squares step costs the cube of the number of entries in the factors. Up to the first number of
# entries they get two steps, and up to the second as many as they need.
MOST_POLISHED, MOST_CONVERGED = 500, 150
# A bosonic pole is static if moving it to 0 changes the data by less than this times the noise.
STATIC_WITHIN = 3.0


@dataclass(frozen=True)
class SharpShares:
    """How much lies in poles that are provably sharp."""

    weight: float
    low_energy: float  # Here each pole counts with its contribution at the lowest frequency.
    gap: float = 0.0  # the distance of the nearest poles from ω = 0, in lowest frequencies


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
    """Finds poles by a first pencil, and improves them by pencils of the residual."""

    def __init__(self, equations: Equations, norm: Array | None) -> None:
        self._equations, self._axis, self._norm = equations, equations.axis, norm
        grid, self._matrices = equations.ensemble.grid, equations.matrices
        if norm is not None:
            self._sum_rule_weight = SUM_RULE_WEIGHT / equations.total_weight()[1]
            self._matrices = np.concatenate([self._matrices, self._sum_rule_weight * norm[None]])
        estimate = MassEstimate.of(grid, equations.ensemble.prior, self._kernel(grid))
        every, most = Functions.for_data(self._axis, estimate), MOST_ROWS // equations.size
        for count in sorted({min(FEW_FUNCTIONS, len(every)), min(most, len(every))}):
            self._functions = every.strongest(count, self._matrices)
            self.first = self._realise(self._functions, self._matrices, Realisation.empty(equations.size))
            if self._chi2(self._residual(self.first)) < GOOD_CHI2:
                break

    def sharp_shares(self, widest: float = np.inf) -> SharpShares:
        """How much of the first pencil's weight is sharp.

        The width of a sharp pole must also be below `widest` times its distance from the lowest frequency.
        """
        poles, lengths = self.first.poles, np.linalg.norm(self.first.factors, axis=1)
        vectors = self.first.factors / np.maximum(lengths, np.finfo(float).tiny)[:, None]
        distance = np.hypot(poles, self._axis.lowest)
        limits = np.minimum(SHARP_BELOW * spacings(self._axis, poles, vectors), widest * distance)
        sharp = resolving_power(self._functions, self.first) * limits > 1
        masses = np.where(self._axis.is_static(poles), 0, lengths**2)
        if not masses.any():
            return SharpShares(1.0, 1.0)
        seen = masses * np.abs(self._axis.residue_factor(poles)) / distance
        gap = np.sqrt(seen.sum() / (seen @ distance**-2)) / self._axis.lowest
        return SharpShares(float(masses @ sharp / masses.sum()), float(seen @ sharp / seen.sum()), float(gap))

    def corrected(self) -> Realisation:
        """Improve the first pencil by fitting its residual.

        The error of a mass estimate is proportional to the masses, so it is smaller for a correction.
        """
        best, residual = self.first, self._residual(self.first)
        for _ in range(MOST_CORRECTIONS):
            trial = self._realise(self._functions.under(self._estimate_for(residual)), residual, best)
            before, after = self._chi2(residual), self._chi2(smaller := self._residual(trial))
            if after < before:
                best, residual = trial, smaller
            if after > (1 - LEAST_GAIN) * before:
                break
        return best

    def polished(self) -> Realisation:
        """Refine `corrected` by least squares if that is affordable, which about halves its error."""
        found = self.corrected()
        if not 0 < found.factors.size <= MOST_POLISHED:
            return found
        system = System(self._equations.ensemble.as_problem(self._norm))
        steps = MAX_STEPS if found.factors.size <= MOST_CONVERGED else 2
        terms = polish(system, best_amplitudes(system, found.poles, found.factors), steps)[0]
        factors = np.sqrt(terms.amplitudes)[:, None] * terms.vectors
        found = Realisation(terms.poles, factors, np.eye(len(terms)), found.acausality)
        return found if self._norm is None else with_weight(self._axis, found, self._norm)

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
        """The mass estimate whose prior is scaled down to the likeliest size for this residual."""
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
        if self._norm is None:
            return found
        # Restore the missing weight where the data notice it least, and spread what remains evenly.
        factors = mend_factors(
            self._axis.residue_factor(found.poles), found.factors, self._norm, found.freedom
        )
        return with_weight(self._axis, replace(found, factors=factors), self._norm)

    def _with_static_part(self, found: Realisation) -> Realisation:
        """Move those bosonic poles to 0 that the data cannot tell from a static part."""
        change = np.linalg.norm(
            self._equations.kernel(found.poles) - self._equations.kernel(np.zeros(1)), axis=1
        )
        shown = change * np.linalg.norm(found.factors, axis=1) ** 2
        noise = noise_edge(self._equations.size) * max(found.acausality, 1)
        static = (np.abs(found.poles) < self._axis.lowest / 2) & (shown < STATIC_WITHIN * noise)
        return replace(found, poles=np.where(static, 0.0, found.poles))


def pole_sum_of(
    found: Realisation, ensemble: Ensemble, noise: MatrixNoise
) -> tuple[PoleSum, dict[str, Array]]:
    """The poles and the free terms, back in the basis of the data."""
    sizes = hermitian_part(
        noise.mixing @ ensemble.free_terms(found.poles, found.factors) @ dagger(noise.mixing)
    )
    poles = PoleSum.sharp(found.poles, found.factors @ noise.mixing.T, ensemble.axis.boson)
    return replace(poles, noise=noise), dict(zip(ensemble.free, sizes, strict=True))


def with_weight(axis: Axis, found: Realisation, norm: Array) -> Realisation:
    """Change all terms alike, so that their residues add up to the norm."""
    return replace(found, factors=mend_factors(axis.residue_factor(found.poles), found.factors, norm))
