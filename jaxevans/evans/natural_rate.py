"""The derivative of a wave's natural lam. D is normalised there, so its derivative in a parameter holds that one too.

On each end, take the slowest rate nu of the profile's tail, and the plane wave exp(i PHASE |nu| x). Its m rates lam are
the roots of det(A(lam) - i PHASE |nu|). The natural lam is the smaller of the two geometric means of their moduli. By
Jensen's formula, m times its logarithm is log |det| at lam = 0, less its mean on a large circle, plus a constant.
"""

import numpy as np
from jaxtyping import Float
from scipy import linalg

from ..support.tracing import AnyArray, Numbers, change_of, numbers

PHASE = np.exp(0.3j)
"""It keeps a rate from vanishing by accident, as one does where Swift-Hohenberg's waves are least damped."""
SMALLEST_RATE = 1e-6
"""In a geometric mean, relative to the largest."""
CIRCLE = 10 * np.exp(2j * np.pi * np.arange(16) / 16)
"""Relative to the largest root."""
SAME = 1e-7
"""Rates within this share of the largest of one another are one multiple rate, and those as near to 0 are 0."""
DEFECTIVE = 1e6
"""A projector with a larger norm belongs to a rate that has no derivative."""
INFINITE = 1e10
"""A root beyond this multiple of the natural lam stands for a row without a time derivative."""


def mean_size(rates: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The geometric mean of their moduli. A rate that vanishes counts as a small share of the largest."""
    sizes = abs(rates)
    return np.exp(np.log(np.maximum(sizes, SMALLEST_RATE * sizes.max())).mean(axis))


def change_of_natural_lam(limits: Float[AnyArray, "2 t N N"], scale: float) -> Numbers:
    """It is 0, with the derivative of `scale`. The limits are the terms of A at both ends."""
    plain = numbers(limits)
    gradient = np.zeros(plain.shape)
    for side, sign in enumerate((1, -1)):
        constant, of_lam = plain[side, :2]
        rate, of_rate = _slowest_rate(constant, sign)
        at_zero = constant - 1j * PHASE * rate * np.eye(len(constant))
        roots = linalg.eigvals(at_zero, -of_lam)
        sizes = abs(roots[abs(roots) < INFINITE * scale])
        if len(sizes) and abs(np.log(sizes / scale).mean()) < 1e-6:
            lam = np.append(0, sizes.max() * CIRCLE)
            shares = np.append(1, np.full(len(CIRCLE), -1 / len(CIRCLE))) * scale / len(sizes)
            inverses = shares[:, None, None] * np.linalg.inv(at_zero + lam[:, None, None] * of_lam).mT
            gradient[side, 0] = (inverses.sum(0) - 1j * PHASE * np.trace(inverses.sum(0)) * of_rate).real
            gradient[side, 1] = np.tensordot(lam, inverses, 1).real
            break
    return (gradient * change_of(limits)).sum()


def _slowest_rate(matrix: np.ndarray, sign: int) -> tuple[float, np.ndarray]:
    """The least modulus of an eigenvalue whose real part has this sign, and its gradient in the matrix."""
    rates, vectors = np.linalg.eig(matrix)
    floor = SAME * abs(rates).max()
    slowest = min(rates[sign * rates.real > floor], key=abs, default=floor)
    is_same = abs(rates - slowest) <= floor
    projector = vectors[:, is_same] @ np.linalg.pinv(vectors)[is_same]
    if not is_same.any() or abs(np.diag(projector)).max() > DEFECTIVE:
        return abs(slowest), np.zeros(matrix.shape)
    return abs(slowest), (projector.T * abs(slowest) / slowest).real / is_same.sum()
