"""Bend positive masses, as little and as smoothly as possible, until they satisfy linear equations."""

import numpy as np

from ..linalg.hermitian import Array

MAX_ITERATIONS = 40
LONGEST_STEP = 1.5  # in the logarithm of a mass that is not faint
FAINT = 1e-4
LARGEST_EXPONENT = 12.0  # no mass grows more, so that a faint one cannot run away
REDUCTION = 1e6  # a step aims to divide χ² by no more than this
TOLERANCE = 0.5  # in χ², between the masses and their linearisation


def condition(masses: Array, basis: Array, roughness: float, kernel: Array, targets: Array) -> Array:
    """Minimise |bent @ kernel - target|² + |a|² + |b|² for bent = masses × exp(basis @ a + roughness × b).

    `masses` (k, grid) and `targets` (k, equations) hold k problems, which are solved together.
    """
    # In this frame the equations are graded, so that their normal matrices lose no precision.
    frame = np.linalg.svd(kernel.T * masses.mean(axis=0), full_matrices=False)[0]
    kernel, targets = kernel @ frame, targets @ frame
    count, equations = targets.shape
    smooth = (kernel[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    rough = roughness**2 * (kernel[:, :, None] * kernel[:, None, :]).reshape(len(basis), -1)
    exponents, bent, active = np.zeros(masses.shape), masses.copy(), np.arange(count)
    for _ in range(MAX_ITERATIONS):
        current, start = bent[active], exponents[active]
        residual = targets[active] - current @ kernel
        jacobian = (current @ smooth).reshape(len(active), equations, -1)
        inflation = np.maximum((residual**2).sum(axis=1) / REDUCTION, 1)
        normal = jacobian @ jacobian.swapaxes(1, 2) + (current**2 @ rough).reshape(-1, equations, equations)
        normal += inflation[:, None, None] * np.eye(equations)
        dual = np.linalg.solve(normal, (residual + (current * start) @ kernel)[..., None])[..., 0]
        step = (dual[:, None] @ jacobian)[:, 0] @ basis.T + roughness**2 * current * (dual @ kernel.T) - start
        change = np.where(current > FAINT * current.max(axis=1, keepdims=True), np.abs(step), 0).max(axis=1)
        exponents[active] += step * (LONGEST_STEP / np.maximum(change, LONGEST_STEP))[:, None]
        bent[active] = masses[active] * np.exp(np.minimum(exponents[active], LARGEST_EXPONENT))
        surprise = (bent[active] - current * (1 + step)) @ kernel
        active = active[((surprise**2).sum(axis=1) > TOLERANCE) | (inflation > 1)]
        if len(active) == 0:
            break
    return bent
