"""The hot loop: carry a batch of frames across tabulated segments.

A segment costs one real matrix product shared by the batch, one small product and one Gram-Schmidt per frequency. The
batch is the last axis and real and imaginary parts are separate, because that is what XLA vectorises.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from ..support.tracing import AnyArray
from .series import Series, monomials


class Frames(NamedTuple):
    """Solutions W = (real + i imag) T, where only log det T is kept."""

    real: Float[Array, "N k batch"]
    imag: Float[Array, "N k batch"]
    log_volume: Float[Array, " batch"]


class Batch(NamedTuple):
    """What every segment needs to know about the frequencies."""

    real: Float[Array, "terms batch"]
    imag: Float[Array, "terms batch"]
    weights: Float[Array, "N 1 batch"]
    """The inner product in which frames are orthonormal."""


class Block(NamedTuple):
    tables: Float[Array, "segments entries terms"]
    live: Int[AnyArray, ""]
    """How many segments are crossed. The others only pad the block to its compiled shape."""
    scale: Float[AnyArray, " N"]
    """The natural size of each row here."""


def _orthonormalise(real: Array, imag: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Modified Gram-Schmidt. Also returns the squared volume."""
    _, k, batch = real.shape
    index = jnp.arange(k)[:, None]

    def column(carry: tuple[Array, Array, Array], j: Array) -> tuple[tuple[Array, Array, Array], None]:
        real, imag, volume = carry
        vr, vi = real[:, j, None], imag[:, j, None]
        cr, ci = (weights * (vr * real + vi * imag)).sum(0), (weights * (vr * imag - vi * real)).sum(0)
        square = cr[j]
        later, own = jnp.where(index > j, 1 / square, 0.0), jnp.where(index == j, lax.rsqrt(square), 1.0)
        cr, ci = cr * later, ci * later
        return ((real - vr * cr + vi * ci) * own, (imag - vr * ci - vi * cr) * own, volume * square), None

    return lax.scan(column, (real, imag, jnp.ones(batch)), jnp.arange(k))[0]


@partial(jax.jit, static_argnums=(0, 1))
def launch(
    series: Series,
    is_complex: bool,
    variables: Complex[Array, "batch v"],
    columns: Complex[Array, "batch N k"],
    units: Complex[Array, "batch N"],
    scale: Float[Array, " N"],
) -> tuple[Batch, Frames]:
    """Start from the frames `units * columns`, and measure each row against `|units| * scale`."""
    powers = monomials(series, variables)
    if is_complex:
        powers = jnp.concatenate([powers, 1j * powers])
    weights = jnp.abs(lax.stop_gradient(units)).T[:, None] ** -2
    start = jnp.moveaxis(units[..., None] * columns, 0, -1)
    real, imag, volume = _orthonormalise(start.real, start.imag, weights / scale[:, None, None] ** 2)
    return Batch(powers.real, powers.imag, weights), Frames(real, imag, jnp.log(volume) / 2)


@jax.jit
def advance(block: Block, batch: Batch, frames: Frames) -> Frames:
    """Cross one block of segments."""
    N = len(frames.real)
    weights = batch.weights / block.scale[:, None, None] ** 2

    def cross(table: Array, frames: Frames) -> Frames:
        pr, pi = (table @ batch.real).reshape(N, N, 1, -1), (table @ batch.imag).reshape(N, N, 1, -1)
        real = sum(pr[:, j] * frames.real[j] - pi[:, j] * frames.imag[j] for j in range(N))
        imag = sum(pr[:, j] * frames.imag[j] + pi[:, j] * frames.real[j] for j in range(N))
        real, imag, volume = _orthonormalise(real, imag, weights)  # type: ignore[arg-type]
        return Frames(real, imag, frames.log_volume + jnp.log(volume) / 2)

    def step(frames: Frames, segment: tuple[Array, Array]) -> tuple[Frames, None]:
        index, table = segment
        return lax.cond(index < block.live, cross, lambda _, frames: frames, table, frames), None

    return lax.scan(step, frames, (jnp.arange(len(block.tables)), block.tables))[0]
