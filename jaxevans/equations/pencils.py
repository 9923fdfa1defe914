"""How the eigenvalue problem of a shock or a wave depends on the frequency, with viscosity and without.

In the flux variables W = (f, z), A is a real polynomial in lam and s = i xi, whose monomials are 1, lam, each s_j, and
each s_j s_k with j <= k. For a shock, its first n rows have no constant term. The *modified balanced* form divides f by

    rho = lam + |xi|,

which removes the zero of D at the origin, and leaves A bounded there (arXiv 1703.02099). The sum compares a rate
with a wave number, so it implies a unit of speed. Where speeds are far from 1, |xi| is multiplied by a natural one.
"""

from itertools import combinations_with_replacement

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float

from ..subspaces.pencil import Pencil, Weights, for_all_rows
from ..subspaces.values import Lam, Xi
from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, Numbers, array_module, is_traced


def pairs(transverse: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(transverse), 2))


def magnitude(xi: Numbers) -> Numbers:
    """|xi| over the last axis. Its derivative at 0 is taken as 0."""
    if not is_traced(xi):
        return np.sqrt((xi**2).sum(-1))
    square = (xi**2).sum(-1)
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1.0)), 0.0)


def _transverse_monomials(xi: Xi) -> Complex[AnyArray, "batch t-2"]:
    products = [-xi[:, j : j + 1] * xi[:, k : k + 1] for j, k in pairs(xi.shape[1])]
    return array_module(xi).concatenate([1j * xi, *products], 1)


def flux_exponents(transverse: int) -> np.ndarray:
    unit = np.eye(transverse + 1, dtype=int)
    return np.array([0 * unit[0], *unit, *(unit[j + 1] + unit[k + 1] for j, k in pairs(transverse))])


def flux_monomials(lam: Lam, xi: Xi) -> Complex[AnyArray, "batch t"]:
    return array_module(lam, xi).concatenate([1 + 0 * lam[:, None], lam[:, None], _transverse_monomials(xi)], 1)


