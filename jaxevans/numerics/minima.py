"""Local minima of a function of a few variables, from many starts at once."""

from collections.abc import Callable
from itertools import product

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "starts variables"]


def pattern_search(
    function: Callable[[np.ndarray], np.ndarray], starts: Points, step: Float[np.ndarray, "... variables"], rounds: int
) -> Points:
    """Each point moves to the lowest of its neighbours on a grid, or halves that grid if there is none lower.

    `function` takes points of shape (starts, neighbours, variables). SciPy's minimisers take one start at a time, which
    costs far more than evaluating these small batches.
    """
    offsets = np.array(list(product((0, -1, 1), repeat=starts.shape[1])))
    points = starts
    steps = np.ones((len(starts), 1)) * step
    for _ in range(rounds):
        trials = points[:, None] + steps[:, None] * offsets
        lowest = np.argmin(function(trials), 1)
        points = trials[np.arange(len(points)), lowest]
        steps = np.where(lowest[:, None] == 0, steps / 2, steps)
    return points
