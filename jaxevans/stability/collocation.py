"""A second method beside the counts: Fourier collocation of the linearised PDE itself, and a dense eigenvalue solver.

It shares only the profile and the Jacobians of the laws with the Evans function. Its grid is coarse, so it proves
nothing, and some of its eigenvalues are false. But each is a free guess for Newton's method on D. One that converges to
an unstable zero which no count has seen shows a fault. So does one that a finer grid repeats, where D has no zero.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..equations.hypotheses import is_singular
from ..equations.laws import on_profile
from ..evans.problem import EigenvalueProblem
from ..subspaces.pencil import mirror
from ..support.progress import report
from ..support.workers import meanwhile
from ..zeros.newton import attempt
from .slices import OpenSlice, ZeroCounter

ORDER = 200
"""Of the dense matrix, as far as the limits on the points allow. Its eigenvalues take about a twentieth of a second."""
FEWEST_POINTS = 15
MOST_POINTS = 61
TAILS = 1e-4
"""The share of the profile's variation that lies beyond two thirds of the grid."""
CANDIDATES = 4
NEAR_ORIGIN = 1e-2
"""At xi = 0, a candidate within this share of the natural lam is the zero of translation, which the grid has moved."""
KNOWN = 0.05
"""A candidate within this share of its size of a counted eigenvalue is that one."""
NEWTON_STEPS = 6
REPEATED = 1e-3
"""A finer grid must repeat a candidate to this share of its growth rate."""
LOCALISED = 1e-3
"""And at the ends of that grid its eigenfunction must be below this share of its peak."""


class MissedEigenvalue(NamedTuple):
    cut: OpenSlice
    lam: complex
    is_zero: bool
    """Whether D vanishes there."""


def fourier_derivative(points: int) -> np.ndarray:
    """On an odd number of even steps across a period of length 2."""
    offsets = np.subtract.outer(np.arange(points), np.arange(points))
    with np.errstate(divide="ignore"):
        return np.where(offsets, np.pi / 2 * (-1.0) ** offsets / np.sin(np.pi * offsets / points), 0)


class Collocation:
    """On a periodic grid that is stretched like sinh, so it needs no boundary conditions."""

    def __init__(self, core: EigenvalueProblem, points: int, reach: float = 1.0) -> None:
        self.scale = core.scale
        center, width, length = _extent(core)
        stretch = np.arcsinh(reach * length / width)
        t = (2 * np.arange(points) + 1) / points - 1
        self.derivative = fourier_derivative(points) / (width * stretch * np.cosh(stretch * t))[:, None]
        x = center + width * np.sinh(stretch * t)
        if (weights := core.linearisation.weights(x)) is not None:
            self.derivative = self.derivative - np.diag(weights)
        self.laws = on_profile(core.linearisation.equations, core.linearisation.curve(x))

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

    def eigenvalues(self, waves: list[np.ndarray]) -> list[np.ndarray]:
        """At each xi."""
        shape = self.laws.source.shape
        if not is_singular(self.laws.A0).any():
            to_rates = np.linalg.inv(self.laws.A0)
            return _eigenvalues([to_rates @ self._operator(xi).reshape(*shape, -1) for xi in waves], shape)
        shift = 1.37 * self.scale  # any number serves that is no eigenvalue
        inverses = _eigenvalues([np.linalg.solve(L - shift * E, E) for L, E in map(self._matrices, waves)], shape)
        return [shift + 1 / own[abs(own) * self.scale > 1e-6] for own in inverses]

    def repeats(self, lam: complex, xi: np.ndarray) -> bool:
        """Whether inverse iteration finds this eigenvalue too, with an eigenfunction that lives on the wave."""
        L, E = self._matrices(xi)
        shift = lam + REPEATED * lam.real
        factors = linalg.lu_factor(L - shift * E)
        image = np.cos(np.arange(len(L))) + 0j
        for _ in range(4):
            vector = image / np.linalg.norm(image)
            image = linalg.lu_solve(factors, E @ vector)
        sizes = abs(image).reshape(self.laws.source.shape).max(1)
        is_near = abs(shift + 1 / np.vdot(vector, image) - lam) < REPEATED * lam.real
        return bool(is_near and self._lives_on_the_wave(sizes))

    def _lives_on_the_wave(self, sizes: np.ndarray) -> bool:
        return bool(sizes[[0, 1, -2, -1]].max() < LOCALISED * sizes.max())


