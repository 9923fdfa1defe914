"""u_t = Laplace u + y exp(-1 / u) and y_t = -beta y exp(-1 / u), for a temperature u and a solid fuel y."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, integer
from ._reaction import arrhenius, reaction_diffusion


def source(U: Array, p: dict) -> Array:
    y, u = U
    return y * arrhenius(u) * jnp.array([-p["beta"], 1.0])


def combustion(beta: Any = 1.0, dim: int = 1) -> Profile:
    """A gasless combustion front, U = (y, u), from burnt (0, 1 / beta) to cold (1, 0). Its speed is solved for.

    Args:
        beta: the fuel that is used up for a unit of heat. A large one makes the front pulsate.
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> print(f"{je.models.combustion(beta=1.0).shock.speed:.6f}")
        0.570727
    """
    beta = between("beta", beta, 0)
    p = {"beta": beta, "diffusivities": [0.0, 1.0], "dim": integer("dim", dim, 1, 3)}
    system = reaction_diffusion(source, ("y", "u"), hyperbolic=1)
    return solve_profile(Wave(system, [0.0, 1 / beta], [1.0, 0.0], params=p), free="speed")
