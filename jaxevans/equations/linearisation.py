"""The eigenvalue problem as W' = A W in the flux variables W = (f, z). docs/mathematics.md derives the formula.

A is a real polynomial in lam and i xi. pencils.py lists its monomials, in the order of the terms here.
"""

from collections.abc import Callable
from enum import Enum, auto
from itertools import accumulate

import jax
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from ..numerics.linalg import inverse
from ..subspaces.balancing import rescale
from ..subspaces.survey import FAR, Coefficients, Kinks
from ..support.blocks import in_blocks
from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, Numbers, array_module, frozen, in_pieces, is_traced
from .hypotheses import degenerate
from .laws import Equations, LocalLaws, at_ends, local, on_profile
from .pencils import pairs
from .separate_weights import OUTWARDS, SeparateWeights, common_weight
from .thresholds import Passes, Step, switch_gradients, switch_values


@jax.jit
def _change_of_A0(equations: Equations, U: Array, slope: Array) -> Array:
    jacobian = jax.vmap(jax.jacfwd(lambda U: equations.laws(U)[0]))
    return jax.jvp(jacobian, (U,), (slope,))[1]


class ViscousVariables(Enum):
    """The choice of z = b^-1 B^11_2 U, where B^11_2 holds the viscous rows of B^11."""

    ROWS = auto()
    """b is the identity. That serves any equations."""
    USERS = auto()
    """b is the lower right block of B^11, which must be invertible."""
    CONSERVED = auto()
    """b is that block in the variables f0, so A^0 must be invertible."""


