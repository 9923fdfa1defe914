"""The eigenvalue problem as W' = A W in the flux variables W = (f, z). docs/mathematics.md derives the formula.

A is a real polynomial in lam and i xi. pencils.py lists its monomials, in the order of the terms here.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from ..subspaces.balancing import rescale
from ..subspaces.survey import Coefficients
from ..support.linalg import inverse
from ..support.tracing import AnyArray, Numbers, array_module, in_blocks, in_pieces, is_traced
from .hypotheses import degenerate
from .laws import Equations, Local, at_ends, local, on_profile
from .pencils import pairs


@jax.jit
def _change_of_A0(equations: Equations, U: Array, slope: Array) -> Array:
    jacobian = jax.vmap(jax.jacfwd(lambda U: equations.laws(U)[0]))
    return jax.jvp(jacobian, (U,), (slope,))[1]


class Linearisation(Coefficients):
    equations: Equations
    curve: Callable[[Numbers], Numbers]
    """The profile: a pytree that maps x to U, or for a wave to (U, F)."""
    natural: bool = eqx.field(static=True)
    """Whether the lower right block of B^11 is invertible in the user's variables. If not, f0's variables serve."""
    units: Float[AnyArray, " N"] | None = None
    """If given, the terms are those for W / units."""

    def parts(self, x: Numbers) -> tuple[Float[AnyArray, "m t N N"], Float[AnyArray, "m n N"]]:
        """The terms of A, and the matrix that takes W to U."""
        U = self.curve(x)
        return self._parts_at(U, on_profile(self.equations, U))

    def limits(self) -> Float[AnyArray, "2 t N N"]:
        """The terms at the left and at the right end."""
        states = array_module(self).stack([self.equations.left, self.equations.right])
        return self._parts_at(states, at_ends(self.equations))[0]

    def _parts_at(self, U: Numbers, laws: Local) -> tuple[Float[AnyArray, "m t N N"], Float[AnyArray, "m n N"]]:
        xp = array_module(self, U)
        equations = self.equations
        n = equations.n
        r = equations.hyperbolic
        transverse = equations.dim - 1
        from_profile_rows = inverse(laws.profile_matrix(r))
        B = xp.moveaxis(laws.viscosity, 0, 2)
        A = (laws.A - laws.on_slope).swapaxes(0, 1)
        dB = laws.dB.swapaxes(0, 1)

        # Here d is the derivative along the profile.
        viscous, d_viscous = b, db = B[0, 0, :, r:], dB[0, :, r:]
        if equations.is_wave:  # neither that block nor A^0 need be invertible, so z is the viscous rows times U
            b = np.broadcast_to(np.eye(n)[r:], viscous.shape)
            db = np.zeros(viscous.shape)
        elif not self.natural:
            to_conserved = inverse(laws.A0)
            b = viscous @ to_conserved
            db = (
                d_viscous - b @ in_blocks(_change_of_A0, equations.block, equations.moved(frame=None), U, laws.slope(r))
            ) @ to_conserved
        inverted = inverse(b[..., r:])
        C = inverted @ viscous
        dC = inverted @ (d_viscous - db[..., r:] @ C)
        # U solves [Abar^1_1; B^11_2] U = (-f_1; b z), whose matrix is that of the profile equation.
        unused = xp.zeros((len(U), n, n - r))
        to_U = xp.concatenate([-from_profile_rows[..., :r], unused, from_profile_rows[..., r:] @ b[..., r:]], -1)

        def rows(f: Numbers, z: Numbers = None) -> Numbers:
            return xp.concatenate([f, xp.zeros_like(C) if z is None else z], 1)

        on_U = [rows(-laws.dg, inverted @ A[0, :, r:] + dC), rows(laws.A0)]
        on_U += [rows(A[j] + dB[j], -inverted @ (B[j, 0] + B[0, j])[:, r:]) for j in range(1, transverse + 1)]
        on_U += [rows(-(B[j + 1, k + 1] + B[k + 1, j + 1]) / (1 + (j == k))) for j, k in pairs(transverse)]
        on_f = xp.pad(inverted[:, None], ((0, 0), (0, len(on_U) - 1), (n, 0), (r, n - r)))
        terms = xp.stack(on_U, 1) @ to_U[:, None] + on_f
        return (terms, to_U) if self.units is None else (rescale(terms, self.units), to_U * self.units)

    def terms(self, x: Numbers) -> Float[AnyArray, "m t N N"]:
        if is_traced(self, x):
            return self.parts(x)[0]
        entries = (2 * self.equations.n * self.equations.dim) ** 2
        return np.concatenate([self.parts(x[own])[0] for own in in_pieces(max(len(x), 1), entries)])

    def unknowns(self, x: Numbers, rho: Numbers, W: Numbers) -> Numbers:
        scales = array_module(rho).where(np.arange(W.shape[-1]) < self.equations.n, rho, 1)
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


def has_mirror(even: Bool[np.ndarray, "N N"], odd: Bool[np.ndarray, "N N"]) -> bool:
    """Whether reversing the signs of some unknowns undoes a reversal of xi.

    The arguments say which entries of A have terms that are even in xi, and which have odd ones. Even ones must join
    unknowns of equal sign, and odd ones unknowns of opposite sign. So no chain of them may reverse an unknown.
    """
    order = len(even)
    joined = np.block([[even, odd], [odd, even]]) | np.eye(2 * order, dtype=bool)
    joined |= joined.T
    for _ in range((2 * order).bit_length()):
        joined = joined @ joined
    return not joined.diagonal(order).any()
