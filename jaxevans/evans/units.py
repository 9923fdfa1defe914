"""The units in which a determinant is normalised.

They are the user's own, unless those are so extreme that rounding would spoil the bases. Natural ones then serve, which
changes the determinant by a factor without zeros.
"""

import numpy as np
from jaxtyping import Float

from ..equations.scales import power_of_two
from ..subspaces.balancing import settled_balance

WIDEST_SPREAD = 1e7
"""Between the natural units of two unknowns."""
FARTHEST_SPEED = 1e4
"""From 1, as a factor."""


def working_units(sizes: Float[np.ndarray, "N N"], always: bool) -> Float[np.ndarray, " N"] | None:
    """Units that balance a matrix whose entries have these sizes, or None if the user's will do."""
    units = settled_balance(sizes)
    return units if always or units.max() > WIDEST_SPREAD * units.min() else None


def working_speed(speeds: np.ndarray, always: bool) -> float:
    """The factor of |xi| in rho, for waves with these speeds."""
    speed = power_of_two(speeds.max(1).min())
    return speed if always or not 1 / FARTHEST_SPEED < speed < FARTHEST_SPEED else 1.0
