"""A second method beside the counts: Fourier collocation of the linearised PDE itself, and a dense eigenvalue solver.

It shares only the profile and the Jacobians of the laws with the Evans function. Its grid is coarse, so it proves
nothing, and some of its eigenvalues are false. But each is a free guess for Newton's method on D. One that converges to
an unstable zero which no count has seen shows a fault. So does one that a finer grid repeats, where D has no zero.
"""

import math
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..equations.hypotheses import is_singular
from ..equations.laws import on_profile
from ..evans.problem import EigenvalueProblem
from ..numerics.linalg import solve
from ..subspaces.pencil import mirror
from ..support.progress import report
from ..support.workers import meanwhile
from ..zeros.newton import attempt
from .slices import OpenSlice, ZeroCounter

ORDER = 200
"""Of the dense matrix, as far as the limits on the points allow. Its eigenvalues take about a twentieth of a second."""
FEWEST_POINTS = 15
"""Of a grid, however many unknowns there are."""
MOST_POINTS = 61
"""Likewise, however few."""
FINER_REACH = 1.3
"""The finer grid has half as many points again, and goes this many times as far."""
TAILS = 1e-4
"""The share of the profile's variation that lies beyond two thirds of the grid."""
CANDIDATES = 4
"""So many of the most unstable eigenvalues at one xi are tried as guesses."""
NEAR_ORIGIN = 1e-2
"""At xi = 0, a candidate within this share of the natural lam is the zero of translation, which the grid has moved."""
KNOWN = 0.05
"""A candidate within this share of its size of a counted eigenvalue is that one."""
NEWTON_STEPS = 6
"""From such a guess."""
REPEATED = 1e-3
"""A finer grid must repeat a candidate to this share of its growth rate."""
LOCALISED = 1e-3
"""And at the ends of that grid its eigenfunction must be below this share of its peak."""


class MissedEigenvalue(NamedTuple):
    piece: OpenSlice
    lam: complex
    is_zero: bool
    """Whether D vanishes there."""

    @property
    def is_zero_beyond(self) -> bool:
        """Whether it is a zero of D that a larger half disc would have counted."""
        return self.is_zero and abs(self.lam) > self.piece.radius


def fourier_derivative(points: int) -> np.ndarray:
    """On an odd number of even steps across a period of length 2."""
    offsets = np.subtract.outer(np.arange(points), np.arange(points))
    with np.errstate(divide="ignore"):
        return np.where(offsets, np.pi / 2 * (-1.0) ** offsets / np.sin(np.pi * offsets / points), 0)