@pytree
class PolarPencil(Pencil):
    """Its paths are invariant under scaling, so the viscous bases tend to the inviscid ones at low frequency.

    The base frequency is the origin, approached along positive lam with xi = 0.
    """

    speed: Float[AnyArray, ""]
    """The factor of |xi| in rho."""

    def rate(self, xi: Xi) -> Float[AnyArray, " batch"]:
        """The part of rho that comes from xi."""
        return self.speed * magnitude(xi)

    def is_behind_pole(self, lam: Lam, xi: Xi) -> Bool[AnyArray, " batch"]:
        """Whether lam is near or behind the point at which rho vanishes."""
        half = self.rate(xi) / 2
        return (lam.real < -half) & (abs(lam.imag) < half)

    def _over_rho(self, monomials: Complex[AnyArray, "batch t"], rate: Numbers) -> Complex[AnyArray, "batch t"]:
        """The monomials over rho, with 0 in place of the constant one. The origin is approached along xi = 0."""
        xp = array_module(monomials, rate)
        rho = monomials[:, 1] + rate
        term = np.arange(monomials.shape[1])
        divided = monomials / xp.where(rho == 0, 1.0, rho)[:, None] * (term > 0)
        return xp.where((rate == 0)[:, None] & (term == 1), 1.0, divided)

    def _over_rho_slopes(self, lam: Lam, xi: Xi) -> Complex[np.ndarray, "batch t"]:
        rate = self.rate(xi)
        rho = np.where(rate == 0, 1.0, lam + rate)
        return np.column_stack([0 * lam, rate, -_transverse_monomials(xi)]) / rho[:, None] ** 2

    def waypoint(self, lam: Lam, xi: Xi, fraction: float) -> tuple[Lam, Xi]:
        return fraction * (lam + (1 - fraction) * self.rate(xi)), fraction**2 * xi

    def size(self, lam: Lam, xi: Xi) -> Float[AnyArray, " batch"]:
        return abs(lam) + self.rate(xi)

    def depth(self, lam: Lam) -> Float[AnyArray, " batch"]:
        return array_module(lam).maximum(-lam.real, 0.0)

    def phase(self, anchor: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
        """|rho| / rho."""
        xp = array_module(self, anchor, xi)
        rho = anchor + self.rate(xi)
        rho = xp.where(rho == 0, 1.0, rho)
        return abs(rho) / rho


@pytree
class BalancedPencil(PolarPencil):
    """The modified balanced matrix."""

    typical: Float[AnyArray, ""]
    """A natural size of lam."""
    n: int = static()
    transverse: int = static()

    @property
    def split(self) -> int:
        return self.n

    @property
    def exponents(self) -> np.ndarray:
        return flux_exponents(self.transverse)

    def weights(self, lam: Lam, xi: Xi) -> Weights:
        monomials = flux_monomials(lam, xi)
        rate = self.rate(xi)
        return array_module(monomials, rate).stack([self._over_rho(monomials, rate), monomials], -1), lam + rate

    def weight_slopes(self, lam: Lam, xi: Xi) -> Weights:
        of_f = self._over_rho_slopes(lam, xi)
        of_z = np.zeros_like(of_f)
        of_z[:, 1] = 1
        return np.stack([of_f, of_z], -1), np.ones(len(lam), complex)

    def rho(self, lam: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
        return lam + self.rate(xi)

    def rho_by_xi(self, xi: Xi) -> Xi:
        length = magnitude(xi)[:, None]
        return self.speed * xi / array_module(xi).where(length > 0, length, 1.0)

    def nominal_weights(self, lam: Lam, xi: Xi) -> Weights:
        return self.weights(abs(lam) + self.typical + 0j, xi)


@pytree
class InviscidPencil(PolarPencil):
    """f' = -(lam A^0 + i A^xi) (A^1)^-1 f, divided by rho. Its terms belong to lam and to each s_j."""

    def weights(self, lam: Lam, xi: Xi) -> Weights:
        return for_all_rows(self._over_rho(flux_monomials(lam, xi), self.rate(xi))[:, 1 : 2 + xi.shape[1]]), 1 + 0 * lam

    def weight_slopes(self, lam: Lam, xi: Xi) -> Weights:
        return for_all_rows(self._over_rho_slopes(lam, xi)[:, 1 : 2 + xi.shape[1]]), 0 * lam

    def nominal_weights(self, lam: Lam, xi: Xi) -> Weights:
        xp = array_module(self)
        sizes = xp.where(np.arange(1 + xi.shape[1]) > 0, 1 / self.speed, 1.0)
        return sizes[:, None] * np.ones((len(lam), 1, 2), complex), np.ones(len(lam), complex)


@pytree
class FluxPencil(Pencil):
    """The flux form itself, for a wave. A source spoils the balanced form, and the zero at the origin stays."""

    base: Float[AnyArray, ""]
    """A natural lam, to the right of the essential spectrum."""
    edge: Float[AnyArray, ""]
    """The largest real part of the essential spectrum, or 0 if that is positive."""
    speed: Float[AnyArray, ""]
    """A natural lam over a natural xi."""
    base_xi: Float[AnyArray, " transverse"]
    """It is 0 unless the modes do not split there."""
    transverse: int = static()

    @property
    def exponents(self) -> np.ndarray:
        return flux_exponents(self.transverse)

    def weights(self, lam: Lam, xi: Xi) -> Weights:
        return for_all_rows(flux_monomials(lam, xi)), 1 + 0 * lam

    def weight_slopes(self, lam: Lam, xi: Xi) -> Weights:
        slopes = np.zeros((len(lam), len(self.exponents)), complex)
        slopes[:, 1] = 1
        return for_all_rows(slopes), 0 * lam

    def nominal_weights(self, lam: Lam, xi: Xi) -> Weights:
        return self.weights(abs(lam) + self.base + 0j, xi)

    def waypoint(self, lam: Lam, xi: Xi, fraction: float) -> tuple[Lam, Xi]:
        share = fraction ** (1 / 3)
        return self.base + share * (lam - self.base), self.base_xi + share * (xi - self.base_xi)

    def size(self, lam: Lam, xi: Xi) -> Float[AnyArray, " batch"]:
        return abs(lam) + self.speed * magnitude(xi) + self.base / 100

    def depth(self, lam: Lam) -> Float[AnyArray, " batch"]:
        return array_module(self, lam).maximum(self.edge - lam.real, 0.0)
