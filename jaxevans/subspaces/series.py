"""Taylor coefficients, in the frequency variables, of the propagator across a segment of the line.

When A is a polynomial in the variables, the Gauss collocation equations for the propagator expand term by term. Every
term solves the same linear system, with terms of lower degree as its source. This is set-up, done once in NumPy.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Int

from ..numerics.linalg import inverse
from ..numerics.nodes import gauss, interpolation

GAUSS_NODES = 16
"""On each segment: order 32, which crosses about eleven e-foldings to rounding error. Longer segments take more."""


class Series(NamedTuple):
    """The monomials that are kept: those whose powers, as fractions of `degrees`, add up to at most 1."""

    degrees: tuple[int, ...]

    @property
    def exponents(self) -> Int[np.ndarray, "monomials v"]:
        """By rising total degree."""
        return _exponents(self.degrees)

    @property
    def outermost(self) -> np.ndarray:
        """Which monomials a series of one degree less would lack."""
        return self.exponents @ (1 / (np.array(self.degrees) - 1)) > 1 + 1e-9

    def beyond(self, share: float) -> np.ndarray:
        """Which monomials have a power of lam above this share of the largest."""
        return self.exponents[:, 0] > share * self.degrees[0] + 1e-9


@cache
def _exponents(degrees: tuple[int, ...]) -> np.ndarray:
    powers = np.array(sorted(product(*(range(degree + 1) for degree in degrees)), key=sum))
    return powers[powers @ (1 / np.array(degrees)) <= 1 + 1e-9]


def monomials(exponents: Int[np.ndarray, "t v"], variables: Inexact[np.ndarray, "... v"]) -> np.ndarray:
    return (variables[..., None, :] ** exponents).prod(-1)


@cache
def collocation_rows(count: int = GAUSS_NODES) -> np.ndarray:
    """Integrals from 0 to each Gauss node, and to 1, as weights on the values at the nodes."""
    nodes, weights = gauss(count)
    return np.vstack([interpolation(nodes, nodes, -1), weights])


def collocation_matrix(hA: Inexact[np.ndarray, "segments nodes N N"]) -> np.ndarray:
    """I - h A (integral): it maps the slopes at the nodes to h A times the starting value."""
    segments, nodes, N, _ = hA.shape
    coupling = hA[:, :, :, None, :] * collocation_rows(nodes)[:-1, None, :, None]
    return np.eye(nodes * N) - coupling.reshape(segments, nodes * N, nodes * N)


class _Collocation:
    """Solves y' = h A y + source from y = 0, for the constant term of A, on each segment.

    Arrays have the axes (segment, unknown, node, column). The first `split` unknowns of a shock are mere integrals,
    since their rows or their columns of that term vanish. So only the others need a linear system.
    """

    def __init__(self, hA: Inexact[np.ndarray, "segments nodes N N"], split: int) -> None:
        segments, self.nodes, N, _ = hA.shape
        self.split = split
        self.from_first, self.to_first = (
            own if own.any() else None for own in (hA[..., split:, :split], hA[..., :split, split:])
        )
        self.integral = collocation_rows(self.nodes)
        m = N - split
        inverted = inverse(collocation_matrix(hA[..., split:, split:]))
        response = (self.integral @ inverted.reshape(segments, self.nodes, -1)).reshape(segments, -1, m, self.nodes, m)
        self.response = response.transpose(0, 2, 1, 4, 3).reshape(segments, -1, m * self.nodes)

    def __call__(self, sources: np.ndarray) -> np.ndarray:
        """The solutions at the nodes and at the far end. It overwrites the sources."""
        segments, N, _, columns = sources.shape
        solutions = np.empty((segments, N, self.nodes + 1, columns), sources.dtype)
        first, others = np.split(solutions, [self.split], 1)
        on_first, on_others = np.split(sources, [self.split], 1)
        if self.from_first is not None:
            np.matmul(self.integral, on_first, out=first)
            on_others += _at_nodes(self.from_first, first)
        others[:] = (self.response @ on_others.reshape(segments, -1, columns)).reshape(others.shape)
        if self.to_first is not None:
            on_first += _at_nodes(self.to_first, others)
        if self.from_first is None:
            np.matmul(self.integral, on_first, out=first)
        return solutions


def _at_nodes(matrices: Inexact[np.ndarray, "segments nodes i j"], solutions: np.ndarray) -> np.ndarray:
    return (matrices @ solutions[:, :, :-1].swapaxes(1, 2)).swapaxes(1, 2)


def _columns(places: np.ndarray, N: int) -> slice | np.ndarray:
    """Those of some monomials. A slice spares a copy."""
    if (np.diff(places) == 1).all():
        return slice(N * places[0], N * (places[-1] + 1))
    return (N * places[:, None] + np.arange(N)).ravel()


def expand(
    series: Series, exponents: Int[np.ndarray, "t v"], terms: Inexact[np.ndarray, "segments nodes t N N"], split: int
) -> Inexact[np.ndarray, "segments monomials N N"]:
    """The series of each propagator, from the terms of h A at the Gauss nodes.

    The first term is the constant one. Its first `split` rows, or else its first `split` columns, vanish.
    """
    segments, nodes, _, N, _ = terms.shape
    solve = _Collocation(terms[:, :, 0], split)
    degrees = series.exponents.sum(1)
    levels = [series.exponents[degrees == degree] for degree in range(degrees[-1] + 1)]
    solutions = [solve(terms[:, :, 0].swapaxes(1, 2).copy()) + np.eye(N)[:, None]]
    for degree, level in list(enumerate(levels))[1:]:
        sources = np.zeros((segments, N, nodes, len(level) * N), terms.dtype)
        for term, exponent in list(enumerate(exponents))[1:]:
            if (earlier := degree - exponent.sum()) >= 0:
                to, of = np.nonzero((level[:, None] == levels[earlier] + exponent).all(-1))
                if len(to):
                    sources[..., _columns(to, N)] += _at_nodes(
                        terms[:, :, term], solutions[earlier][..., _columns(of, N)]
                    )
        solutions.append(solve(sources))
    at_the_end = np.concatenate([own[:, :, -1] for own in solutions], -1)
    return at_the_end.reshape(segments, N, -1, N).swapaxes(1, 2)
