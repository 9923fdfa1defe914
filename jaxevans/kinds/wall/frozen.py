"""The *frozen wall*: the problem on a half line whose coefficients stay those at the wall.

Its determinant is det(C R), where the columns of R are the modes that decay away from the wall. A zero of that is an
eigenvalue that the wall itself carries, however far it lies beyond those of the profile.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from ...equations.linearisation import Linearisation
from ...equations.pencils import flux_monomials
from ...profiles.curves import Curve
from ...profiles.line import INWARDS
from ...subspaces.balancing import rescale, settled_balance


def at_frequency(terms: np.ndarray, lam: Any, xi: np.ndarray) -> np.ndarray:
    """A or C from its terms, at one xi. Its first axes are those of lam."""
    flat = np.ravel(lam) + 0j
    monomials = flux_monomials(flat, np.broadcast_to(xi, (len(flat), len(xi))))
    return np.tensordot(monomials, terms, 1).reshape(*np.shape(lam), *terms.shape[1:])


def sorted_modes(matrices: np.ndarray, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """The rates and the vectors. Those that decay fastest towards x = sign infinity come first."""
    rates, vectors = np.linalg.eig(matrices)
    order = np.argsort(sign * rates.real, -1)
    return np.take_along_axis(rates, order, -1), np.take_along_axis(vectors, order[..., None, :], -1)


class Turns(NamedTuple):
    """By how much the determinant turns along the edges of a polar grid of lam."""

    outwards: Float[np.ndarray, "radii-1 angles"]
    anticlockwise: Float[np.ndarray, "radii angles-1"]


@dataclass(frozen=True)
class FrozenWall:
    A: Float[np.ndarray, "t N N"]
    C: Float[np.ndarray, "t k N"]
    side: int

    @classmethod
    def of(cls, linearisation: Linearisation, side: int, C: np.ndarray) -> "FrozenWall":
        place = cast(Curve, linearisation.curve).edges[[-side]]
        return cls(linearisation.terms(place)[0], C, side)

    @property
    def count(self) -> int:
        return self.C.shape[1]

    def sensitivity(self, lam: complex, xi: np.ndarray) -> float:
        """The share by which the conditions feel the decaying solution that they feel least, in balanced units."""
        A = at_frequency(self.A, lam, xi)
        units = settled_balance(abs(A))
        C = at_frequency(self.C, lam, xi) * units
        C = C / (np.linalg.norm(C, axis=1, keepdims=True) + 1e-300)
        _, basis, _ = linalg.schur(INWARDS[self.side] * rescale(A, units), "complex", sort="lhp")
        return float(np.linalg.svd(C @ basis[:, : self.count], compute_uv=False).min())

    def turns(self, lam: Complex[np.ndarray, "radii angles"], xi: np.ndarray) -> Turns:
        """Each point has its own basis R. Between two points, it is carried by their projectors in both directions."""
        _, vectors = sorted_modes(at_frequency(self.A, lam, xi), INWARDS[self.side])
        bases = vectors[..., : self.count]
        duals = np.linalg.inv(vectors)[..., : self.count, :]
        values = np.linalg.det(at_frequency(self.C, lam, xi) @ bases)

        def turn(old: Any, new: Any) -> np.ndarray:
            forth = np.linalg.det(duals[new] @ bases[old])
            back = np.linalg.det(duals[old] @ bases[new])
            return np.angle(values[new] / values[old] * forth / np.sqrt(forth * back))

        return Turns(turn(np.s_[:-1], np.s_[1:]), turn(np.s_[:, :-1], np.s_[:, 1:]))

    def reflection(self, lam: np.ndarray, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """From the amounts of the modes that arrive at the wall to those that leave it, whose vectors come first."""
        felt = at_frequency(self.C, lam, xi) @ vectors
        return -np.linalg.solve(felt[..., : self.count], felt[..., self.count :])