class Collocation:
    """On a periodic grid that is stretched like sinh, so it needs no boundary conditions.

    For another domain, a subclass gives its `_grid`. If that has ends, their conditions take the place of some rows of
    the `_matrices`, and then it `_has_constraints`.
    """

    def __init__(self, problem: EigenvalueProblem, points: int, reach: float = 1.0) -> None:
        self.scale = problem.scale
        x, self.derivative = self._grid(problem, points, reach)
        if (weights := problem.linearisation.weights(x)) is not None:
            self.derivative = self.derivative - np.diag(weights)
        self.laws = on_profile(problem.linearisation.equations, problem.linearisation.curve(x))

    def _grid(self, problem: EigenvalueProblem, points: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Its x, and the matrix of d/dx on it."""
        center, width, length = extent(problem)
        stretch = np.arcsinh(reach * length / width)
        t = (2 * np.arange(points) + 1) / points - 1
        dx_dt = width * stretch * np.cosh(stretch * t)
        return center + width * np.sinh(stretch * t), fourier_derivative(points) / dx_dt[:, None]

    @cached_property
    def _diffusion(self) -> np.ndarray:
        """The blocks of (B^11 U')', which are the same at every xi."""
        D = self.derivative
        B = self.laws.viscosity[:, 0, 0]
        return (D @ (B[:, None] * D[..., None, None]).reshape(len(D), -1)).reshape(*D.shape, *B.shape[1:])

    def _operator(self, xi: np.ndarray) -> np.ndarray:
        """L of lam E U = L U, with the axes (point, unknown, point, unknown)."""
        laws = self.laws
        points = np.arange(len(laws.source))
        A = laws.A - laws.on_slope
        B = laws.viscosity
        s = 1j * xi if xi.any() else xi
        outer = np.einsum("k,mkab->mab", s, B[:, 0, 1:]) - A[:, 0]
        inner = np.einsum("j,mjab->mab", s, B[:, 1:, 0])
        plain = laws.dg - np.einsum("j,mjab->mab", s, A[:, 1:]) + np.einsum("j,k,mjkab->mab", s, s, B[:, 1:, 1:])
        blocks = self._diffusion + self.derivative[..., None, None] * (outer + inner[:, None])
        blocks[points, points] += plain
        return blocks.transpose(0, 2, 1, 3)

    def _matrices(self, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L and E."""
        return self._operator(xi).reshape(self.laws.source.size, -1), linalg.block_diag(*self.laws.A0)

    def _has_constraints(self) -> bool:
        """Whether E is singular."""
        return bool(is_singular(self.laws.A0).any())

    def eigenvalues(self, waves: list[np.ndarray]) -> list[np.ndarray]:
        """At each xi."""
        shape = self.laws.source.shape
        if not self._has_constraints():
            to_rates = np.linalg.inv(self.laws.A0)
            return _eigenvalues([to_rates @ self._operator(xi).reshape(*shape, -1) for xi in waves], shape)
        shift = 1.37 * self.scale  # any number serves that is no eigenvalue
        # Where a pressure is fixed only up to a constant, the matrix is singular, and there is no opinion.
        inverted = [np.nan_to_num(solve(L - shift * E, E), posinf=0, neginf=0) for L, E in map(self._matrices, waves)]
        # Each constraint gives an infinite eigenvalue, whose inverse is 0 up to rounding.
        return [shift + 1 / inverses[abs(inverses) * self.scale > 1e-6] for inverses in _eigenvalues(inverted, shape)]

    def repeats(self, lam: complex, xi: np.ndarray) -> bool:
        """Whether inverse iteration finds this eigenvalue too, with an eigenfunction that lives on the wave."""
        L, E = self._matrices(xi)
        shift = lam + REPEATED * lam.real
        with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
            factors = linalg.lu_factor(L - shift * E)
        image = np.cos(np.arange(len(L))) + 0j
        for _ in range(4):
            size = np.linalg.norm(image)
            if not 0 < size < np.inf:  # rounding has made an eigenvalue of an infinite one
                return False
            vector = image / size
            image = linalg.lu_solve(factors, E @ vector)
        sizes = abs(image).reshape(self.laws.source.shape).max(1)
        is_near = abs(shift + 1 / np.vdot(vector, image) - lam) < REPEATED * lam.real
        return bool(is_near and self._lives_on_the_wave(sizes))

    def _lives_on_the_wave(self, sizes: np.ndarray) -> bool:
        return bool(sizes[[0, 1, -2, -1]].max() < LOCALISED * sizes.max())


def _eigenvalues(operators: list[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
    """The shape is (points, unknowns). NumPy lets other threads run only while it works on a stack of matrices."""
    order = math.prod(shape)
    matrices = [_real_if_possible(operator.reshape(*shape, *shape)).reshape(order, order) for operator in operators]
    found: dict[int, np.ndarray] = {}
    for dtype in (float, complex):
        if places := [place for place, matrix in enumerate(matrices) if matrix.dtype == dtype]:
            found.update(zip(places, np.linalg.eigvals(np.array([matrices[place] for place in places]))))
    return [found[place] for place in range(len(matrices))]


def _real_if_possible(operator: np.ndarray) -> np.ndarray:
    """With a mirror symmetry, a factor i on some unknowns makes it real. Its eigenvalues then take a third as long."""
    is_turned = mirror(*(abs(part).max((0, 2)) > 0 for part in (operator.real, operator.imag)))
    if is_turned is None:
        return operator
    turns = np.where(is_turned, 1j, 1)
    return (operator * (turns / turns[:, None])[:, None]).real


class SecondOpinion:
    """The eigenvalues of the kind's collocation on a coarse grid. That cannot hold a step of the laws."""

    def __init__(self, problem: EigenvalueProblem) -> None:
        self._problem = problem
        self._rules = problem.profile.geometry.verdict_rules(problem.profile)
        self._points = int(np.clip(ORDER // problem.linearisation.equations.n, FEWEST_POINTS, MOST_POINTS)) | 1
        self._collocation = None if problem.has_steps else self._rules.collocation(problem, self._points, 1.0)
        self._known: dict[bytes, tuple[Callable[[], list[np.ndarray]], int]] = {}

    def expect(self, waves: list[np.ndarray]) -> None:
        """Start on these xi, while the counts go on."""
        new = {xi.tobytes(): xi for xi in waves if xi.tobytes() not in self._known}
        if new and self._collocation:
            results = meanwhile(partial(self._collocation.eigenvalues, list(new.values())))
            self._known |= {key: (results, place) for place, key in enumerate(new)}

    def at(self, xi: np.ndarray) -> np.ndarray:
        if self._collocation is None:
            return np.zeros(0, complex)
        self.expect([xi])
        results, place = self._known[xi.tobytes()]
        return results()[place]

    def repeats(self, lam: complex, xi: np.ndarray) -> bool:
        """Whether a finer grid has one of these eigenvalues too."""
        finer = self._rules.collocation(self._problem, 3 * self._points // 2 | 1, FINER_REACH)
        return finer is not None and finer.repeats(lam, xi)


def extent(problem: EigenvalueProblem) -> tuple[float, float, float]:
    """The middle of the profile, half the width of its core, and how far the grid reaches."""
    curve = problem.linearisation.curve
    edges = np.asarray(curve.edges)
    x = np.interp(np.linspace(0, len(edges) - 1, 6 * len(edges)), np.arange(len(edges)), edges)
    U = curve(x)[:, : problem.linearisation.equations.n]
    ranges = np.ptp(U, axis=0)
    changes = (abs(np.diff(U, axis=0)) / (ranges + 1e-6 * ranges.max())).sum(1)
    variation = np.append(0, np.cumsum(changes))
    shares = np.array([TAILS, 0.25, 0.5, 0.75, 1 - TAILS])
    first, lower, center, upper, last = np.interp(shares * variation[-1], variation, x)
    return center, (upper - lower) / 2, 1.5 * max(center - first, last - center)


def missed_eigenvalues(counter: ZeroCounter, opinion: SecondOpinion, pieces: list[OpenSlice]) -> list[MissedEigenvalue]:
    """The unstable eigenvalues of collocation that these slices lack. Their own must have been located."""
    report("asking a second method")
    opinion.expect([piece.xi for piece in pieces])
    candidates = [(piece, lam) for piece in pieces for lam in _candidates(counter, piece, opinion.at(piece.xi))]
    if not candidates:
        return []
    owners = [piece for piece, _ in candidates]
    guesses = np.array([lam for _, lam in candidates])
    zeros, _ = attempt(counter.coarse, guesses, np.array([piece.xi for piece in owners]), NEWTON_STEPS)
    is_matched = abs(zeros - guesses) < guesses.real / 2
    unmatched = [candidate for candidate, has_zero in zip(candidates, is_matched) if not has_zero]
    return _uncounted_zeros(counter, owners, zeros) + _without_a_zero(opinion, unmatched, counter.coarse.scale)


def _uncounted_zeros(counter: ZeroCounter, pieces: list[OpenSlice], zeros: np.ndarray) -> list[MissedEigenvalue]:
    """Among zeros of the coarse function, one for each slice. The fine function must confirm them."""
    is_new = np.array([_is_uncounted(counter, piece, zero, 1e-3 * abs(zero)) for piece, zero in zip(pieces, zeros)])
    if not is_new.any():
        return []
    waves = np.array([piece.xi for piece in pieces])
    zeros, errors = attempt(counter.fine, np.where(is_new, zeros, np.nan), waves, NEWTON_STEPS)
    return [
        MissedEigenvalue(piece, complex(zero), is_zero=True)
        for piece, zero, error in zip(pieces, zeros, errors)
        if zero.real > 10 * error and _is_uncounted(counter, piece, zero, 100 * error)
    ]


def _without_a_zero(
    opinion: SecondOpinion, unmatched: list[tuple[OpenSlice, complex]], scale: float
) -> list[MissedEigenvalue]:
    """The fastest of the candidates that clearly grow on a stable slice, if a finer grid repeats it."""
    clear = [
        MissedEigenvalue(piece, lam, is_zero=False)
        for piece, lam in unmatched
        if not piece.count and lam.real > NEAR_ORIGIN * max(abs(lam), scale)
    ]
    if not clear:
        return []
    fastest = max(clear, key=lambda missed: missed.lam.real)
    return [fastest] if opinion.repeats(fastest.lam, fastest.piece.xi) else []


def _candidates(counter: ZeroCounter, piece: OpenSlice, eigenvalues: np.ndarray) -> list[complex]:
    """The most unstable ones that are not known. Of a conjugate pair, one serves."""
    scale = counter.coarse.scale
    is_wanted = eigenvalues.real > piece.center.real + 1e-9 * (abs(eigenvalues) + scale)
    if not piece.xi.any():
        is_wanted &= (eigenvalues.imag >= 0) & (abs(eigenvalues) > NEAR_ORIGIN * scale)
    for known in piece.eigenvalues:
        is_wanted &= abs(eigenvalues - known) > KNOWN * abs(known)
    wanted = eigenvalues[is_wanted]
    return wanted[np.argsort(-wanted.real)][:CANDIDATES].astype(complex).tolist()


def _is_uncounted(counter: ZeroCounter, piece: OpenSlice, zero: complex, distance: float) -> bool:
    """The disc at the origin has been examined by itself."""
    is_in_disc = counter.origin is not None and not piece.xi.any() and abs(zero) < counter.origin.radius
    is_known = (abs(piece.eigenvalues - zero) <= distance + 100 * piece.errors).any()
    return bool(zero.real > piece.center.real and not is_in_disc and not is_known)
