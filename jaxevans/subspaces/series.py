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
"""On each segment: order 32, which crosses about eleven e-foldings to rounding error."""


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


def expand(
    series: Series, exponents: Int[np.ndarray, "t v"], terms: Inexact[np.ndarray, "segments nodes t N N"]
) -> Inexact[np.ndarray, "segments monomials N N"]:
    """The series of each propagator, from the terms of h A at the Gauss nodes. The first term is the constant one."""
    segments, nodes, _, N, _ = terms.shape
    inverted = inverse(collocation_matrix(terms[:, :, 0]))
    # From a source at the nodes, to the solution at the nodes and at the far end.
    response = (collocation_rows(nodes) @ inverted.reshape(segments, nodes, -1)).reshape(segments, -1, nodes * N)

    # The last monomial stays zero, and stands for those with a negative power.
    count = len(series.exponents)
    solutions = np.zeros((segments, nodes + 1, N, count + 1, N), terms.dtype)
    constant = response @ terms[:, :, 0].reshape(segments, -1, N)
    solutions[:, :, :, 0] = constant.reshape(segments, nodes + 1, N, N) + np.eye(N)
    places = {tuple(power): index for index, power in enumerate(series.exponents)}
    degrees = series.exponents.sum(1)
    for degree in range(1, degrees[-1] + 1):
        level = np.flatnonzero(degrees == degree)
        sources = np.zeros((segments, nodes, N, len(level) * N), terms.dtype)
        for term in range(1, len(exponents)):
            earlier = [places.get(tuple(power - exponents[term]), count) for power in series.exponents[level]]
            sources += terms[:, :, term] @ solutions[:, :-1, :, earlier].reshape(sources.shape)
        solved = response @ sources.reshape(segments, nodes * N, -1)
        solutions[:, :, :, level] = solved.reshape(segments, nodes + 1, N, len(level), N)
    return solutions[:, -1, :, :-1].swapaxes(1, 2)
