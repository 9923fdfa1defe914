"""Collocation at the frequency itself, for the few frequencies of a Newton step.

A table pays for itself after a few dozen frequencies, and its derivative in a parameter after several hundred. Here one
factorisation per segment gives the value and every derivative.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Inexact

from .balancing import rescale
from .coefficients import Coefficients, sample
from .mesh import Stretch
from .nodes import gauss, interpolation
from .series import NODES, collocation_matrix
from .tables import Route

PARTS, STAGES = 3, 9
"""A segment is crossed in parts of fewer stages: as accurate, and cheaper, since a factorisation is cubic in them."""
REFINE = interpolation(gauss(NODES)[0], ((np.arange(PARTS)[:, None] + gauss(STAGES)[0]) / PARTS).ravel())


class Segments(NamedTuple):
    terms: Inexact[Array, "segments nodes t N N"]
    steps: Float[Array, " segments"]
    """Signed lengths. Segments of no length only pad the block."""
    adjoint: np.ndarray
    scale: np.ndarray


@jax.jit
def _refined(terms: Array) -> Array:
    return jnp.einsum("ba,sa...->sb...", REFINE, terms).reshape(-1, STAGES, *terms.shape[2:])


def segments(coefficients: Coefficients, route: Route, stretch: Stretch) -> Segments:
    terms = sample(coefficients, route.side * stretch.distances)
    return Segments(
        _refined(terms), route.sign * stretch.lengths.repeat(PARTS) / PARTS, np.array(route.adjoint), stretch.scale
    )  # type: ignore[arg-type]


@jax.jit
def cross(
    coefficients: Coefficients,
    block: Segments,
    live: Array,
    lam: Array,
    xi: Array,
    frames: Complex[Array, "batch N k"],
    volumes: Complex[Array, " batch"],
) -> tuple[Array, Array, Array]:
    """Carry the first `live` frames across one block. Returns them, their log volumes and their row scales."""

    def frequency(lam: Array, xi: Array, frame: Array, volume: Array) -> tuple[Array, Array, Array]:
        def oriented(terms: Array) -> Array:
            matrix = coefficients.assemble(terms, lam, xi)
            return jnp.where(block.adjoint, matrix.T, matrix)

        scale = jnp.asarray(block.scale)

        def advance(terms: Array, step: Array, frame: Array, volume: Array) -> tuple[Array, Array]:
            hA = step * rescale(jax.vmap(oriented)(terms), scale)
            slopes = jnp.linalg.solve(collocation_matrix(hA), (hA @ frame).reshape(-1, frame.shape[1]))
            frame, triangle = jnp.linalg.qr(
                frame + jnp.tensordot(gauss(STAGES)[1], slopes.reshape(STAGES, *frame.shape), 1)
            )
            return frame, volume + jnp.log(jnp.diag(triangle)).sum()

        def segment(state: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
            return lax.cond(inputs[1] != 0, advance, lambda _, __, *state: state, *inputs, *state), None

        frame, volume = lax.scan(segment, (frame / scale[:, None], volume), (block.terms, block.steps))[0]
        return scale[:, None] * frame, volume, scale

    def maybe(inputs: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        return lax.cond(inputs[0] < live, frequency, lambda _, __, f, v: (f, v, jnp.ones(len(f))), *inputs[1:])

    return lax.map(maybe, (jnp.arange(len(lam)), lam, xi, frames, volumes))
