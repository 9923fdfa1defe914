"""The eigenvalue problem as W' = A W in the flux variables W = (f, z). docs/mathematics.md derives the formula.

A is a real polynomial in lam and i xi. pencils.py lists its monomials, in the order of the terms here.
"""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from ..numerics.linalg import inverse
from ..subspaces.balancing import rescale
from ..subspaces.survey import Coefficients
from ..support.blocks import in_blocks
from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, Numbers, array_module, in_pieces, is_traced
from .hypotheses import degenerate
from .laws import Equations, LocalLaws, at_ends, local, on_profile
from .pencils import pairs


@jax.jit
def _change_of_A0(equations: Equations, U: Array, slope: Array) -> Array:
    jacobian = jax.vmap(jax.jacfwd(lambda U: equations.laws(U)[0]))
    return jax.jvp(jacobian, (U,), (slope,))[1]


@pytree
class Linearisation(Coefficients):
    equations: Equations
    curve: Callable[[Numbers], Numbers]
    """The profile: a pytree that maps x to U, or for a wave to (U, F)."""
    natural: bool = static()
    """Whether the lower right block of B^11 is invertible in the user's variables. If not, f0's variables serve."""
    units: Float[AnyArray, " N"] | None = None
    """If given, the terms are those for W / units."""

    def parts(self, x: Numbers) -> tuple[Float[AnyArray, "m t N N"], Float[AnyArray, "m n N"]]:
        """The terms of A, and the matrix that takes W to U."""
        U = self.curve(x)
        return self._parts_at(U, on_profile(self.equations, U), self.weights(x))

    def _blend(self, x: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """x in a unit that is a sixth of the shorter half of the profile's mesh, its error function, and that unit."""
        xp = array_module(self, x)
        edges = self.curve.edges  # type: ignore[attr-defined]
        unit = xp.minimum(-edges[0], edges[-1]) / 6
        scaled = xp.clip(x / unit, -1e100, 1e100)
        return scaled, (special.erf if xp is np else jax.scipy.special.erf)(scaled), unit

    def weights(self, x: Numbers) -> Numbers:
        """They go smoothly from the left one to the right one. How they do so changes D by a constant factor."""
        if self.equations.weight is None:
            return None
        left, right = self.equations.weight
        return (left + right + (right - left) * self._blend(x)[1]) / 2

    def _log_of_the_weight(self, x: Numbers) -> Numbers:
        """The integral of the `weights` from 0."""
        left, right = self.equations.weight
        scaled, erf, unit = self._blend(x)
        of_erf = unit * (scaled * erf + array_module(scaled).expm1(-(scaled**2)) / np.sqrt(np.pi))
        return ((left + right) * x + (right - left) * of_erf) / 2

    def limits(self) -> Float[AnyArray, "2 t N N"]:
        """The terms at the left and at the right end."""
        states = array_module(self).stack([self.equations.left, self.equations.right])
        return self._parts_at(states, at_ends(self.equations), self.equations.weight)[0]

    def _parts_at(
        self, U: Numbers, laws: LocalLaws, weights: Numbers
    ) -> tuple[Float[AnyArray, "m t N N"], Float[AnyArray, "m n N"]]:
        xp = array_module(self, U)
        equations = self.equations
        n = equations.n
        r = equations.hyperbolic
        transverse = equations.dim - 1
        N = 2 * n - r
        B = xp.moveaxis(laws.viscosity, 0, 2)
        Abar = (laws.A - laws.on_slope).swapaxes(0, 1)
        dB = laws.dB.swapaxes(0, 1)
        b, b_inverse, dC = self._viscous_block(U, laws)

        # U = [Abar^1_1; C]^-1 (-f_1; z). Since b C = B^11_2, that is the profile equation's matrix, applied to b z.
        from_rows = inverse(laws.profile_matrix(r))
        to_U = xp.concatenate([-from_rows[..., :r], xp.zeros((len(U), n, n - r)), from_rows[..., r:] @ b], -1)

        def rows(f: Numbers, z: Numbers = None) -> Numbers:
            return xp.concatenate([f, xp.zeros_like(dC) if z is None else z], 1)

        #  f' = (lam A^0 + i Atilde^xi + B^xixi - dg) U
        #  z' = b^-1 (f_2 + (Abar^1 - i B^xi)_2 U) + C' U
        constant = rows(f=-laws.dg, z=b_inverse @ Abar[0, :, r:] + dC)
        of_lam = rows(f=laws.A0)
        of_i_xi = [rows(f=Abar[j] + dB[j], z=-b_inverse @ (B[j, 0] + B[0, j])[:, r:]) for j in range(1, equations.dim)]
        of_i_xi_i_xi = [rows(f=-(B[j + 1, k + 1] + B[k + 1, j + 1]) / (1 + (j == k))) for j, k in pairs(transverse)]
        through_U = xp.stack([constant, of_lam, *of_i_xi, *of_i_xi_i_xi], 1) @ to_U[:, None]

        f_2 = np.eye(n - r, N, r)
        into_z = np.eye(N, n - r, -n)
        is_constant = (np.arange(through_U.shape[1]) == 0)[:, None, None]
        terms = through_U + is_constant * (into_z @ b_inverse @ f_2)[:, None]
        if weights is not None:
            terms = terms + is_constant * weights[:, None, None, None] * np.eye(N)
        return (terms, to_U) if self.units is None else (rescale(terms, self.units), to_U * self.units)

    def _viscous_block(self, U: Numbers, laws: LocalLaws) -> tuple[Numbers, Numbers, Numbers]:
        """b, its inverse, and C' for C = b^-1 B^11_2. A leading d stands for the derivative along the profile."""
        equations = self.equations
        r = equations.hyperbolic
        viscous = laws.viscosity[:, 0, 0, r:]
        d_viscous = laws.dB[:, 0, r:]
        rows, d_rows = viscous, d_viscous
        if equations.is_wave:  # neither that block nor A^0 need be invertible, so z is the viscous rows times U
            rows = np.broadcast_to(np.eye(equations.n)[r:], viscous.shape)
            d_rows = np.zeros(viscous.shape)
        elif not self.natural:
            to_conserved = inverse(laws.A0)
            dA0 = in_blocks(_change_of_A0, equations.block, equations.moved(frame=None), U, laws.slope(r))
            rows = viscous @ to_conserved
            d_rows = (d_viscous - rows @ dA0) @ to_conserved
        b = rows[..., r:]
        b_inverse = inverse(b)
        C = b_inverse @ viscous
        return b, b_inverse, b_inverse @ (d_viscous - d_rows[..., r:] @ C)

    def terms(self, x: Numbers) -> Float[AnyArray, "m t N N"]:
        if is_traced(self, x):
            return self.parts(x)[0]
        entries = (2 * self.equations.n * self.equations.dim) ** 2
        return np.concatenate([self.parts(x[own])[0] for own in in_pieces(max(len(x), 1), entries)])

    def unknowns(self, x: Numbers, rho: Numbers, W: Numbers) -> Numbers:
        scales = array_module(rho).where(np.arange(W.shape[-1]) < self.equations.n, rho, 1)
        if self.equations.weight is not None:
            xp = array_module(self, x)
            W = W * xp.exp(xp.minimum(-self._log_of_the_weight(x), 700))[:, None]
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
