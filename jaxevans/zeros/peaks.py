"""The place z at which a zero lam(z; p) has its largest real part: where it lies along xi, and how it moves with p.

The gradient g = d Re lam / dz vanishes there for every p. So, with the Hessian H = dg / dz,

    dz / dp = -H^-1 dg / dp.

Both g and H are differences of zeros around the peak. Those carry their derivatives in p, and so g does too.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import JaxEvansError
from ..evans.analytic import Analytic
from ..support.tracing import Numbers, numbers
from .newton import attempt

SAMPLES = 7
"""Of |xi| in each round of a search. They cut its interval into eight parts, of which the next round keeps two."""
STEPS = 0.02 / 4.0 ** np.arange(8)
"""Relative to the size of z. The longest that resolves the peak is taken, since it magnifies errors least."""
AGREEMENT = 2e-3
"""Of the Hessians from a step and from half of it. Extrapolation then leaves about the square of this."""


class PeakAlongXi(NamedTuple):
    size: float
    """Of xi, in the units of the search."""
    lam: complex
    """A close guess for the zero there."""


def peak_along_xi(
    problems: Sequence[Analytic],
    xi_at: Callable[[np.ndarray], np.ndarray],
    guess_at: Callable[[np.ndarray], np.ndarray],
    interval: tuple[float, float],
    newton_steps: int,
    overshoot: float = 0.0,
) -> PeakAlongXi | None:
    """Where one zero grows fastest, in an interval of sizes of xi. None if Newton's method loses the zero.

    Each of the problems serves one round, which samples the interval and narrows it to the neighbours of the fastest
    sample. A parabola through those three gives the next guesses, and in the end the peak.

    `xi_at` turns sizes into rows of xi, and `guess_at` into the first guesses. If the growth still rises at an end of
    the interval, the parabola is followed beyond it by at most the share `overshoot`.
    """
    low, high = interval
    for problem in problems:
        grid = np.linspace(low, high, SAMPLES + 2)
        sizes = grid[1:-1]
        zeros, _ = attempt(problem, guess_at(sizes), xi_at(sizes), newton_steps)
        found = np.flatnonzero(np.isfinite(zeros))
        if not len(found):
            return None
        best = int(np.nanargmax(zeros.real))
        low, fastest, high = grid[best : best + 3]
        nearest = found[np.argsort(abs(found - best))[:3]]
        parabola = Polynomial.fit(sizes[nearest], zeros[nearest], len(nearest) - 1, domain=(low, high))
        guess_at = parabola

    # The coefficients belong to a variable that runs from -1 at `low` to 1 at `high`.
    size = fastest
    if len(nearest) == 3 and parabola.coef[2].real < 0:
        _, slope, bend = parabola.coef.real
        top = fastest - (high - fastest) * slope / (2 * bend)
        size = np.clip(top, (1 - overshoot) * low, (1 + overshoot) * high)
    return PeakAlongXi(float(size), complex(parabola(size)))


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
