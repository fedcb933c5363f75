"""The solvers' working form of a sum of poles."""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array, outer


@dataclass(frozen=True)
class Terms:
    """Terms a v v^† at poles x, as one least-squares solve for their amplitudes a ≥ 0 left them.

    This is not a `PoleSum`, because it belongs to one set of whitened equations: it carries their
    columns and residual for the next iteration, and several terms may share a pole.
    """

    poles: Array
    vectors: Array  # (terms, d), of unit length
    amplitudes: Array
    columns: Array  # whitened, for unit amplitude
    residual: Array

    @property
    def chi2(self) -> float:
        return float(self.residual @ self.residual)

    def __len__(self) -> int:
        return len(self.poles)

    def occupied(self) -> "Terms":
        """Those whose amplitude is not zero."""
        kept = self.amplitudes > 0
        if kept.all():
            return self
        return Terms(
            self.poles[kept], self.vectors[kept], self.amplitudes[kept], self.columns[kept], self.residual
        )

    def masses(self) -> tuple[Array, Array]:
        """The distinct poles, and the mass at each."""
        poles, owner = np.unique(self.poles, return_inverse=True)
        masses = np.zeros((len(poles), *2 * self.vectors.shape[1:]), self.vectors.dtype)
        np.add.at(masses, owner, self.amplitudes[:, None, None] * outer(self.vectors, self.vectors))
        return poles, masses
