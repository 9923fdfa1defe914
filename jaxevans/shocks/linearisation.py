"""The eigenvalue problem as W' = A W in the flux variables W = (f, z). docs/mathematics.md derives the formula.

A is a real polynomial in lam and s = i xi. Its monomials are 1, lam, each s_j, and each s_j s_k with j <= k.
"""

from itertools import combinations_with_replacement

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..linear.coefficients import Coefficients
from ..linear.splitting import Matrix
from ..tracing import Numbers, namespace
from .equations import Equations, State, local
from .hypotheses import degenerate
from .profile import Curve


def pairs(transverse: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(transverse), 2))


def magnitude(xi: Numbers) -> Numbers:
    """|xi| over the last axis. Its derivative at 0 is taken as 0."""
    xp = namespace(xi)
    square = (xi**2).sum(-1)
    return xp.where(square > 0, xp.sqrt(xp.where(square > 0, square, 1.0)), 0.0)


def polar(lam: Array, xi: Array) -> tuple[Array, Array, Array]:
    """rho = lam + |xi|, and the angle (lam, i xi) / rho, which is (1, 0) at the origin."""
    length = magnitude(xi)
    rho = lam + length
    divisor = jnp.where(rho == 0, 1.0, rho)
    return rho, jnp.where(length == 0, 1.0, lam / divisor), 1j * xi / divisor


def combine(terms: Array, constant: Numbers, lam: Array, s: Array, factor: Array) -> Matrix:
    """The polynomial, with `constant` for 1 and with `factor` for the second s in each product."""
    weights = jnp.stack([constant + 0j, lam, *s, *(s[j] * factor[k] for j, k in pairs(len(s)))])
    return (weights[:, None, None] * terms).sum(0)


def reduced(terms: Array, n: int, lam: Array, xi: Array) -> tuple[Matrix, Array]:
    """A with its first n rows divided by rho, without cancellation; and the column scales that make it balanced."""
    rho, lam_unit, s_unit = polar(lam, xi)
    s = 1j * xi
    matrix = jnp.vstack([combine(terms[:, :n], 0.0, lam_unit, s_unit, s), combine(terms[:, n:], 1.0, lam, s, s)])
    return matrix, jnp.where(np.arange(len(matrix)) < n, rho, 1.0)


class Linearisation(Coefficients):
    equations: Equations
    curve: Curve
    natural: bool = eqx.field(static=True)
    """Whether the lower right block of B^11 is invertible in the user's variables. If not, f0's variables serve."""

    def _viscous(self, U: State) -> tuple[Array, Array, Array]:
        """b^-1, C = b^-1 (B^11)_2, and every B^jk."""
        r, B = self.equations.hyperbolic, self.equations.laws(U)[2]
        rows = B[0, 0, r:]
        if not self.natural:
            rows = rows @ jnp.linalg.inv(jax.jacfwd(lambda U: self.equations.laws(U)[0])(U))
        inverse = jnp.linalg.inv(rows[:, r:])
        return inverse, inverse @ B[0, 0, r:], B

    def parts(self, x: Array) -> tuple[Float[Array, "t N N"], Float[Array, "n N"]]:
        """The terms of A, and the matrix that takes W to U."""
        equations, U = self.equations, self.curve(x)
        n, r, transverse = equations.n, equations.hyperbolic, equations.dim - 1
        slope = equations.slope(U)

        def total(U: State) -> tuple[State, Array]:
            conserved, flux, B = equations.laws(U)
            return conserved, flux - B[:, 0] @ slope

        A0, A = jax.jacfwd(total)(U)
        (inverse, C, B), (_, dC, dB) = jax.jvp(self._viscous, (U,), (slope,))
        pick = np.vstack([-np.eye(2 * n - r)[:r], np.eye(2 * n - r)[n:]])
        to_U = jnp.linalg.solve(jnp.vstack([A[0, :r], C]), pick)

        def rows(f: Numbers = np.zeros((n, n)), z: Numbers = np.zeros((n - r, n))) -> Array:  # noqa: B008
            return jnp.vstack([f, z])

        on_U = [rows(z=inverse @ A[0, r:] + dC), rows(f=A0)]
        on_U += [rows(A[j] + dB[j, 0], -inverse @ (B[j, 0] + B[0, j])[r:]) for j in range(1, transverse + 1)]
        on_U += [rows(f=-(B[j + 1, k + 1] + B[k + 1, j + 1]) / (1 + (j == k))) for j, k in pairs(transverse)]
        return (jnp.stack(on_U) @ to_U).at[0, n:, r:n].add(inverse), to_U

    def terms(self, x: Array) -> Float[Array, "t N N"]:
        return self.parts(x)[0]

    def assemble(self, terms: Array, lam: Array, xi: Array) -> Matrix:
        """The modified balanced matrix."""
        matrix, scales = reduced(terms, self.equations.n, lam, xi)
        return matrix * scales

    def unknowns(self, x: Array, lam: Array, xi: Array, W: Array) -> Array:
        return self.parts(x)[1] @ W.at[: self.equations.n].multiply(lam + magnitude(xi))


def is_natural(equations: Equations, curve: Curve) -> bool:
    """Whether the lower right block of B^11 stays safely invertible along the profile."""
    r = equations.hyperbolic
    if r == 0:
        return True
    rows = local(equations, np.asarray(curve.nodes)[:, ::6].reshape(-1, equations.n)).viscosity[:, 0, 0, r:]
    if degenerate(rows[..., r:]).any():
        return False
    coupling = np.abs(np.linalg.solve(rows[..., r:], rows[..., :r])).max((1, 2))
    return bool(coupling.max() <= 100 * max(np.median(coupling), 1))


def anchor_phase(anchor: Array, xi: Array) -> Array:
    """|rho| / rho at the anchor, as a constant."""
    rho = lax.stop_gradient(anchor + magnitude(xi))
    return jnp.where(rho == 0, 1.0, jnp.abs(rho) / jnp.where(rho == 0, 1.0, rho))
