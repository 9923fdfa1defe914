"""The reference path: continuous orthogonalisation with diffrax's adaptive steps, one frequency at a time."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex

from ..support.linalg import in_serial, inverse, solve
from .balancing import balance, rescale
from .coefficients import Coefficients
from .tables import Route

MAX_STEPS = 16**4


@partial(jax.jit, static_argnums=0)
def integrate(
    reversible: bool,
    coefficients: Coefficients,
    route: Route,
    length: Array,
    rtol: Array,
    typical: Array,
    lam: Array,
    xi: Array,
    columns: Complex[Array, "batch N k"],
    growth: Complex[Array, " batch"],
) -> tuple[Complex[Array, "batch N k"], Complex[Array, " batch"], Array]:
    """Frames at x = 0, their log volumes less `growth` per unit length, and their row scales. NaN on giving up.

    Only a `reversible` call has a reverse-mode derivative, and it is slower to compile.
    """
    import diffrax

    def one(lam: Array, xi: Array, columns: Array, growth: Array) -> tuple[Array, Array, Array]:
        def oriented(distance: Array, lam: Array = lam) -> Array:
            matrix = route.sign * coefficients.matrix(route.side * distance[None], lam, xi)[0]
            return jnp.where(route.adjoint, matrix.T, matrix)

        # At a tiny lam the matrix may be nearly triangular, and balancing it would distort the scales without bound.
        scale = balance(jnp.abs(lax.stop_gradient(oriented(length / 16, jnp.abs(lam) + typical + 0j))))

        def pack(frame: Array, volume: Array) -> Array:
            state = jnp.append(frame.ravel(), volume)
            return jnp.stack([state.real, state.imag])

        def unpack(state: Array) -> tuple[Array, Array]:
            state = state[0] + 1j * state[1]
            return state[:-1].reshape(columns.shape), state[-1]

        def slope(t: Array, state: Array, _: None) -> Array:
            frame = unpack(state)[0]
            moved = rescale(oriented(-t), scale) @ frame
            inside = solve(frame.conj().T @ frame, frame.conj().T @ moved)
            return pack(moved - frame @ inside, jnp.trace(inside) - growth)

        start = columns / scale[:, None]
        triangle = in_serial(lambda part: jnp.linalg.qr(part, mode="r"))(lax.stop_gradient(start))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(slope),  # type: ignore[arg-type]
            diffrax.Dopri8(),
            -length,
            0.0,
            length * 1e-6,
            pack(start @ inverse(triangle), jnp.zeros(())),
            stepsize_controller=diffrax.PIDController(rtol=rtol / 1e4, atol=rtol / 300, dtmax=length / 32),
            adjoint=diffrax.DirectAdjoint() if reversible else diffrax.ForwardMode(),
            max_steps=MAX_STEPS,
            throw=False,
        )
        frame, volume = unpack(solution.ys[0])  # type: ignore[index]
        volume = volume + jnp.log(jnp.diag(triangle)).sum()
        return scale[:, None] * frame, jnp.where(solution.result == diffrax.RESULTS.successful, volume, jnp.nan), scale

    return jax.vmap(one)(lam, xi, columns, growth)
