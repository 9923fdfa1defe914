"""Crossing a half line by tables, and the determinant of the solutions that meet at x = 0.

The twins of this file are native/src/tables.hpp and frames.hpp.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ...support.tracing import AnyArray, largest_anywhere
from ..kernels import Columns, PerFrequency, Sizes, Square, Table
from ..pencil import Matrices
from .matrix import balancing_scale, cofactors, orthonormalised, product

LARGEST_WITH_ONE_XI = 256
"""A larger chunk is not likely to have just one."""


class Planes(NamedTuple):
    real: Float[Array, "N k batch"]
    imag: Float[Array, "N k batch"]
    log_volume: Float[Array, " batch"]


def _orthonormalised(planes: Planes, metric: Float[Array, "N 1 batch"]) -> Planes:
    """Modified Gram-Schmidt, in the inner product that weights each row by `metric`."""
    _, k, batch = planes.real.shape
    index = jnp.arange(k)[:, None]

    def column(j: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        real, imag, squared_volume = state
        own_real = real[:, j, None]
        own_imag = imag[:, j, None]
        overlap_real = (metric * (own_real * real + own_imag * imag)).sum(0)
        overlap_imag = (metric * (own_real * imag - own_imag * real)).sum(0)
        squared_length = overlap_real[j]
        later = jnp.where(index > j, 1 / squared_length, 0.0)
        factor = jnp.where(index == j, lax.rsqrt(squared_length), 1.0)
        real = (real - later * (own_real * overlap_real - own_imag * overlap_imag)) * factor
        imag = (imag - later * (own_real * overlap_imag + own_imag * overlap_real)) * factor
        return real, imag, squared_volume * squared_length

    real, imag, squared_volume = lax.fori_loop(0, k, column, (planes.real, planes.imag, jnp.ones(batch)))
    return Planes(real, imag, planes.log_volume + jnp.log(squared_volume) / 2)


def _powers(variables: Complex[Array, "v batch"], count: int) -> Complex[Array, "count v batch"]:
    return lax.scan(lambda power, _: (power * variables, power), jnp.ones_like(variables), length=count)[1]


def _series(
    exponents: np.ndarray, variables: Complex[Array, "v batch"]
) -> Callable[[Float[Array, "N*N monomials"]], Float[Array, "N*N 2*batch"]]:
    """The function that sums the series of one segment. It gives all the real parts, and then the imaginary ones."""
    powers = _powers(variables, exponents.max() + 1)
    of_lam = powers[: exponents[:, 0].max() + 1, 0]
    of_xi = powers[exponents[:, 1:], np.arange(1, len(variables))].prod(1)
    monomials = of_lam[exponents[:, 0]] * of_xi
    parts = jnp.concatenate([monomials.real, monomials.imag], 1)
    if len(variables) == 1 or variables.shape[1] > LARGEST_WITH_ONE_XI:
        return lambda coefficients: coefficients @ parts

    # Where all share xi, as in a scan, its powers are summed once. A much shorter series in lam remains.
    by_power = of_xi[:, :1] * (exponents[:, :1] == np.arange(len(of_lam)))
    shortening = jnp.concatenate([by_power.real, by_power.imag], 1)
    short_parts = jnp.block([[of_lam.real, of_lam.imag], [-of_lam.imag, of_lam.real]])
    differ = largest_anywhere(lax.stop_gradient(variables[1:] != variables[1:, :1]))
    return lambda own: lax.cond(differ, lambda: own @ parts, lambda: own @ shortening @ short_parts)


def cross_by_tables(
    table: Table, variables: Complex[AnyArray, "batch v"], columns: Columns, unit: PerFrequency
) -> tuple[Columns, Sizes]:
    batch, N, _ = columns.shape
    series = _series(np.array(table.exponents), jnp.asarray(variables).T)
    units = jnp.where(jnp.arange(N)[:, None, None] < table.split, unit, 1.0)
    metric = abs(units) ** -2

    def cross(segment: Array, planes: Planes) -> Planes:
        planes = _orthonormalised(planes, metric)
        propagators = series(jnp.asarray(table.coefficients)[segment].reshape(-1, N * N).T).reshape(N, N, 2, 1, batch)
        by_real = propagators[:, :, 0]
        by_imag = propagators[:, :, 1]
        real = sum(by_real[:, j] * planes.real[j] - by_imag[:, j] * planes.imag[j] for j in range(N))
        imag = sum(by_real[:, j] * planes.imag[j] + by_imag[:, j] * planes.real[j] for j in range(N))
        return planes._replace(real=real, imag=imag)  # type: ignore[arg-type]

    # `pair` makes the last columns orthonormal.
    start = units * jnp.moveaxis(columns, 0, -1)
    planes = lax.fori_loop(0, table.segments, cross, Planes(start.real, start.imag, jnp.zeros(batch)))
    return jnp.moveaxis((planes.real + 1j * planes.imag) / units, -1, 0), planes.log_volume


def pair(left: Columns, right: Columns, nominal: Matrices, make_orthonormal: bool) -> tuple[PerFrequency, Sizes, Sizes]:
    scale = balancing_scale(jnp.asarray(nominal.dense()[:, 0]))[..., None]
    both = jnp.concatenate([left / scale, right * scale])
    log_volumes = jnp.zeros(len(both))
    if make_orthonormal:
        both, log_volumes = orthonormalised(both)
    first, second = jnp.split(both, 2)
    products = product(first.mT, second)
    first_lengths, second_lengths = jnp.split(jnp.linalg.norm(lax.stop_gradient(both), axis=1), 2)
    of_entries = cofactors(products)
    size = (abs(lax.stop_gradient(of_entries)) * first_lengths[:, :, None] * second_lengths[:, None]).sum((1, 2))
    return _expanded(products, of_entries), log_volumes.reshape(2, -1).sum(0), size


@jax.custom_jvp
def _expanded(A: Square, of_entries: Square) -> PerFrequency:
    """The determinant from its cofactors, which spares an elimination."""
    return (A * of_entries)[:, 0].sum(-1)


@_expanded.defjvp
def _expanded_jvp(primals: tuple[Square, Square], tangents: tuple[Square, Square]) -> tuple[Array, Array]:
    return _expanded(*primals), (primals[1] * tangents[0]).sum((1, 2))
