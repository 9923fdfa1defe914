"""The eigenvalues of Hill's method with their slopes in mu and xi, at many places at once.

A slope says where a curve is heading between two samples. The searches of bubbles.py and bands.py rest on that.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ...support.tracing import in_pieces
from ...support.workers import serial_blas
from .expansions import Peak
from .hill import Hill

SHIFT = 1.37 + 0.21j
"""Relative to the natural lam. Any number serves that is no eigenvalue."""
INFINITE = 1e6
"""Relative to the natural lam. A larger eigenvalue stands for an equation without a time derivative."""
UNRESOLVED = 0.03
"""An eigenfunction with more than this share of its norm in the highest harmonics belongs to the grid alone."""
BLURRED = 30
"""Errors split the zero at the origin. Eigenvalues within this many such splits of it are left out."""
COMPARED = 2
"""The eigenvalues nearest to the origin, by which the error of the grid is measured."""

Places = Float[np.ndarray, "m 2"]
"""Rows (mu, size), where xi is the size times the direction of a `Plane`."""


class Tangents(NamedTuple):
    """An eigenvalue that is left out is NaN."""

    lam: Complex[np.ndarray, "m e"]
    in_floquet: Complex[np.ndarray, "m e"]
    in_size: Complex[np.ndarray, "m e"]

    @property
    def growth(self) -> Float[np.ndarray, "m e"]:
        """The real parts, with -inf for those that are left out."""
        return np.nan_to_num(self.lam.real, nan=-np.inf)


class Plane:
    """Hill's method for every exponent mu and every multiple of one xi, its `direction`.

    Only eigenvalues with inner <= |lam| <= radius are kept.
    """

    def __init__(self, hill: Hill, direction: np.ndarray, inner: float, radius: float) -> None:
        self.hill = hill
        self.direction = direction
        self.inner = inner
        self.radius = radius
        self.zone = hill.problem.zone
        self._shift = SHIFT * hill.scale

        def operator(share: float, size: float) -> np.ndarray:
            return hill.matrices(np.append(size * direction, share * self.zone))[0]

        constant, E = hill.matrices(np.append(0 * direction, 0.0))
        ahead, behind = operator(1, 0), operator(-1, 0)
        above, below = operator(0, 1), operator(0, -1)
        # The factors of 1, share, size, share^2, size^2 and share * size, for mu as a share of the zone.
        self._terms = np.array(
            [
                constant - self._shift * E,
                (ahead - behind) / 2,
                (above - below) / 2,
                (ahead + behind) / 2 - constant,
                (above + below) / 2 - constant,
                operator(1, 1) - ahead - above + constant,
            ]
        )
        has_time_derivative = hill.laws.A0.any((0, 2))
        self._evolving = np.flatnonzero(np.tile(has_time_derivative, hill.points))
        self._E = E[self._evolving]

    @property
    def order(self) -> int:
        """Of its matrices."""
        return self._terms.shape[-1]

    def finer(self) -> "Plane":
        return Plane(self.hill.finer(), self.direction, self.inner, self.radius)

    def peak(self, lam: complex, place: np.ndarray) -> Peak:
        floquet, size = place
        return Peak(complex(lam), 0.0, float(floquet), size * self.direction)

    def error(self, size: float) -> float:
        """Of the growth rates near the origin at this size of xi, by those of a finer grid."""
        place = np.append(size * self.direction, self.zone / 2)
        with serial_blas():
            (coarse,) = self.hill.eigenvalues([place])
            (fine,) = self.hill.finer().eigenvalues([place])
        leading = coarse[np.argsort(abs(coarse))[:COMPARED]]
        nearest = fine[np.argmin(abs(leading[:, None] - fine), 1)]
        return float(abs((leading - nearest).real).max())

    @cached_property
    def _blur(self) -> float:
        """The distance from the origin within which an eigenvalue may be a part of the zero there."""
        sizes = np.sort(abs(self._tangents(np.zeros((1, 2))).lam[0]))
        return BLURRED * float(np.nan_to_num(sizes[: self.hill.problem.origin_order]).max())

    def __call__(self, places: Places) -> Tangents:
        with serial_blas():
            pieces = [self._tangents(places[piece]) for piece in in_pieces(len(places), 4 * self.order**2)]
            inner = max(self.inner, 0.0 if self.direction.any() else self._blur)
        lam, in_floquet, in_size = map(np.concatenate, zip(*pieces))
        is_wanted = (inner <= abs(lam)) & (abs(lam) <= self.radius)
        return Tangents(np.where(is_wanted, lam, np.nan), in_floquet, in_size)

    @np.errstate(all="ignore")
    def _tangents(self, places: Places) -> Tangents:
        """From the eigenvalues 1 / (lam - shift) of E (L - shift E)^-1, in the rows where E is not 0."""
        share = places[:, 0] / self.zone
        size = places[:, 1]
        one = np.ones(len(places))
        zero = np.zeros(len(places))

        def matrices(*factors: np.ndarray) -> np.ndarray:
            return np.tensordot(np.column_stack(factors), self._terms, 1)

        resolvents = np.linalg.inv(matrices(one, share, size, share**2, size**2, share * size))
        from_left = self._E @ resolvents
        inverses, vectors = np.linalg.eig(from_left[..., self._evolving])
        left = np.linalg.solve(vectors, from_left)
        right = resolvents[..., self._evolving] @ vectors

        def slopes(changes: np.ndarray) -> np.ndarray:
            return ((left @ changes) * right.mT).sum(-1) / inverses**2

        in_floquet = slopes(matrices(zero, one, zero, 2 * share, zero, size)) / self.zone
        if self.direction.any():
            in_size = slopes(matrices(zero, zero, one, zero, 2 * size, share))
        else:
            in_size = np.zeros_like(in_floquet)
        is_finite = abs(inverses) * self.hill.scale * INFINITE > 1
        is_kept = is_finite & self._is_resolved(vectors)
        return Tangents(np.where(is_kept, self._shift + 1 / inverses, np.nan), in_floquet, in_size)

    def _is_resolved(self, vectors: np.ndarray) -> np.ndarray:
        points = self.hill.points
        on_the_grid = vectors.reshape(len(vectors), points, -1, vectors.shape[-1])
        squares = abs(np.fft.fft(on_the_grid, axis=1)) ** 2
        highest = squares[:, [points // 2, points // 2 + 1]]
        return highest.sum((1, 2)) < UNRESOLVED**2 * squares.sum((1, 2))
