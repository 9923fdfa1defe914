"""Taylor coefficients, in the frequency variables, of the propagator across each segment.

When A is a polynomial in the variables, the Gauss collocation equations for the propagator expand term by term. Every
term solves the same linear system, with earlier terms as its source.
"""

from functools import cache, partial
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Inexact

from ..support.linalg import inverse
from ..support.nodes import gauss, interpolation
from ..support.tracing import AnyArray, Numbers, namespace

NODES = 16
"""Gauss nodes per segment: order 32, which crosses about eleven e-foldings to rounding error."""

Exponents = tuple[tuple[int, ...], ...]


class Series(NamedTuple):
    """The monomials that are kept: those whose powers, as fractions of `degrees`, add up to at most 1."""

    degrees: tuple[int, ...]

    @property
    def exponents(self) -> np.ndarray:
        return _exponents(self.degrees)

    @property
    def outermost(self) -> np.ndarray:
        """Which monomials a series of one degree less would lack."""
        return self.exponents @ (1 / (np.array(self.degrees) - 1)) > 1 + 1e-9


@cache
def _exponents(degrees: tuple[int, ...]) -> np.ndarray:
    powers = np.array(sorted(product(*(range(degree + 1) for degree in degrees)), key=sum))
    return powers[powers @ (1 / np.array(degrees)) <= 1 + 1e-9]


def monomials(series: Series, variables: Complex[Array, "batch v"]) -> Complex[Array, "terms batch"]:
    def times(power: Array, _: None) -> tuple[Array, Array]:
        return power * variables.T, power

    _, powers = lax.scan(times, jnp.ones_like(variables.T), length=max(series.degrees) + 1)
    result = powers[series.exponents[:, 0], 0]
    for index in range(1, len(series.degrees)):
        result = result * powers[series.exponents[:, index], index]
    return result


@cache
def collocation_rows(count: int = NODES) -> np.ndarray:
    """Integrals from 0 to each Gauss node, and to 1, as weights on the values at the nodes."""
    nodes, weights = gauss(count)
    return np.vstack([interpolation(nodes, nodes, -1), weights])


def collocation_matrix(matrices: Inexact[AnyArray, "... nodes N N"]) -> Numbers:
    """I - h A (integral): it maps the slopes at the nodes to h A times the starting value."""
    *stack, count, N, _ = matrices.shape
    identity, integral = _collocation_parts(count, N)
    result = namespace(matrices).tile(matrices.reshape(*stack, -1, N), count)
    result *= -integral
    result += identity
    return result


@cache
def _collocation_parts(count: int, N: int) -> tuple[np.ndarray, np.ndarray]:
    return np.eye(count * N), np.kron(collocation_rows(count)[:-1], np.ones((N, N)))


@partial(jax.jit, static_argnums=(0, 1))
def tabulate(
    series: Series, exponents: Exponents, terms: Inexact[Array, "segments nodes t N N"], exact: Bool[Array, "N N"]
) -> Float[Array, "segments entries terms"]:
    """The table of each segment, from the terms of h A at its Gauss nodes. The first exponent must be zero.

    Where `exact` is set, the constant term is known to equal the identity matrix and is stored without rounding
    error. Complex coefficients are stored as their real parts, then their imaginary parts.
    """
    N = terms.shape[-1]
    rows = collocation_rows()
    position = {tuple(power): index for index, power in enumerate(series.exponents)}
    count = len(position)
    earlier = np.array(
        [[position.get(tuple(power - step), count) for step in np.array(exponents[1:])] for power in series.exponents]
    )

    def segment(terms: Array) -> Array:
        inverted = inverse(collocation_matrix(terms[:, 0]))
        # `respond` maps a source at the nodes to the solution at the nodes and at the far end.
        respond = (rows @ inverted.reshape(NODES, -1)).reshape((NODES + 1) * N, NODES * N)
        constant = (respond @ terms[:, 0].reshape(-1, N)).reshape(NODES + 1, N, N) + jnp.eye(N)
        constant = jnp.where(exact, jnp.eye(N), constant)

        def next_term(known: Array, index: Array) -> tuple[Array, Array]:
            sources = known[jnp.asarray(earlier)[index]]
            source = jnp.einsum("atij,tajl->ail", terms[:, 1:], sources)
            solution = (respond @ source.reshape(-1, N)).reshape(NODES + 1, N, N)
            return known.at[index].set(solution[:-1]), solution[-1]

        known = jnp.zeros((count + 1, NODES, N, N), terms.dtype).at[0].set(constant[:-1])
        _, ends = lax.scan(next_term, known, jnp.arange(1, count))
        return jnp.concatenate([constant[-1:], ends]).reshape(count, N * N).T

    blank = jnp.zeros((N * N, count), terms.dtype)  # for the segments of no length that pad a block
    table = lax.map(lambda terms: lax.cond((terms != 0).any(), segment, lambda _: blank, terms), terms)
    return jnp.concatenate([table.real, table.imag], -1) if jnp.iscomplexobj(table) else table
