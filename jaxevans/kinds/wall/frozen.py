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
from ...numerics.linalg import inverse, solve
from ...profiles.curves import Curve
from ...profiles.line import INWARDS
from ...subspaces.balancing import balance, rescale, settled_balance

SIGN_STEPS = 50
"""A mode that is nearly neutral takes about twenty."""
SETTLED = 1e-5
"""Convergence is quadratic, so after a step of this share about ten digits are right."""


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


def _decaying_projectors(matrices: np.ndarray) -> np.ndarray:
    """Onto the modes with a negative real part, by Newton's method for the sign. They are NaN where that fails."""
    order = matrices.shape[-1]
    sign = matrices
    for _ in range(SIGN_STEPS):
        sign = sign * np.exp(-np.linalg.slogdet(sign).logabsdet / order)[..., None, None]
        step = (inverse(sign) - sign) / 2
        sign = sign + step
        is_open = abs(step).max((-2, -1)) > SETTLED * abs(sign).max((-2, -1))
        if not is_open.any():
            break
    return np.where(is_open[..., None, None], np.nan, (np.eye(order) - sign) / 2)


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
        """Each point has its own basis R. Between two points, it is carried by their projectors in both directions.

        They are NaN where another number of modes decays.
        """
        A = at_frequency(self.A, lam, xi)
        units = balance(abs(A))
        projectors = _decaying_projectors(INWARDS[self.side] * rescale(A, units))
        is_split = abs(projectors.trace(axis1=-2, axis2=-1) - self.count) < 1e-3
        # Modes of one group may merge, so no eigenvectors are used.
        bases = np.linalg.svd(np.where(is_split[..., None, None], projectors, 0))[0][..., : self.count]
        duals = bases.conj().mT @ projectors / units[..., None, :]
        bases = units[..., None] * bases
        values = np.where(is_split, np.linalg.det(at_frequency(self.C, lam, xi) @ bases), np.nan)

        def turn(old: Any, new: Any) -> np.ndarray:
            forth = np.linalg.det(duals[new] @ bases[old])
            back = np.linalg.det(duals[old] @ bases[new])
            return np.angle(values[new] / values[old] * forth / np.sqrt(forth * back))

        return Turns(turn(np.s_[:-1], np.s_[1:]), turn(np.s_[:, :-1], np.s_[:, 1:]))

    def reflection(self, lam: np.ndarray, xi: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """From the amounts of the modes that arrive at the wall to those that leave it, whose vectors come first."""
        felt = at_frequency(self.C, lam, xi) @ vectors
        return -solve(felt[..., : self.count], felt[..., self.count :])
