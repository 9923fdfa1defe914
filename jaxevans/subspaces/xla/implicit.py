"""Derivatives for the result of an iteration, from the implicit function theorem.

JAX 0.10 drops custom rules from a scan once it has been differentiated in reverse, and differentiates the function's
body from then on. A body that just returned the solution would make a second derivative silently wrong. So the body
that a first derivative leaves behind is itself right to first order, and any order that a body lacks gives NaN.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Change = Callable[[Any, Any, Array, Any], Array]
"""(inputs, constants, solution, change of the inputs) -> change of the solution."""


def with_implicit_derivative(change: Change, inputs: Any, constants: Any, solution: Array) -> Array:
    """`solution`, which was found without derivatives, with derivatives of every order in `inputs`."""

    @jax.custom_jvp
    def attached(inputs: Any, constants: Any, solution: Array) -> Array:
        return solution + _not_differentiable(_displacement(inputs), order=1)

    @jax.custom_jvp
    def attached_again(inputs: Any, constants: Any, solution: Array) -> Array:
        displacement = _displacement(inputs)
        first_order = change(lax.stop_gradient(inputs), constants, solution, displacement)
        return solution + first_order + _not_differentiable(displacement, order=2)

    def rule(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        inputs, constants, _ = primals
        solution = attached_again(*primals)
        return solution, change(inputs, constants, solution, tangents[0])

    attached.defjvp(rule)
    attached_again.defjvp(rule)
    return attached(inputs, *lax.stop_gradient((constants, solution)))


def _displacement(inputs: Any) -> Any:
    """Zeros that carry the derivatives of the inputs."""
    return jax.tree.map(lambda part: part - lax.stop_gradient(part), inputs)


def _not_differentiable(displacement: Any, order: int) -> Array:
    """Zero, whose derivatives from this order on are not finite."""
    total = sum(jnp.where(part == 0, part, 0).sum() for part in jax.tree.leaves(displacement))
    return (jnp.real(total) + jnp.imag(total)) ** (order - 0.5)
