"""What the reaction-diffusion models share: U_t = diag(diffusivities) Laplace U + g(U)."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from ..equations.system import Law, System


def flux(U: Array, p: dict) -> Array:
    return jnp.zeros((p["dim"], U.size))


def viscosity(U: Array, p: dict) -> Array:
    return jnp.eye(p["dim"])[:, :, None, None] * jnp.diag(jnp.array(p["diffusivities"]))


def reaction_diffusion(source: Law, names: Sequence[str], hyperbolic: int = 0) -> System:
    """Its params hold "dim" and "diffusivities". The first `hyperbolic` of those are 0."""
    return System(lambda U, _: U, flux, viscosity, hyperbolic, source, names)


def arrhenius(temperature: Array, activation: Array | float = 1.0) -> Array:
    """exp(-activation / temperature), and 0 where that would underflow or the temperature is not positive."""
    is_hot = temperature > activation / 700
    return jnp.where(is_hot, jnp.exp(-activation / jnp.where(is_hot, temperature, 1.0)), 0.0)
