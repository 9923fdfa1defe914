"""The units that the equations themselves suggest, so that no tolerance depends on the user's."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float

from ..subspaces.balancing import largest_rate, settled_balance
from ..support.pytrees import ByValue
from .hypotheses import is_singular
from .laws import Equations, at_ends


def power_of_two(value: float) -> float:
    """The nearest one. Multiplying by it commits no rounding error."""
    return float(np.exp2(np.round(np.log2(value))))


def state_units(equations: Equations) -> Float[np.ndarray, " n"]:
    """Comparable sizes of the components of U, up to a common factor: those in which waves couple them evenly.

    Components that no wave couples keep the user's units. So do all if a constraint makes a wave infinitely fast.
    """
    return _state_units(ByValue(equations))


@lru_cache(maxsize=8)
def _state_units(key: ByValue[Equations]) -> Float[np.ndarray, " n"]:
    ends = at_ends(key.tree)
    if is_singular(ends.A0).any():
        return np.ones(key.tree.n)
    couplings = np.abs(np.linalg.solve(ends.A0, ends.A[:, 0])).max(0)
    # A speed on the diagonal keeps a coupling that is mere rounding error from being balanced against a real one.
    return settled_balance(couplings + largest_rate(couplings) * np.eye(len(couplings)))
