"""The determinant of the solutions that meet at x = 0. ../native/src/pairing.hpp is the twin of this file."""

import jax.numpy as jnp
from jax import lax

from ..kernels import Columns, PerFrequency, Sizes
from ..pencil import Matrices
from .factorisations import cofactors, determinant, orthonormalised
from .matrix import balancing_scale, product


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
