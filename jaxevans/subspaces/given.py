"""A matrix function that a user has written, and what can be learnt about it by sampling."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..errors import InputError, JaxEvansError
from ..support.program import Program, trace
from ..support.tracing import Numbers, array_module, detach, eagerly, frozen, in_blocks
from ..support.user_errors import explained
from .balancing import balance, rescale
from .pencil import Samples
from .survey import Coefficients

MAX_DEGREE = 6
BLOCK = 1024
"""Pairs of x and lam in each compiled call of the user's function."""
POSITIONS = 512
UNSETTLED = 1e-4
"""The largest change of A over the outer twentieth of the span, relative to its size."""
ROOTS = np.exp(2j * np.pi * np.arange(MAX_DEGREE + 1) / (MAX_DEGREE + 1))
CHECKS = np.array([1.3 + 0.7j, 1.3 - 0.7j, 0.0137 + 0.021j, 9.3 - 5.1j, 83 + 59j])
"""Generic points. The first two are conjugate."""


class Given(Coefficients):
    program: Program
    center: Float[Array, ""]
    """The user's x at which the two half lines meet."""
    span: Float[Array, " 2"]
    """Measured from the center. The matrix is taken as constant beyond it."""
    unsettled: Float[Array, ""]
    """The larger of its changes over the outer twentieths of the span, relative to its size."""
    degree: int | None = eqx.field(static=True)
    """In lam, or None if the matrix is no polynomial."""
    is_real: bool = eqx.field(static=True)

    def at(self, x: Numbers, lam: Numbers) -> Numbers:
        """The matrix at an x and a lam that broadcast."""
        return self._call(_matrices, x, lam)

    def slope_at(self, x: Numbers, lam: Numbers) -> Numbers:
        """Its derivative in lam."""
        return self._call(_slopes, x, lam)

    def _call(self, compiled: Callable[..., Array], x: Numbers, lam: Numbers) -> Numbers:
        xp = array_module(self, x, lam)
        x, lam = xp.broadcast_arrays(self.center + xp.clip(x, self.span[0], self.span[1]), lam + 0j)
        matrices = in_blocks(compiled, BLOCK, self.program, x.ravel(), lam.ravel())
        return matrices.reshape(*x.shape, *matrices.shape[1:])

    def samples(self, x: Numbers) -> Samples:
        return x if self.degree is None else super().samples(x)

    def terms(self, x: Numbers) -> Numbers:
        if self.degree is None:
            return self.at(x[:, None], CHECKS[:1])
        roots = np.exp(2j * np.pi * np.arange(self.degree + 1) / (self.degree + 1))
        values = self.at(x[:, None], roots)
        xp = array_module(values)
        terms = xp.einsum("ta,maij->mtij", np.linalg.inv(np.vander(roots, increasing=True)), values)
        # A large lam would magnify the rounding error of a term that is really zero.
        is_noise = abs(terms) < 2e-15 * abs(values).max(1, keepdims=True)
        terms = terms - frozen(xp.where(is_noise, terms, 0))
        return terms.real if self.is_real else terms


@jax.jit
def _matrices(program: Program, x: Array, lam: Array) -> Array:
    return jax.vmap(program)(x, lam)[0]


@jax.jit
def _slopes(program: Program, x: Array, lam: Array) -> Array:
    return jax.jvp(lambda lam: _matrices(program, x, lam), (lam,), (jnp.ones_like(lam),))[1]


@jax.jit
def _probe(program: Program, x: Array) -> tuple[Array, Array, Array]:
    """The matrix, and its derivatives along the real and the imaginary direction, at ROOTS and CHECKS."""

    def one(x: Array, lam: Array) -> tuple[Array, Array, Array]:
        value, change = jax.linearize(lambda lam: program(x, lam)[0], lam)
        return value, change(1 + 0 * lam), change(1j + 0 * lam)

    return jax.vmap(jax.vmap(one, (0, None)), (None, 0))(x, jnp.append(ROOTS, CHECKS))


def _record(matrix: Callable[..., Any]) -> Program:
    if not callable(matrix):
        raise InputError(f"matrix must be a function of (x, lam), not {type(matrix).__name__}.")
    try:
        program = trace(
            lambda x, lam, _: jnp.asarray(matrix(x, lam)).astype(complex), (np.zeros(()), np.zeros((), complex))
        )
    except JaxEvansError:
        raise
    except Exception as error:
        raise explained(error, "matrix(x, lam)") from error
    shape = program.shapes[0]
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"matrix(x, lam) is not square: it has shape {shape}. Return an N by N matrix.")
    return program


def examine(matrix: Callable[..., Any], low: float, high: float) -> Given:
    """Check that the matrix is finite, analytic in lam and settled at both ends; and find its degree."""
    program, x = _record(matrix), np.linspace(low, high, POSITIONS)
    with eagerly():
        probed = [np.asarray(part) for part in _probe(detach(program), x)]
    on_roots, (values, real, imag) = probed[0][: len(ROOTS)], (part[len(ROOTS) :] for part in probed)
    if not np.isfinite(values[:3]).all():
        place = x[np.argmin(np.isfinite(values[:3]).all((0, 2, 3)))]
        raise InputError(
            f"matrix(x, lam) is NaN or infinite at x = {place:.4g}. Look for an overflow or a division by zero."
        )
    sizes = abs(values).max((1, 2, 3), keepdims=True)
    if (abs(imag - 1j * real) > 1e-9 * (sizes + abs(real))).any():
        raise InputError("matrix(x, lam) is not analytic in lam. It must not use abs, conj, real or imag of lam.")
    scaled = rescale(values[0], balance(abs(values[0]).max(0)))
    unsettled = 0.0
    for name, outer in (("left", scaled[: POSITIONS // 20]), ("right", scaled[: -POSITIONS // 20 : -1])):
        change = abs(outer - outer[0]).max() / (abs(scaled).max() + 1e-300)
        unsettled = max(unsettled, change)
        if change > UNSETTLED:
            raise InputError(
                f"the matrix has not settled at the {name} end of the span: it still changes by {change:.1e} of its "
                "size over the last twentieth. Widen the span."
            )
    with np.errstate(all="ignore"):
        terms = np.fft.fft(on_roots, axis=0) / len(ROOTS)
        degree = int(np.flatnonzero(abs(terms).max((1, 2, 3)) > 1e-14 * abs(terms).max()).max(initial=1))
        fit = np.tensordot(np.vander(CHECKS, degree + 1, increasing=True), terms[: degree + 1], 1)
        polynomial = bool((abs(fit - values) <= 1e-11 * sizes).all())
    is_real = bool(abs(values[0] - values[1].conj()).max() <= 1e-14 * sizes[0].max())
    # The halves meet where the matrix varies, since an eigenfunction is tiny far from there.
    variation = np.cumsum(abs(np.diff(scaled, axis=0)).max((1, 2)) + 1e-300)
    first, middle, last = x[np.searchsorted(variation, np.array([0.1, 0.5, 0.9]) * variation[-1]) + np.array([0, 0, 1])]
    center = 0.0 if low < first <= 0 <= last < high else float(np.clip(middle, x[1], x[-2]))
    span = np.array([low, high]) - center
    return Given(program, np.array(center), span, np.array(unsettled), degree if polynomial else None, is_real)  # type: ignore[arg-type]
