"""Crossing a half line by tables, and the determinant of the solutions that meet at x = 0.

The twins of this file are native/src/tables.hpp and frames.hpp.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ...support.tracing import AnyArray
from ..kernels import Columns, PerFrequency, Sizes, Table
from ..pencil import Matrices
from .matrix import balancing_scale, cofactors, determinant, orthonormalised, product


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


def _monomials(exponents: np.ndarray, variables: Complex[Array, "v batch"]) -> Complex[Array, "monomials batch"]:
    _, powers = lax.scan(
        lambda power, _: (power * variables, power), jnp.ones_like(variables), length=exponents.max() + 1
    )
    return powers[exponents, np.arange(len(variables))].prod(1)


def cross_by_tables(
    table: Table, variables: Complex[AnyArray, "batch v"], columns: Columns, unit: PerFrequency
) -> tuple[Columns, Sizes]:
    batch, N, _ = columns.shape
    monomials = _monomials(np.array(table.exponents), jnp.asarray(variables).T)
    units = jnp.where(jnp.arange(N)[:, None, None] < table.split, unit, 1.0)
    metric = abs(units) ** -2

    def cross(segment: Array, planes: Planes) -> Planes:
        coefficients = jnp.asarray(table.coefficients)[segment].reshape(-1, N * N).T
        by_real = (coefficients @ monomials.real).reshape(N, N, 1, batch)
        by_imag = (coefficients @ monomials.imag).reshape(N, N, 1, batch)
        real = sum(by_real[:, j] * planes.real[j] - by_imag[:, j] * planes.imag[j] for j in range(N))
        imag = sum(by_real[:, j] * planes.imag[j] + by_imag[:, j] * planes.real[j] for j in range(N))
        return _orthonormalised(planes._replace(real=real, imag=imag), metric)  # type: ignore[arg-type]

    start = units * jnp.moveaxis(columns, 0, -1)
    planes = _orthonormalised(Planes(start.real, start.imag, jnp.zeros(batch)), metric)
    planes = lax.fori_loop(0, table.segments, cross, planes)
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
    sensitivities = abs(cofactors(lax.stop_gradient(products)))
    size = (sensitivities * first_lengths[:, :, None] * second_lengths[:, None]).sum((1, 2))
    return determinant(products), log_volumes.reshape(2, -1).sum(0), size
