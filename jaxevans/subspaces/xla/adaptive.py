"""The independent check: continuous orthogonalisation with diffrax's explicit, adaptive steps.

With an orthonormal frame Q and H = Q^* A Q, it solves Q' = A Q - Q H and (log volume)' = tr H. It evaluates A wherever
it steps, so it does not rely on the survey either. Its cost grows with the size of A.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics.nodes import lobatto
from ...support.pytrees import pytree, static
from ...support.tracing import AnyArray
from ..balancing import rescale
from ..bases import Basis
from ..crossings import Passage
from ..kernels import Frames
from ..problem import End
from ..survey import NODES, Coefficients
from ..values import Lam, Xi
from .matrix import balancing_scale, conjugate_transposed, inverse, orthonormalised, product

MAX_STEPS = 16**4


@pytree
class ByDiffrax(Passage):
    coefficients: Coefficients
    far_end: Float[AnyArray, ""]
    """The x at which the half line begins."""
    rtol: Float[AnyArray, ""]
    reversible: bool = static()
    """Only a reversible crossing has a reverse-mode derivative, and it is slower to compile."""

    def for_derivatives(self) -> "ByDiffrax":
        return replace(self, reversible=True)

    def carry(self, end: End, basis: Basis, lam: Lam, xi: Xi) -> Frames:
        def one(lam: Array, xi: Array, columns: Array, growth: Array) -> tuple[Array, Array]:
            return self._integrate(end, lam[None], xi[None], columns, growth)

        columns, log_volume = jax.vmap(one)(lam, xi, basis.columns, basis.growth)
        return Frames(columns, log_volume, *jnp.zeros((2, len(lam))))

    def _integrate(self, end: End, lam: Array, xi: Array, columns: Array, growth: Array) -> tuple[Array, Array]:
        """At one frequency. The volume is NaN if diffrax gives up."""
        import diffrax

        length = abs(self.far_end)
        near_centre = end.matrices(self.coefficients.samples(self.far_end / 16 * lobatto(NODES)), lam, xi)
        scale = balancing_scale(jnp.asarray(end.nominal(near_centre, lam, xi).dense()[0, 0]))

        def pack(frame: Array, log_volume: Array) -> Array:
            state = jnp.append(frame.ravel(), log_volume)
            return jnp.stack([state.real, state.imag])

        def unpack(state: Array) -> tuple[Array, Array]:
            state = state[0] + 1j * state[1]
            return state[:-1].reshape(columns.shape), state[-1]

        def slope(t: Array, state: Array, _: None) -> Array:
            frame = unpack(state)[0]
            samples = self.coefficients.samples(-t[None] * jnp.sign(self.far_end))
            moved = product(rescale(end.matrices(samples, lam, xi).dense()[0, 0], scale), frame)
            dual = conjugate_transposed(frame)
            inside = product(inverse(product(dual, frame)), product(dual, moved))
            return pack(moved - product(frame, inside), jnp.trace(inside) - growth)

        # A basis that has failed is NaN, on which diffrax would spend all its steps.
        is_finite = jnp.isfinite(columns).all() & jnp.isfinite(growth)
        (start,), (first_log_volume,) = orthonormalised(columns[None] / scale[:, None])
        controller: Any = diffrax.PIDController(rtol=self.rtol / 1e4, atol=self.rtol / 300, dtmax=length / 32)
        if kinks := self.coefficients.kinks():
            distances = abs(kinks.before + kinks.after) / 2
            controller = diffrax.ClipStepSizeController(controller, step_ts=jnp.sort(-distances))
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(slope),  # type: ignore[arg-type]
            diffrax.Dopri8(),
            jnp.where(is_finite, -length, 0.0),
            0.0,
            length * 1e-6,
            pack(start, jnp.zeros(())),
            stepsize_controller=controller,
            adjoint=diffrax.DirectAdjoint() if self.reversible else diffrax.ForwardMode(),
            max_steps=MAX_STEPS,
            throw=False,
        )
        frame, log_volume = unpack(solution.ys[0])  # type: ignore[index]
        log_volume = log_volume + first_log_volume
        return scale[:, None] * frame, jnp.where(solution.result == diffrax.RESULTS.successful, log_volume, jnp.nan)
