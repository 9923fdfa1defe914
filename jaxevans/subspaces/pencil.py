"""How the matrix A(x; lam, xi) depends on the frequency.

The back ends see every problem in one form, with *terms* T_t(x) and with *weights* w_t that depend on the frequency:

    A_ij = (sum_t w_t[i] T_t(x)_ij) r_j.

The first `split` rows have weights of their own, and r_j is a number rho for the first `split` columns and 1 for the
others. That is what the balanced form of a shock needs. Other problems have `split` = 0.
"""

from abc import ABC, abstractmethod

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact

from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, array_module
from .series import monomials
from .values import Lam, Xi

PointData = Inexact[AnyArray, "points ..."]
"""What a pencil needs to know of some points x. For a polynomial in the frequency, it is the terms there.

Those may have a further leading axis, with one *set* for each frequency. That lets one batch hold many problems.
"""
Terms = Inexact[AnyArray, "#batch points t N N"]
Weights = tuple[Complex[AnyArray, "batch t 2"], Complex[AnyArray, " batch"]]
"""The weights of the first `split` rows and of the others; and rho."""


def for_all_rows(weights: Complex[AnyArray, "batch t"]) -> Complex[AnyArray, "batch t 2"]:
    return array_module(weights).stack([weights, weights], -1)


@pytree
class Matrices:
    """A at some points, for a batch of frequencies. With `adjoint`, its transpose."""

    terms: Terms
    weights: Complex[AnyArray, "batch t 2"]
    rho: Complex[AnyArray, " batch"]
    adjoint: Bool[AnyArray, ""]
    split: int = static()

    def weighted_sum(self) -> Complex[AnyArray, "batch points N N"]:
        """A before its columns are scaled, and before it is transposed."""
        is_later = np.arange(self.terms.shape[-2]) >= self.split
        by_row = self.weights[:, None, :, is_later.astype(int), None]
        return sum(by_row[:, :, t] * self.terms[:, :, t] for t in range(self.terms.shape[2]))  # type: ignore[return-value]

    def column_scales(self) -> Complex[AnyArray, "batch N"]:
        return array_module(self.rho).where(np.arange(self.terms.shape[-1]) < self.split, self.rho[:, None], 1.0)

    def dense(self) -> Complex[AnyArray, "batch points N N"]:
        upright = self.weighted_sum() * self.column_scales()[:, None, None]
        return array_module(self).where(self.adjoint, upright.mT, upright)


class Pencil(ABC):
    """One way in which a matrix depends on (lam, xi). Subclasses are pytrees."""

    @property
    def split(self) -> int:
        return 0

    @property
    def exponents(self) -> np.ndarray | None:
        """The powers of (lam, i xi) that multiply each term, but for the scaling by rho; if it is a polynomial."""
        return None

    @abstractmethod
    def weights(self, lam: Lam, xi: Xi) -> Weights: ...

    @abstractmethod
    def weight_slopes(self, lam: Lam, xi: Xi) -> Weights:
        """The derivatives of the weights in lam."""

    def rho(self, lam: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
        """The second of the weights, which may be far cheaper alone."""
        return self.weights(lam, xi)[1]

    def rho_by_xi(self, xi: Xi) -> Xi:
        """The derivative of rho in each component of xi."""
        return 0 * xi

    def weight_slopes_in_xi(self, lam: Lam, xi: Xi, component: int) -> Weights:
        """The derivatives of the weights of a polynomial in one component of xi, for plain numbers."""
        assert self.exponents is not None
        powers = self.exponents[:, 1 + component]
        lowered = self.exponents.copy()
        lowered[:, 1 + component] = np.maximum(powers - 1, 0)
        slopes = 1j * powers * monomials(lowered, np.column_stack([lam, 1j * xi]))
        rho_slope = self.rho_by_xi(xi)[:, component]
        if not self.split:
            return for_all_rows(slopes), rho_slope
        weights, rho = self.weights(lam, xi)
        of_first_rows = (slopes - weights[..., 0] * rho_slope[:, None]) / rho[:, None]
        return np.stack([of_first_rows, slopes], -1), rho_slope

    @abstractmethod
    def nominal_weights(self, lam: Lam, xi: Xi) -> Weights:
        """Weights at which A shows the natural size of each unknown. At a tiny lam it may be nearly triangular."""

    def terms(self, samples: PointData, lam: Lam) -> Terms:
        return samples if samples.ndim == 5 else samples[None]

    def shape_of_terms(self, samples: PointData) -> tuple[int, ...]:
        """For one frequency."""
        return samples.shape

    def term_slopes(self, samples: PointData, lam: Lam) -> Terms | None:
        """The derivatives of the terms in lam, if they depend on it."""
        return None

    @property
    def has_fixed_terms(self) -> bool:
        """Whether all frequencies share the terms."""
        return True

    def in_numbers(self, lam: Lam) -> "Pencil":
        """A pencil that serves these lam without running any JAX."""
        return self

    def samples_in_numbers(self, samples: PointData, lam: Lam, with_slopes: bool) -> PointData:
        """The samples for that pencil. They need give `term_slopes` only `with_slopes`."""
        return samples

    def matrices(self, samples: PointData, lam: Lam, xi: Xi) -> Matrices:
        return Matrices(self.terms(samples, lam), *self.weights(lam, xi), np.array(False), self.split)

    @abstractmethod
    def waypoint(self, lam: Lam, xi: Xi, fraction: float) -> tuple[Lam, Xi]:
        """A path, analytic in lam, from the base frequency (fraction 0) to these frequencies (fraction 1)."""

    @abstractmethod
    def size(self, lam: Lam, xi: Xi) -> Float[AnyArray, " batch"]:
        """What counts as a large change of each frequency."""

    def depth(self, lam: Lam) -> Float[AnyArray, " batch"]:
        """How far lam lies left of the line beyond which the signs of Re mu stop naming the modes."""
        return 0 * lam.real

    def anchor(self, lam: Lam) -> Lam:
        """lam itself, or its mirror image if it lies where the signs of Re mu do not name the modes."""
        return lam + 2 * self.depth(lam)

    def phase(self, anchor: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
        """A factor of modulus 1 that the conditioned matrix needs at `anchor`: see `End.shift`."""
        return 1 + 0 * anchor


def mirror(even: Bool[np.ndarray, "N N"], odd: Bool[np.ndarray, "N N"]) -> Bool[np.ndarray, " N"] | None:
    """The unknowns whose change of sign undoes a reversal of xi, or None if there is no such choice.

    The arguments say which entries of A have terms that are even in xi, and which have odd ones. Even ones must join
    unknowns of equal sign, and odd ones unknowns of opposite sign. So no chain of them may reverse an unknown.
    """
    order = len(even)
    joined = np.block([[even, odd], [odd, even]]) | np.eye(2 * order, dtype=bool)
    joined |= joined.T
    for _ in range((2 * order).bit_length()):
        joined = joined @ joined
    if joined.diagonal(order).any():
        return None
    # Of the unknowns that a chain joins, the first keeps its sign.
    first = (joined[:order, :order] | joined[:order, order:]).argmax(1)
    return joined[first, order + np.arange(order)]
