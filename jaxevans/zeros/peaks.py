"""How the place z at which a zero lam(z; p) has its largest real part moves with a parameter p.

The gradient g = d Re lam / dz vanishes there for every p. So, with the Hessian H = dg / dz,

    dz / dp = -H^-1 dg / dp.

Both g and H are differences of zeros around the peak. Those carry their derivatives in p, and so g does too.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..errors import JaxEvansError
from ..support.tracing import Numbers, numbers

STEPS = 0.02 / 4.0 ** np.arange(8)
"""Relative to the size of z. The longest that resolves the peak is taken, since it magnifies errors least."""
AGREEMENT = 2e-3
"""Of the Hessians from a step and from half of it. Extrapolation then leaves about the square of this."""


class PeakMotion(NamedTuple):
    shift: Numbers
    """Of the peak. It is 0, with the derivative dz / dp."""
    slopes: np.ndarray
    """d lam / dz."""


def _stencil(count: int) -> np.ndarray:
    """Steps along each axis, and then along the diagonal of each pair of axes."""
    axes = np.eye(count)
    diagonals = [first + second for first, second in combinations(axes, 2)]
    return np.array([*axes, *diagonals])


def _hessian(bends: np.ndarray, count: int) -> np.ndarray:
    """From the second differences along the `_stencil`."""
    hessian = np.diag(bends[:count])
    for (i, j), bend in zip(combinations(range(count), 2), bends[count:]):
        hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
    return hessian


def peak_motion(zeros_at: Callable[[np.ndarray], Numbers], zero: complex, sizes: np.ndarray) -> PeakMotion | None:
    """None if there is no smooth and isolated peak.

    `zeros_at` takes rows of offsets from the peak, where the zero is `zero`. The components of z have these `sizes`.
    """
    count = len(sizes)
    stencil = _stencil(count)
    for step in STEPS:
        offsets = np.concatenate([share * step * stencil * sizes for share in (1, -1, 0.5, -0.5)])
        try:
            ahead, behind, half_ahead, half_behind = zeros_at(offsets).reshape(4, -1)
        except JaxEvansError:
            continue
        coarse = _hessian(numbers(ahead + behind - 2 * zero).real / step**2, count)
        fine = _hessian(numbers(half_ahead + half_behind - 2 * zero).real / (step / 2) ** 2, count)
        hessian = (4 * fine - coarse) / 3
        if not abs(fine - coarse).max() < AGREEMENT * -np.linalg.eigvalsh(hessian).max():
            continue
        slopes = (8 * (half_ahead - half_behind) - (ahead - behind))[:count] / (6 * step)
        shift = -np.linalg.inv(hessian) @ slopes.real
        if abs(numbers(shift)).max() > step:
            return None
        return PeakMotion(sizes * (shift - numbers(shift)), numbers(slopes) / sizes)
    return None
