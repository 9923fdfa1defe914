"""u_t = Laplace u - u v^2 + (1 - u) / g and v_t = Laplace v + (u v^2 - v) / g."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, integer
from ..support.tracing import numbers
from ._reaction import reaction_diffusion


def source(U: Array, p: dict) -> Array:
    u, v = U
    return jnp.array([-u * v**2 + (1 - u) / p["g"], (u * v**2 - v) / p["g"]])


def gray_scott(g: Any = 1 / 9, dim: int = 1) -> Profile:
    """A standing pulse of the Gray-Scott reaction, U = (u, v), for g below 2/9.

    Args:
        g: the ratio of the rates.
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> je.models.gray_scott().shock.kind
        'pulse'
    """
    p = {"g": between("g", g, 0, 2 / 9), "diffusivities": [1.0, 1.0], "dim": integer("dim", dim, 1, 3)}
    g = numbers(p["g"])

    def closed_form(x: np.ndarray) -> np.ndarray:
        v = 3 / (1 + np.sqrt(1 - 9 * g / 2) * np.cosh(x / np.sqrt(g)))
        return np.array([1 - g * v, v])

    return solve_profile(Wave(reaction_diffusion(source, ("u", "v")), [1.0, 0.0], [1.0, 0.0], params=p), closed_form)
