"""u_t + (u^2 / 2)_x = Laplace u."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..equations.system import System
from ..kinds.shock.wave import Shock
from ..support.arguments import integer, scalar


def flux(U: Array, dim: int) -> Array:
    return jnp.zeros((dim, 1)).at[0].set(U**2 / 2)


def viscosity(U: Array, dim: int) -> Array:
    return jnp.eye(dim)[:, :, None, None]


def burgers(left: Any = 1.0, right: Any = -1.0, dim: int = 1) -> Shock:
    """Burgers' equation, U = (u,). The shock moves at the mean of its end states.

    Args:
        left: the state at minus infinity.
        right: the state at plus infinity.
        dim: the number of space dimensions.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> print(je.models.burgers(3.0, 1.0).speed)
        2.0
    """
    left = scalar("left", left)
    right = scalar("right", right)
    system = System(lambda U, _: U, flux, viscosity, names=["u"])
    return Shock(system, left, right, (left + right) / 2, integer("dim", dim, 1, 3))