@pytree
class Linearisation(Coefficients):
    equations: Equations
    curve: Callable[[Numbers], Numbers]
    """The profile: a pytree that maps x to U, or for a wave to (U, F)."""
    viscous: ViscousVariables = static(default=ViscousVariables.ROWS)
    units: Float[AnyArray, " N"] | None = None
    """If given, the terms are those for W / units."""
    passes: Passes | None = None
    """W jumps at a step of the laws. The terms are then for W with all jumps so far undone, which is continuous."""

    def parts(self, x: Numbers) -> tuple[Float[AnyArray, "m t N N"], Float[AnyArray, "m n N"]]:
        """The terms of A, and the matrix that takes W to U."""
        passes = self.passes
        if passes is None:
            return self._parts_with_jumps(x)
        if is_traced(self):
            # A jumps at each place. Its derivative in a parameter is a function only if x moves along with them.
            moved, stretch = passes.following(x, self._shifts(passes))
            terms, to_U = self._parts_with_jumps(moved)
            terms = terms * stretch[:, None, None, None]
        else:
            terms, to_U = self._parts_with_jumps(x)
        if not passes.has_steps:
            return terms, to_U
        products = self._products_of_jumps(passes)
        xp = array_module(products, x)
        passed = passes.count_before(x)
        forward = xp.asarray(products)[passed]
        back = xp.asarray(inverse(products))[passed]
        return back[:, None] @ terms @ forward[:, None], to_U @ forward

    def _parts_with_jumps(self, x: Numbers) -> tuple[Numbers, Numbers]:
        U = self.curve(x)
        terms, to_U = self._parts_at(U, on_profile(self.equations, U), self.weights(x))
        return self._with_separate_weights(terms, x), to_U

    def _shifts(self, passes: Passes) -> Numbers:
        """They are 0, with the derivatives of the places."""
        V = self.curve(passes.before)
        fixed, fixed_V = frozen((self.equations, V))
        slopes = local(fixed, fixed_V).slope(fixed.hyperbolic)
        rates = (switch_gradients(fixed, fixed_V, passes.switch) * slopes).sum(1)
        values = switch_values(self.equations, V, passes.switch)
        return (frozen(values) - values) / rates

    def _jumps(self, passes: Passes) -> tuple[Float[AnyArray, "k N N"], Float[AnyArray, "k N N"]]:
        """The matrices that take W across each step of a wave, and the parts of them that come from the source."""
        equations = self.equations
        n = equations.n
        r = equations.hyperbolic
        shifts = self._shifts(passes) if is_traced(self) else 0.0
        V_before, V_after = self.curve(passes.before + shifts), self.curve(passes.after + shifts)
        before, after = on_profile(equations, V_before), on_profile(equations, V_after)
        step = Step.between(before, after, switch_gradients(equations, V_before, passes.switch), r)
        xp = array_module(step)
        units = np.ones(2 * n - r) if self.units is None else self.units
        to_U = self._parts_at(V_before, before, None)[1]
        shift = step.shift[:, None] @ to_U
        kick = step.source_jump[..., None] * shift
        f = np.eye(n, len(units)) * units + kick
        z = after.viscosity[:, 0, 0, r:] @ (to_U - step.slope_jump[..., None] * shift)
        whole, of_source = (xp.concatenate(rows, 1) / units[:, None] for rows in ([f, z], [kick, 0 * z]))
        if isinstance(equations.weight, SeparateWeights):
            logarithms = equations.weight.logarithms(self._ramps(passes.before + shifts)[0])
            factors = xp.exp(logarithms[:, :, None] - logarithms[:, None])
            whole, of_source = factors * whole, factors * of_source
        is_step = passes.is_step[:, None, None]
        return xp.where(is_step, whole, np.eye(len(units))), xp.where(is_step, of_source, 0)

    def _products_of_jumps(self, passes: Passes) -> Float[AnyArray, "k+1 N N"]:
        """Of the first so many."""
        jumps = self._jumps(passes)[0]
        products = accumulate(jumps, lambda product, jump: jump @ product, initial=np.eye(jumps.shape[-1]))
        return array_module(jumps).stack(list(products))

    def deltas(self) -> tuple[Float[np.ndarray, " k"], Float[np.ndarray, "k N N"]]:
        """The places just before the steps, and the delta functions that the source would put into A there."""
        assert self.passes is not None
        products = self._products_of_jumps(self.passes)[:-1]
        return self.passes.before, inverse(products) @ self._jumps(self.passes)[1] @ products

    def kinks(self) -> Kinks | None:
        return None if self.passes is None else Kinks(self.passes.before, self.passes.after)

    def _blend(self, x: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """x in a unit that is a sixth of the shorter half of the profile's mesh, its error function, and that unit."""
        xp = array_module(self, x)
        edges = self.curve.edges  # type: ignore[attr-defined]
        unit = xp.minimum(-edges[0], edges[-1]) / 6
        scaled = xp.clip(x / unit, -1e100, 1e100)
        return scaled, (special.erf if xp is np else jax.scipy.special.erf)(scaled), unit

    def weights(self, x: Numbers) -> Numbers:
        """That of all unknowns, which goes smoothly from left to right. How it does changes D by a constant factor."""
        if self.equations.weight is None:
            return None
        left, right = common_weight(self.equations.weight)
        return (left + right + (right - left) * self._blend(x)[1]) / 2

    def _log_of_the_weight(self, x: Numbers) -> Numbers:
        """The integral of the `weights` from 0."""
        left, right = common_weight(self.equations.weight)
        scaled, erf, unit = self._blend(x)
        of_erf = unit * (scaled * erf + array_module(scaled).expm1(-(scaled**2)) / np.sqrt(np.pi))
        return ((left + right) * x + (right - left) * of_erf) / 2

    def _ramps(self, x: Numbers) -> tuple[Numbers, Numbers]:
        """min(x, 0) and max(x, 0), rounded off as the `weights` are; and their slopes."""
        scaled, erf, unit = self._blend(x)
        modulus = scaled * erf + array_module(scaled).exp(-(scaled**2)) / np.sqrt(np.pi)
        return unit * (scaled[:, None] + OUTWARDS * modulus[:, None]) / 2, (1 + OUTWARDS * erf[:, None]) / 2

    def _with_separate_weights(self, terms: Numbers, x: Numbers) -> Numbers:
        weight = self.equations.weight
        return weight.applied_to(terms, *self._ramps(x)) if isinstance(weight, SeparateWeights) else terms

    def limits(self) -> Float[AnyArray, "2 t N N"]:
        """The terms at the left and at the right end."""
        states = array_module(self).stack([self.equations.left, self.equations.right])
        terms = self._parts_at(states, at_ends(self.equations), common_weight(self.equations.weight))[0]
        return self._with_separate_weights(terms, FAR * OUTWARDS)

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
        of_i_xi_i_xi = [
            rows(f=-B[j + 1, j + 1] if j == k else -(B[j + 1, k + 1] + B[k + 1, j + 1])) for j, k in pairs(transverse)
        ]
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
        if self.viscous is ViscousVariables.ROWS:
            rows = np.broadcast_to(np.eye(equations.n)[r:], viscous.shape)
            d_rows = np.zeros(viscous.shape)
        elif self.viscous is ViscousVariables.CONSERVED:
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
        return np.concatenate([self.parts(x[piece])[0] for piece in in_pieces(max(len(x), 1), entries)])

    def translation(self, x: Float[np.ndarray, " m"], U: np.ndarray) -> Float[np.ndarray, "m N"]:
        """W of the perturbation U', without a weight. The curve has the values U at these x."""
        laws = on_profile(self.equations, U)
        r = self.equations.hyperbolic
        _, b_inverse, _ = self._viscous_block(U, laws)
        z = b_inverse @ laws.viscosity[:, 0, 0, r:] @ laws.slope(r)[..., None]
        W = np.hstack([-laws.source, z[..., 0]]) / (1 if self.units is None else self.units)
        if self.passes and self.passes.has_steps:
            back = inverse(self._products_of_jumps(self.passes))[self.passes.count_before(x)]
            W = (back @ W[..., None])[..., 0]
        return W

    def unknowns(self, x: Numbers, rho: Numbers, W: Numbers) -> Numbers:
        scales = array_module(rho).where(np.arange(W.shape[-1]) < self.equations.n, rho, 1)
        if self.equations.weight is not None:
            xp = array_module(self, x)
            logarithms = self._log_of_the_weight(x)[:, None]
            if isinstance(self.equations.weight, SeparateWeights):
                logarithms = logarithms + self.equations.weight.logarithms(self._ramps(x)[0])
            W = W * xp.exp(xp.minimum(-logarithms, 700))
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
