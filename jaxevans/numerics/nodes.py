"""Polynomial nodes on [0, 1], and the matrices that interpolate, differentiate and integrate on them."""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..support.tracing import Numbers


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss nodes and weights."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def lobatto(count: int) -> np.ndarray:
    """Chebyshev nodes that include both ends."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def to_legendre(nodes: np.ndarray) -> np.ndarray:
    """The matrix from values at the nodes to Legendre coefficients."""
    return _to_legendre(tuple(nodes))


@lru_cache(maxsize=32)
def _to_legendre(nodes: tuple[float, ...]) -> np.ndarray:
    return np.linalg.inv(legendre.legvander(2 * np.array(nodes) - 1, len(nodes) - 1))


def interpolation(nodes: np.ndarray, points: np.ndarray, derivative: int = 0) -> np.ndarray:
    """The matrix from values at the nodes to a derivative at the points; -1 gives the integral from 0."""
    series = to_legendre(nodes)
    series = legendre.legint(series, lbnd=-1, scl=0.5) if derivative < 0 else legendre.legder(series, derivative, scl=2)
    return legendre.legvander(2 * points - 1, len(series) - 1) @ series


def legendre_values(t: Numbers, count: int) -> list[Numbers]:
    """The first Legendre polynomials at t in [0, 1]; traceable."""
    y = 2 * t - 1
    values = [0 * y + 1, y]
    for j in range(1, count - 1):
        values.append(((2 * j + 1) * y * values[j] - j * values[j - 1]) / (j + 1))
    return values


def spread(edges: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """Edges of `count` intervals that hold equal parts of the total, given the share between each pair of `edges`."""
    total = np.concatenate([[0], np.cumsum(shares)])
    return np.interp(np.linspace(0, total[-1], count + 1), total, edges)
