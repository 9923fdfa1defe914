"""u_t + (A(v) u)_x = u_xx and v_t + (u . A'(v) u / 2 + v^2 / 2)_x = v_xx, where A(v) is a rotating reflection."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..equations.system import System
from ..kinds.shock.wave import Shock
from ..support.arguments import between, scalar


def flux(U: Array, p: dict) -> Array:
    u = U[:2]
    v = U[2]
    rate = 2 * jnp.pi * p["M"]
    cos = jnp.cos(rate * v)
    sin = jnp.sin(rate * v)
    A = jnp.array([[cos, sin], [sin, -cos]])  # R diag(1, -1) R^T, where R rotates by M pi v
    dA = rate * jnp.array([[-sin, cos], [cos, sin]])
    return jnp.append(A @ u, u @ dA @ u / 2 + v**2 / 2)[None]


def designer(M: Any, gamma: Any) -> Shock:
    """A 1-D system built to have unstable shocks, U = (u1, u2, v), from v = gamma to v = -gamma.

    Args:
        M: how many times the characteristic directions turn, as v changes by 2.
        gamma: the size of the end states.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> je.models.designer(M=3.0, gamma=0.66).kind
        'lax'
    """
    gamma = between("gamma", gamma, 0)
    system = System(lambda U, _: U, flux, lambda U, _: jnp.eye(3)[None, None], names=("u1", "u2", "v"))
    return Shock(system, [0.0, 0.0, gamma], [0.0, 0.0, -gamma], params={"M": scalar("M", M)})
