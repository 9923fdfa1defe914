"""A system of viscous conservation laws, as the user writes it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError, JaxEvansError
from ..support import arguments
from ..support.program import Program, trace
from ..support.tracing import is_inexact

Law = Callable[[Any, Any], Any]


class System(eqx.Module):
    """f0(U)_t + sum_j f^j(U)_xj = sum_jk (B^jk(U) U_xk)_xj.

    Args:
        conserved: f0(U, params), of shape (n,).
        flux: the f^j(U, params), of shape (d, n), with d = 1, 2 or 3.
        viscosity: the B^jk(U, params), of shape (d, d, n, n).
        hyperbolic: the number r of leading equations without viscosity. The first r rows of every B^jk are zero.
    """

    conserved: Law = eqx.field(static=True)
    flux: Law = eqx.field(static=True)
    viscosity: Law = eqx.field(static=True)
    hyperbolic: int = eqx.field(static=True)

    def __init__(self, conserved: Law, flux: Law, viscosity: Law, hyperbolic: int = 0) -> None:
        for name, function in (("conserved", conserved), ("flux", flux), ("viscosity", viscosity)):
            if not callable(function):
                raise InputError(f"{name} must be a function of (U, params), not {type(function).__name__}.")
        self.conserved, self.flux, self.viscosity = conserved, flux, viscosity
        self.hyperbolic = arguments.integer("hyperbolic", hyperbolic, 0, 99)


def bind(system: System, n: int, params: Any) -> Program:
    """The three functions with these params, as one program of U. Checks their shapes."""
    if not isinstance(system, System):
        raise InputError(f"expected a System(conserved, flux, viscosity, hyperbolic=r), not {type(system).__name__}.")
    if system.hyperbolic >= n:
        raise InputError(f"hyperbolic = {system.hyperbolic} leaves no viscous equation among the {n}. Choose r < n.")
    for leaf in jax.tree.leaves(params):
        if is_inexact(leaf):
            arguments.array("every parameter", leaf)

    def evaluate(U: jax.Array, params: Any) -> list[jax.Array]:
        return [_call(name, getattr(system, name), U, params) for name in ("conserved", "flux", "viscosity")]

    try:
        program = trace(evaluate, (np.zeros(n),), params)
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "the system's functions must be traceable by JAX: use jax.numpy rather than numpy or math, "
            f"and jnp.where rather than `if` on U. JAX said: {str(error).splitlines()[0]}"
        ) from error
    conserved, flux, viscosity = program.shapes
    if conserved != (n,):
        raise InputError(f"conserved returns shape {conserved}, but the states have {n} components: return ({n},).")
    if len(flux) != 2 or flux[1] != n or not 1 <= flux[0] <= 3:
        raise InputError(f"flux returns shape {flux}: return (d, {n}), one row for each of d = 1, 2 or 3 directions.")
    if viscosity != (flux[0], flux[0], n, n):
        raise InputError(f"viscosity returns shape {viscosity}: return (d, d, n, n) = {(flux[0], flux[0], n, n)}.")
    return program


def _call(name: str, function: Law, U: jax.Array, params: Any) -> jax.Array:
    try:
        value = jnp.asarray(function(U, params))
    except (jax.errors.JAXTypeError, JaxEvansError):
        raise
    except Exception as error:
        raise InputError(
            f"{name}(U, params) failed for a state U of shape {U.shape}: {type(error).__name__}: {error}"
        ) from error
    if jnp.iscomplexobj(value):
        raise InputError(f"{name} returns complex numbers, but the equations must be real.")
    return value.astype(float)
