"""Plane waves that grow only in a thin cone of directions.

Such a cone leaves a long trench in the search of dispersion.py, which may follow it to a |k| where nothing grows. Or it
leaves no trace at all, if two speeds of convection turn complex in it. So two smooth functions of the direction are
minimised as well: the damping at a few fixed |k|, and the square of the difference between neighbouring speeds.
"""

from collections.abc import Callable

import numpy as np

from ..numerics.linalg import quick_eigenvalues
from ..numerics.minima import pattern_search
from .dispersion import BEYOND, MAX_WELLS, NEUTRAL, Dispersion, Waves, from_polar, leading_rates
from .glancing import DEFECTIVE

ANGLES = 24
"""Samples of each angle, over half a turn."""
ROUNDS = 16
SIZES = 5
"""So many fixed |k| span the natural wave numbers, and a factor of 10 beyond them on each side."""


def _unit_vectors(angles: np.ndarray) -> np.ndarray:
    return from_polar(np.concatenate([0 * angles[..., :1], angles], -1))


def _minima(function: Callable[[np.ndarray, np.ndarray], np.ndarray], cases: int, dim: int) -> tuple[np.ndarray, ...]:
    """The case and the direction of the lowest local minima of `function(case, direction)`."""
    axis = np.pi / ANGLES * (np.arange(-1, ANGLES + 1) + 0.4)
    case, *angles = np.meshgrid(np.arange(cases), *[axis] * (dim - 1), indexing="ij")
    grid = np.stack(angles, -1)
    values = function(case, _unit_vectors(grid))
    is_least = np.all([values < np.roll(values, shift, own) for own in range(1, dim) for shift in (-1, 1)], 0)
    # Each is ranked against the other values of its own case.
    heights = values / (abs(values).max(tuple(range(1, dim)), keepdims=True) + 1e-300)
    lowest = np.argsort(heights[is_least])[:MAX_WELLS]
    case = case[is_least][lowest]
    starts = grid[is_least][lowest]
    if len(case):
        steps = np.full(dim - 1, np.pi / ANGLES / 2)
        starts = pattern_search(lambda points: function(case[:, None], _unit_vectors(points)), starts, steps, ROUNDS)
    return case, _unit_vectors(starts)


def growing_in_cones(waves: Dispersion) -> Waves:
    """On the two end states."""
    low, high = waves.wave_numbers
    m = waves.evolving
    fixed_sizes = np.geomspace(low / 10, 10 * high, SIZES)

    def damping(case: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return -waves.rates(case % 2, fixed_sizes[case // 2, None] * direction, quickly=True).real.max(-1)

    def squared_gap(case: np.ndarray, direction: np.ndarray) -> np.ndarray:
        convection = np.einsum("...j,...jab->...ab", direction, waves.convection[case % 2][..., :m, :m])
        gaps = np.diff(np.sort(quick_eigenvalues(convection)), axis=-1)
        return ((gaps**2).real * (case[..., None] // 2 == np.arange(m - 1))).sum(-1)

    sizes = np.geomspace(low / BEYOND**2, 10 * high, 40)
    found = []
    # Where two speeds are about to turn complex, rounding splits them by far more than usual.
    for function, cases, noise in ((damping, 2 * SIZES, NEUTRAL), (squared_gap, 2 * (m - 1), DEFECTIVE)):
        case, directions = _minima(function, cases, waves.dim)
        states = (case % 2).repeat(len(sizes))
        k = (sizes[:, None] * directions[:, None]).reshape(-1, waves.dim)
        rates = waves.rates(states, k, quickly=True)
        own = Waves(states, k, leading_rates(rates))
        found.append(own.take(own.lam.real > noise * abs(rates).max(1)))
    return Waves.joined(found)
