"""The limits of a shock's eigenvalue problem, viscous and inviscid, in polar form."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from ..equations.linearisation import anchor_phase, magnitude, polar, reduced
from ..linear.kato import End
from ..support.linalg import inverse
from ..support.tracing import Numbers, namespace


class PolarEnd(End):
    """Its base frequency is the origin, approached along positive lam with xi = 0.

    Its paths are invariant under scaling, so the viscous bases tend to the inviscid ones at low frequency.
    """

    def waypoint(self, lam: Numbers, xi: Numbers, fraction: float) -> tuple[Numbers, Numbers]:
        return fraction * (lam + (1 - fraction) * magnitude(xi)), fraction**2 * xi

    def size(self, lam: Numbers, xi: Numbers) -> Numbers:
        return abs(lam) + magnitude(xi)

    def depth(self, lam: Numbers) -> Numbers:
        return namespace(lam).maximum(-lam.real, 0.0)


class BalancedEnd(PolarEnd):
    """The modified balanced matrix M at one end."""

    terms: Float[Array, "t N N"]
    sign: Float[Array, ""]
    kappa: Float[Array, ""]
    """A typical fast rate over a typical characteristic speed."""
    n: int = eqx.field(static=True)

    def matrix(self, lam: Numbers, xi: Numbers) -> Numbers:
        matrix, scales = reduced(self.terms, self.n, lam, xi)
        return self.sign * self.oriented(matrix * scales)

    def conditioned(self, lam: Numbers, xi: Numbers, anchor: Numbers) -> Numbers:
        """M (e + M^2)^-1 with e = kappa |rho|, in a form that has a limit at the origin.

        Slow rates are of size rho and fast ones of size 1. This map brings both to size 1 and keeps the sign of Re mu.
        """
        matrix, scales = reduced(self.terms, self.n, lam, xi)
        diagonal = namespace(scales).where(np.arange(self.order) < self.n, 1.0, scales[..., :1]) * np.eye(self.order)
        shift = self.kappa * anchor_phase(anchor, xi) * diagonal
        return self.sign * self.oriented(matrix @ inverse(shift + (matrix * scales) @ matrix))


class InviscidEnd(PolarEnd):
    """f' = -(lam A^0 + i A^xi) (A^1)^-1 f at one end, divided by rho."""

    terms: Float[Array, "d n n"]

    def matrix(self, lam: Numbers, xi: Numbers) -> Numbers:
        _, lam_unit, s_unit = polar(lam, xi)
        weights = namespace(lam, xi).column_stack([lam_unit, s_unit])
        return self.oriented((weights[..., None, None] * self.terms).sum(1))

    def conditioned(self, lam: Numbers, xi: Numbers, anchor: Numbers) -> Numbers:
        return self.matrix(lam, xi) / anchor_phase(anchor, xi)


def in_shadow(lam: Numbers, xi: Numbers) -> Numbers:
    """Whether lam is near or behind the point lam = -|xi|, at which rho vanishes."""
    half = magnitude(xi) / 2
    return (lam.real < -half) & (abs(lam.imag) < half)
