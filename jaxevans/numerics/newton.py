"""The loop of Newton's method, from many starts at once. The caller brings the step, and the test of convergence.

It serves small problems in NumPy. For the zeros of an Evans function there is zeros/newton.py.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact


class Iterates(NamedTuple):
    points: Inexact[np.ndarray, "starts ..."]
    """One that has lost its way is NaN."""
    has_converged: Bool[np.ndarray, " starts"]


def iterate(step: Callable[[np.ndarray], Iterates], starts: np.ndarray, most_steps: int) -> Iterates:
    """The last point from each start. `step` gets those that have neither converged nor lost their way."""
    points = starts.copy()
    has_converged = np.zeros(len(points), bool)
    active = np.arange(len(points))
    for _ in range(most_steps):
        if not len(active):
            break
        points[active], has_converged[active] = step(points[active])
        is_lost = np.isnan(points[active]).reshape(len(active), -1).any(1)
        active = active[~has_converged[active] & ~is_lost]
    return Iterates(points, has_converged)
