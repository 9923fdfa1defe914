"""a_t = delta Laplace a - a b^2 and b_t = Laplace b + a b^2."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, integer
from ._reaction import reaction_diffusion


def source(U: Array, p: dict) -> Array:
    a, b = U
    return a * b**2 * jnp.array([-1.0, 1.0])


def autocatalysis(delta: Any = 5.0, dim: int = 2) -> Profile:
    """Cubic autocatalysis, U = (a, b): the front from (0, 1) to (1, 0) that decays exponentially, with its speed.

    Args:
        delta: the diffusivity of the reactant a, relative to that of the catalyst b.
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> print(f"{je.models.autocatalysis(delta=1.0).shock.speed:.6f}")
        0.707107
    """
    p = {"diffusivities": [between("delta", delta, 0), 1.0], "dim": integer("dim", dim, 1, 3)}
    return solve_profile(Wave(reaction_diffusion(source, ("a", "b")), [0.0, 1.0], [1.0, 0.0], params=p), free="speed")
