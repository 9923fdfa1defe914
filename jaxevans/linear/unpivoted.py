"""The matrix sign function of a large batch, faster on a CPU than through LAPACK.

Elimination without pivoting vectorises over the batch. A fixed unitary change of basis makes a small pivot rare, and
the caller checks every result and redoes the few that are inaccurate.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from .splitting import sign_iteration

Planes = Float[Array, "2 N N batch"]
"""Real and imaginary parts."""

TOLERANCE = 1e-13
"""The backward error up to which a result is as good as one with pivoting."""


def _invert(planes: Planes) -> Planes:
    """Gauss-Jordan elimination in place. The loop carries each step's factors, or XLA would compute them N times."""
    N = planes.shape[1]

    def factors(real: Array, imag: Array, k: Array | int) -> tuple[Array, ...]:
        own = 1.0 * (jnp.arange(N) == k)[:, None]
        square = real[k, k] ** 2 + imag[k, k] ** 2
        pr, pi, rr, ri = real[k, k] / square, -imag[k, k] / square, real[k] + own, imag[k]
        return rr * pr - ri * pi, rr * pi + ri * pr, (real[:, k] - own)[:, None], imag[:, k, None]

    def eliminate(state: tuple[Array, ...], following: Array) -> tuple[tuple[Array, ...], None]:
        real, imag, rr, ri, cr, ci = state
        real, imag = real - cr * rr + ci * ri, imag - cr * ri - ci * rr
        return (real, imag, *factors(real, imag, following)), None

    state = (planes[0], planes[1], *factors(planes[0], planes[1], 0))
    return jnp.stack(lax.scan(eliminate, state, jnp.arange(1, N + 1) % N)[0][:2])


def sign(matrices: Complex[Array, "batch N N"]) -> tuple[Array, Array]:
    random = np.random.default_rng(0).normal(size=(2, *matrices.shape[1:]))
    mix = np.linalg.qr(random[0] + 1j * random[1])[0]
    mixed = jnp.moveaxis(mix @ matrices @ mix.conj().T, 0, -1)
    planes, change = sign_iteration(
        jnp.stack([mixed.real, mixed.imag]), _invert, lambda planes: jnp.sqrt((planes**2).sum((0, 1, 2)))
    )
    return mix.conj().T @ jnp.moveaxis(planes[0] + 1j * planes[1], -1, 0) @ mix, change
