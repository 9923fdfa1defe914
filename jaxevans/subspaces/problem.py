"""An eigenvalue problem on the line, as the back ends see it.

One half line carries the k solutions that decay at its end, and the other carries k solutions of the adjoint equation.
Each half is *oriented*: it uses sign A or sign A^T, whichever makes the wanted solutions grow on the way to x = 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, frozen
from .pencil import Matrices, Pencil, PointData, Terms
from .survey import NODES
from .values import Lam, Xi


class Orientation(NamedTuple):
    side: int
    """-1 for the left half line, and +1 for the right."""
    sign: int
    adjoint: bool


def choose_orientations(growing: int, order: int) -> tuple[tuple[Orientation, Orientation], int]:
    """The orientations that carry the fewest solutions, and that number, if `growing` of the modes grow with x."""
    if 2 * growing <= order:
        return (Orientation(-1, 1, False), Orientation(1, 1, True)), growing
    return (Orientation(-1, -1, True), Orientation(1, -1, False)), order - growing


def sizes_on_pieces(terms: Terms) -> Terms:
    """The largest modulus of each entry of each term, on each piece."""
    sets, points, *shape = terms.shape
    return abs(frozen(terms)).reshape(sets, max(points // NODES, 1), -1, *shape).max(2)


@pytree
class End:
    """One end of the line, where `rank` of the `order` modes of the oriented limit matrix grow."""

    pencil: Pencil
    limit: PointData
    """Of one point, at infinity."""
    sign: Float[AnyArray, ""]
    adjoint: Bool[AnyArray, ""]
    softening: Float[AnyArray, ""]
    """For a pencil with a split, a typical fast rate over a typical slow rate per unit of rho. Otherwise 1."""
    rank: int = static()
    order: int = static()

    @property
    def sets(self) -> int:
        """1, unless each frequency has a limit of its own."""
        return len(self.limit) if self.pencil.has_fixed_terms and self.limit.ndim == 5 else 1

    def of_frequencies(self, index: np.ndarray) -> "End":
        """The end for some of the frequencies."""
        return self if self.sets == 1 else replace(self, limit=self.limit[index])

    def repeated(self, times: int) -> "End":
        """The end for several copies of the batch, one after the other."""
        return self.of_frequencies(np.tile(np.arange(self.sets), times))

    def matrices(self, samples: PointData, lam: Lam, xi: Xi) -> Matrices:
        """The oriented matrices at points of this end's half line."""
        upright = self.pencil.matrices(samples, lam, xi)
        return replace(upright, weights=self.sign * upright.weights, adjoint=self.adjoint)

    def nominal(self, matrices: Matrices, lam: Lam, xi: Xi) -> Matrices:
        """The size of each entry of A on each piece, without cancellation. It serves only to choose units."""
        weights, rho = self.pencil.nominal_weights(*frozen((lam, xi)))
        return replace(matrices, terms=sizes_on_pieces(matrices.terms), weights=abs(weights) + 0j, rho=rho)

    def shift(self, anchor: Lam, xi: Xi) -> Complex[AnyArray, " batch"]:
        """The number c in the *conditioned matrix*, which has the limit's invariant subspaces and is easier to split.

        Without a split, it is M / c for the limit matrix M. With one, slow rates are of size rho and fast ones of size
        1, and it is M (c rho + M^2)^-1, which brings both to size 1. At lam = anchor it keeps the signs of Re mu.
        """
        return self.softening * self.pencil.phase(*frozen((anchor, xi)))


@pytree
class Problem:
    ends: tuple[End, End]
    centre: PointData
    """Of the piece that ends at x = 0, where the solutions meet."""
    rtol: Float[AnyArray, ""]
