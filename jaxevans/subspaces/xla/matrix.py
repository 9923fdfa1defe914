"""Arithmetic on stacks of small matrices."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Inexact

from ...support.tracing import AnyArray
from ..balancing import FLOOR, SWEEPS


def product(first: Inexact[AnyArray, "... i j"], *others: Inexact[AnyArray, "... j k"]) -> Complex[Array, "... i k"]:
    """The matrix product. On a CPU, `@` calls a library for each small matrix, which is several times slower."""
    result = jnp.asarray(first)
    for other in others:
        result = (result[..., None] * other[..., None, :, :]).sum(-2)
    return result


def conjugate_transposed(A: Complex[Array, "... i j"]) -> Complex[Array, "... j i"]:
    return A.conj().mT


def trace_of_product(A: Complex[Array, "... i j"], B: Complex[Array, "... j i"]) -> Complex[Array, "..."]:
    return (A * B.mT).sum((-1, -2))


def trace(A: Complex[Array, "... N N"]) -> Complex[Array, "..."]:
    return jnp.trace(A, axis1=-1, axis2=-2)


def norm(A: Complex[Array, "... i j"]) -> Float[Array, "..."]:
    return jnp.sqrt((A.real**2 + A.imag**2).sum((-1, -2)))


def balancing_scale(A: Complex[Array, "... N N"]) -> Float[Array, "... N"]:
    """Units in which each row of A is about as large as its column, as in ../balancing.py. It has no derivative."""
    sizes = abs(lax.stop_gradient(A))

    def sweep(_: int, scale: Array) -> Array:
        rows = (sizes * scale[..., None, :]).sum(-1) / scale
        columns = (sizes * (1 / scale)[..., None]).sum(-2) * scale
        floor = FLOOR * (rows + columns) + 1e-300
        return scale * jnp.sqrt(jnp.sqrt((rows + floor) / (columns + floor)))

    return lax.fori_loop(0, SWEEPS, sweep, jnp.ones(sizes.shape[:-1]))