def _eigenvalues(operators: list[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
    """The shape is (points, unknowns). NumPy lets other threads run only while it works on a stack of matrices."""
    matrices = [_real_if_possible(own.reshape(*shape, *shape)).reshape(math.prod(shape), -1) for own in operators]
    found: dict[int, np.ndarray] = {}
    for kind in (float, complex):
        if places := [place for place, matrix in enumerate(matrices) if matrix.dtype == kind]:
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
    """The eigenvalues of collocation on the coarse grid. That cannot hold a jump or a step, so those have none."""

    def __init__(self, core: EigenvalueProblem) -> None:
        self.points = int(np.clip(ORDER // core.linearisation.equations.n, FEWEST_POINTS, MOST_POINTS)) | 1
        is_abrupt = core.profile.unknowns.has_jump or core.has_steps
        self._collocation = None if is_abrupt else Collocation(core, self.points)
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


def _extent(core: EigenvalueProblem) -> tuple[float, float, float]:
    """The middle of the profile, half the width of its core, and how far the grid reaches."""
    curve = core.linearisation.curve
    edges = np.asarray(curve.edges)
    x = np.interp(np.linspace(0, len(edges) - 1, 6 * len(edges)), np.arange(len(edges)), edges)
    U = curve(x)[:, : core.linearisation.equations.n]
    ranges = np.ptp(U, axis=0)
    variation = np.append(0, np.cumsum((abs(np.diff(U, axis=0)) / (ranges + 1e-6 * ranges.max())).sum(1)))
    shares = np.array([TAILS, 0.25, 0.5, 0.75, 1 - TAILS])
    first, lower, center, upper, last = np.interp(shares * variation[-1], variation, x)
    return center, (upper - lower) / 2, 1.5 * max(center - first, last - center)


def dissents(counter: ZeroCounter, opinion: SecondOpinion, cuts: list[OpenSlice]) -> list[MissedEigenvalue]:
    """The unstable eigenvalues of collocation that these slices lack. Their own must have been located."""
    report("asking a second method")
    core = counter.coarse
    opinion.expect([cut.xi for cut in cuts])
    pairs = [(cut, lam) for cut in cuts for lam in _candidates(counter, cut, opinion.at(cut.xi))]
    if not pairs:
        return []
    waves = np.array([cut.xi for cut, _ in pairs])
    zeros, _ = attempt(core, np.array([lam for _, lam in pairs]), waves, NEWTON_STEPS)
    is_new = np.array([_is_uncounted(counter, cut, zero, 1e-3 * abs(zero)) for (cut, _), zero in zip(pairs, zeros)])
    found = []
    if is_new.any():
        sharp = attempt(counter.fine, np.where(is_new, zeros, np.nan), waves, NEWTON_STEPS)
        for (cut, _), zero, error in zip(pairs, *sharp):
            if zero.real > 10 * error and _is_uncounted(counter, cut, zero, 100 * error):
                found.append(MissedEigenvalue(cut, complex(zero), is_zero=True))

    unmatched = [(cut, lam) for (cut, lam), zero in zip(pairs, zeros) if not abs(zero - lam) < lam.real / 2]
    clear = [
        (cut, lam) for cut, lam in unmatched if not cut.count and lam.real > NEAR_ORIGIN * max(abs(lam), core.scale)
    ]
    if clear:
        cut, lam = max(clear, key=lambda pair: pair[1].real)
        if Collocation(core, 3 * opinion.points // 2 | 1, reach=1.3).repeats(lam, cut.xi):
            found.append(MissedEigenvalue(cut, lam, is_zero=False))
    return found


def _candidates(counter: ZeroCounter, cut: OpenSlice, eigenvalues: np.ndarray) -> list[complex]:
    """The most unstable ones that are not known. Of a conjugate pair, one serves."""
    scale = counter.coarse.scale
    is_wanted = eigenvalues.real > cut.center.real + 1e-9 * (abs(eigenvalues) + scale)
    if not cut.xi.any():
        is_wanted &= (eigenvalues.imag >= 0) & (abs(eigenvalues) > NEAR_ORIGIN * scale)
    for known in cut.eigenvalues:
        is_wanted &= abs(eigenvalues - known) > KNOWN * abs(known)
    wanted = eigenvalues[is_wanted]
    return wanted[np.argsort(-wanted.real)][:CANDIDATES].astype(complex).tolist()


def _is_uncounted(counter: ZeroCounter, cut: OpenSlice, zero: complex, distance: float) -> bool:
    """The disc at the origin has been examined by itself."""
    is_in_disc = counter.origin is not None and not cut.xi.any() and abs(zero) < counter.origin.radius
    is_known = (abs(cut.eigenvalues - zero) <= distance + 100 * cut.errors).any()
    return bool(zero.real > cut.center.real and not is_in_disc and not is_known)
