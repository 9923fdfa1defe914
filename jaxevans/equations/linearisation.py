"""The eigenvalue problem as W' = A W in the flux variables W = (f, z). docs/mathematics.md derives the formula.

A is a real polynomial in lam and s = i xi. Its monomials are 1, lam, each s_j, and each s_j s_k with j <= k.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..linear.coefficients import Coefficients
from ..support.linalg import inverse
from ..support.tracing import AnyArray, Numbers, frozen, in_blocks, namespace
from .hypotheses import degenerate
from .laws import POINTS, Equations, local


def pairs(transverse: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(transverse), 2))


def magnitude(xi: Numbers) -> Numbers:
    """|xi| over the last axis. Its derivative at 0 is taken as 0."""
    xp = namespace(xi)
    square = (xi**2).sum(-1)
    return xp.where(square > 0, xp.sqrt(xp.where(square > 0, square, 1.0)), 0.0)


def polar(lam: Numbers, xi: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """rho = lam + |xi|, and the angle (lam, i xi) / rho, which is (1, 0) at the origin."""
    xp, length = namespace(lam, xi), magnitude(xi)
    rho = lam + length
    divisor = xp.where(rho == 0, 1.0, rho)
    return rho, xp.where(length == 0, 1.0, lam / divisor), 1j * xi / divisor[..., None]


def combine(terms: Numbers, constant: float, lam: Numbers, s: Numbers, factor: Numbers) -> Numbers:
    """The polynomial, with `constant` for 1 and with `factor` for the second s in each product."""
    transverse = s.shape[-1]
    weights = [constant, lam, *(s[..., j] for j in range(transverse))]
    weights += [s[..., j] * factor[..., k] for j, k in pairs(transverse)]
    xp = namespace(lam, s)
    return sum(xp.asarray(weight)[..., None, None] * terms[..., t, :, :] for t, weight in enumerate(weights))


def reduced(terms: Numbers, n: int, lam: Numbers, xi: Numbers) -> tuple[Numbers, Numbers]:
    """A with its first n rows divided by rho, without cancellation; and the column scales that make it balanced."""
    rho, lam_unit, s_unit = polar(lam, xi)
    xp, s = namespace(terms, lam, xi), 1j * xi
    rows = [combine(terms[..., :n, :], 0.0, lam_unit, s_unit, s), combine(terms[..., n:, :], 1.0, lam, s, s)]
    return xp.concatenate(rows, -2), xp.where(np.arange(terms.shape[-1]) < n, rho[..., None, None], 1.0)


@jax.jit
def _change_of_A0(equations: Equations, U: Array, slope: Array) -> Array:
    jacobian = jax.vmap(jax.jacfwd(lambda U: equations.laws(U)[0]))
    return jax.jvp(jacobian, (U,), (slope,))[1]


class Linearisation(Coefficients):
    equations: Equations
    curve: Callable[[Numbers], Numbers]
    """The profile: a pytree that maps x to U."""
    natural: bool = eqx.field(static=True)
    """Whether the lower right block of B^11 is invertible in the user's variables. If not, f0's variables serve."""

    def parts(self, x: Numbers) -> tuple[Float[AnyArray, "m t N N"], Float[AnyArray, "m n N"]]:
        """The terms of A, and the matrix that takes W to U."""
        xp, equations, U = namespace(self, x), self.equations, self.curve(x)
        n, r, transverse = equations.n, equations.hyperbolic, equations.dim - 1
        laws = local(equations, U)
        slope, B = laws.slope(r), xp.moveaxis(laws.viscosity, 0, 2)
        on_slope, along = (
            (part.reshape(len(U), -1, n) @ slope[..., None]).reshape(laws.A.shape) for part in (laws.dB.mT, laws.dB)
        )
        A, dB = (laws.A - on_slope).swapaxes(0, 1), along.swapaxes(0, 1)

        # Here d is the derivative along the profile.
        viscous, d_viscous = b, db = B[0, 0, :, r:], dB[0, :, r:]
        if not self.natural:
            to_conserved = inverse(laws.A0)
            b = viscous @ to_conserved
            db = (d_viscous - b @ in_blocks(_change_of_A0, POINTS, equations, U, slope)) @ to_conserved
        inverted = inverse(b[..., r:])
        C = inverted @ viscous
        dC = inverted @ (d_viscous - db[..., r:] @ C)
        pick = np.vstack([-np.eye(2 * n - r)[:r], np.eye(2 * n - r)[n:]])
        to_U = inverse(xp.concatenate([A[0, :, :r], C], 1)) @ pick

        def rows(f: Numbers, z: Numbers = None) -> Numbers:
            return xp.concatenate([f, xp.zeros_like(C) if z is None else z], 1)

        on_U = [rows(xp.zeros_like(laws.A0), inverted @ A[0, :, r:] + dC), rows(laws.A0)]
        on_U += [rows(A[j] + dB[j], -inverted @ (B[j, 0] + B[0, j])[:, r:]) for j in range(1, transverse + 1)]
        on_U += [rows(-(B[j + 1, k + 1] + B[k + 1, j + 1]) / (1 + (j == k))) for j, k in pairs(transverse)]
        on_f = xp.pad(inverted[:, None], ((0, 0), (0, len(on_U) - 1), (n, 0), (r, n - r)))
        return xp.stack(on_U, 1) @ to_U[:, None] + on_f, to_U

    def terms(self, x: Numbers) -> Float[AnyArray, "m t N N"]:
        return self.parts(x)[0]

    def assemble(self, terms: Numbers, lam: Numbers, xi: Numbers) -> Numbers:
        """The modified balanced matrix."""
        matrix, scales = reduced(terms, self.equations.n, lam, xi)
        return matrix * scales

    def unknowns(self, x: Numbers, lam: Numbers, xi: Numbers, W: Numbers) -> Numbers:
        scales = namespace(lam, xi).where(np.arange(W.shape[-1]) < self.equations.n, lam + magnitude(xi), 1)
        return (self.parts(x)[1] * (scales * W)[:, None]).sum(-1)


def is_natural(equations: Equations, states: np.ndarray) -> bool:
    """Whether the lower right block of B^11 stays safely invertible at these states, in order along a profile."""
    r = equations.hyperbolic
    if r == 0:
        return True
    rows = local(equations, states).viscosity[:, 0, 0, r:]
    if degenerate(rows[..., r:]).any():
        return False
    coupling = np.abs(np.linalg.solve(rows[..., r:], rows[..., :r])).max((1, 2))
    return bool(coupling.max() <= 100 * max(np.median(coupling), 1))


def anchor_phase(anchor: Numbers, xi: Numbers) -> Numbers:
    """|rho| / rho at the anchor, as a constant."""
    xp, rho = namespace(anchor, xi), frozen(anchor + magnitude(xi))
    return xp.where(rho == 0, 1.0, abs(rho) / xp.where(rho == 0, 1.0, rho))[..., None, None]
