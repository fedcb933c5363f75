"""How far the result of any method lies from the data, in units of their errors."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import FitWarning, InputError
from ..fitting.batches import fit_blocks
from ..inputs.options import Options
from ..inputs.validation import make_samples
from ..numerics.linalg.hermitian import Array
from ..results.access import record_of
from ..results.containers import by_block
from ..results.fit import Fit
from ..sampled import BlockName, Blocks, Sampled

MISFIT_POINTS = 60  # few, because other packages evaluate one point at a time


class Misfit:
    """One measure for all methods. The errors are those of our own fit, which follow any that were stated."""

    def __init__(self, blocks: Blocks[Sampled], options: Options) -> None:
        self._blocks, self._options = blocks, options
        self._reference: dict[BlockName, Any] = {}

    def of(self, functions: dict[BlockName, Any], is_reference: bool) -> float | None:
        """The root mean square over the diagonal entries. Other packages give values only at frequencies."""
        if is_reference:
            self._reference = functions
        if not self._reference:
            with warnings.catch_warnings(), suppress(InputError):  # Another method may take what we refuse.
                warnings.simplefilter("ignore", FitWarning)
                self._reference = dict(by_block(fit_blocks(self._blocks, self._options)).items)
        if not self._reference:
            return None
        ratios = []
        for name, function in functions.items():
            points, _, errors = self._reference[name].residuals()
            if record_of(self._reference[name]).diagonal.axis.domain == "frequency":
                # Points spread evenly in the logarithm keep the tail from outvoting the low frequencies.
                chosen = np.unique(np.geomspace(1, len(points), MISFIT_POINTS).round().astype(int)) - 1
                points, errors = points[chosen], errors[chosen]
            elif not isinstance(function, Fit):
                return None
            residuals = self._residuals(function, self._blocks.items[name], points)
            ratios.append(np.abs(residuals[errors > 0]) / errors[errors > 0])
        pooled = np.concatenate(ratios)
        return float(np.sqrt(np.mean(pooled**2))) if pooled.size else None

    def _residuals(self, function: Any, sampled: Sampled, points: Array) -> Array:
        if isinstance(function, Fit):  # which knows of a linear term that it has left out
            own, residuals, _ = function.residuals()
            return residuals[_places(own, points)]
        kept = Options(diagonal=True, max_frequency=self._options.max_frequency)
        samples = make_samples(sampled.axis, sampled.data, kept)
        return _diagonal(samples.data[_places(samples.axis.points, points)]) - _diagonal(
            function(1j * points)
        )


def _places(ascending: Array, points: Array) -> Array:
    return np.minimum(np.searchsorted(ascending, points), len(ascending) - 1)


def _diagonal(values: Array) -> Array:
    return np.einsum("nii->ni", values) if values.ndim == 3 else values.reshape(len(values), -1)
