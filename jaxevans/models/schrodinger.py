"""i psi_t + Laplace psi + |psi|^(2 sigma) psi = 0, for psi = (u + i v) exp(i t), in which the soliton stands still."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..equations.system import System
from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, integer
from ..support.tracing import numbers


def flux(U: Array, p: dict) -> Array:
    return jnp.zeros((p["dim"], 2))


def viscosity(U: Array, p: dict) -> Array:
    return jnp.eye(p["dim"])[:, :, None, None] * jnp.array([[0.0, -1.0], [1.0, 0.0]])


def source(U: Array, p: dict) -> Array:
    u, v = U
    intensity = u**2 + v**2 + 1e-200  # a power of exactly 0 would have no derivative
    return (1 - intensity ** p["sigma"]) * jnp.array([v, -u])


def schrodinger(sigma: Any = 1.0, dim: int = 1) -> Profile:
    """The soliton of the nonlinear Schrödinger equation, U = (u, v). The cubic equation has sigma = 1.

    Args:
        sigma: the power of the nonlinearity, at least 1/2.
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> je.models.schrodinger().symmetries  # translation and phase
        2
    """
    p = {"sigma": between("sigma", sigma, 0.5, closed=True), "dim": integer("dim", dim, 1, 3)}
    sigma = numbers(p["sigma"])

    def soliton(x: np.ndarray) -> np.ndarray:
        return np.array([((sigma + 1) / np.cosh(sigma * x) ** 2) ** (0.5 / sigma), 0 * x])

    system = System(lambda U, _: U, flux, viscosity, source=source, names=("u", "v"))
    return solve_profile(Wave(system, [0.0, 0.0], [0.0, 0.0], params=p), soliton)
