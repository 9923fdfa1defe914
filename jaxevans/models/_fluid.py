"""What the fluid models share. Magnetohydrodynamics is isentropic and in the plane, with U = (rho, u1, u2, h1, h2)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..equations.system import System
from ..errors import InputError
from ..support.arguments import between
from ..support.tracing import Numbers


def stress(mu: Numbers, eta: Numbers, dim: int, components: int | None = None) -> Float[Array, "d d m m"]:
    """S, such that mu (grad u + grad u^T) + eta (div u) I has the entries sum_kb S[j, k, a, b] du_b/dx_k."""
    space = np.eye(dim)
    mixed = np.eye(dim, components)
    velocity = np.eye(components or dim)
    shear = np.einsum("jk,ab->jkab", space, velocity) + np.einsum("jb,ka->jkab", mixed, mixed)
    return jnp.asarray(mu * shear + eta * np.einsum("ja,kb->jkab", mixed, mixed))


def viscosities(mu: Any, eta: Any) -> dict[str, Numbers]:
    """Checked coefficients of the stress. By default there is no bulk viscosity."""
    mu = between("mu", mu, 0)
    return {"mu": mu, "eta": -2 * mu / 3 if eta is None else between("eta", eta, -2 * mu)}


def velocity_names(dim: int) -> list[str]:
    return ["u"] if dim == 1 else [f"u{direction + 1}" for direction in range(dim)]


def require_one_strength(u_plus: Any, mach: Any) -> None:
    if (u_plus is None) == (mach is None):
        raise InputError("give the strength of the shock once: either u_plus, the velocity behind it, or mach.")
    if isinstance(u_plus, int | float) and u_plus > 1:
        raise InputError(
            f"u_plus = {u_plus:g} is out of range: it is below 1. For a Mach number, write mach={u_plus:g}."
        )


def pressure_constant(u_plus: Numbers, gamma: Numbers) -> Numbers:
    """The a in p = a rho^gamma for which a gas shock from rho = u = 1 to u = u_plus stands still."""
    return u_plus**gamma * (1 - u_plus) / (1 - u_plus**gamma)


def conserved(U: Array, p: dict) -> Array:
    return U.at[1:3].multiply(U[0])


def flux(U: Array, p: dict) -> Array:
    rho = U[0]
    u = U[1:3]
    h = U[3:]
    pressure = p["a"] * rho ** p["gamma"] + h @ h / 2
    momentum = rho * jnp.outer(u, u) + pressure * jnp.eye(2) - jnp.outer(h, h)
    induction = (jnp.outer(u, h) - jnp.outer(h, u)).at[:, 0].add(h)
    return jnp.column_stack([rho * u, momentum, induction])


def viscosity(U: Array, p: dict) -> Array:
    B = jnp.zeros((2, 2, 5, 5)).at[..., 1:3, 1:3].set(stress(p["mu"], p["eta"], 2))
    return B.at[..., 3:, 3:].set(p["nu"] * jnp.eye(2)[:, :, None, None] * jnp.eye(2))


PLANAR_MHD = System(conserved, flux, viscosity, hyperbolic=1, names=("rho", "u1", "u2", "h1", "h2"))
