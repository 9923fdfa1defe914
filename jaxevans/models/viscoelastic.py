"""a_t - b_x = 0 and b_t - DW(a)_x = (B(a) b_x)_x, with W = (|a|^2 - 1)^2 / 4 + (a1^2 + a2^2) / 2."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..equations.system import System
from ..errors import InputError
from ..kinds.shock.wave import Shock
from ..support.arguments import array, between, scalar


def stored_energy(a: Array) -> Array:
    a = jnp.append(a, 1.0)[:3]  # a3 = 1 in pure shear
    return (a @ a - 1) ** 2 / 4 + a[:2] @ a[:2] / 2


def flux(U: Array, _: None) -> Array:
    a, b = jnp.split(U, 2)
    return -jnp.append(b, jax.grad(stored_energy)(a))[None]


def viscosity(U: Array, _: None) -> Array:
    return jnp.diag(jnp.array([0, 0, 0, 1, 1, 2]) / U[2] if U.size == 6 else jnp.array([0.0, 0, 1, 1]))[None, None]


def viscoelastic(a_minus: Any, speed: Any, a_plus: Any = None, family: int | None = None) -> Shock:
    """1-D viscoelasticity, U = (a, b): compressible for a in R^3, shear for a in R^2. `a_plus` is found if left out.

    Args:
        a_minus: the strain on the left, with 3 components or 2.
        speed: the speed.
        a_plus: the strain on the right.
        family: without `a_plus`, the characteristic family, as for `Shock.from_left`.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> je.models.viscoelastic([1.0, 0.0], speed=1.8547).kind
        'lax'
    """
    a_minus = array("a_minus", a_minus)
    speed = scalar("speed", speed)
    if a_minus.shape not in ((2,), (3,)) or (a_plus is not None and array("a_plus", a_plus).shape != a_minus.shape):
        raise InputError("a_minus and a_plus need 3 components, or 2 for pure shear.")
    if a_minus.size == 3:
        between("a3", a_minus[2], 0)
    names = [f"{letter}{index + 1}" for letter in "ab" for index in range(a_minus.size)]
    system = System(lambda U, _: U, flux, viscosity, hyperbolic=a_minus.size, names=names)
    left = [*a_minus, *0 * a_minus]
    if a_plus is None:
        return Shock.from_left(system, left, speed, family=family)
    return Shock(system, left, [*a_plus, *speed * (a_minus - array("a_plus", a_plus))], speed)
