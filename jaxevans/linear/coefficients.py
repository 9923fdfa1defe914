"""The matrix of W' = A W, and a survey of where along the line it varies."""

from abc import abstractmethod
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Inexact

from ..errors import InputError
from ..support.nodes import lobatto, to_legendre
from ..support.tracing import AnyArray, Numbers, in_blocks, is_traced, namespace, numpy_or_jit
from .balancing import balance, rescale
from .series import NODES, Exponents

SAMPLE_SIZE = 256
FAR = 1e200
"""A position that stands for infinity."""
MAX_PIECES = 2048


class Coefficients(eqx.Module):
    """A(x; lam, xi), defined for every real x. The two half lines meet at x = 0."""

    @abstractmethod
    def terms(self, x: Numbers) -> Inexact[AnyArray, "m t N N"]:
        """The coefficients of A as a polynomial in the frequency, at m points."""

    @abstractmethod
    def assemble(self, terms: Numbers, lam: Numbers, xi: Numbers) -> Numbers:
        """A at one frequency, in the coordinates in which the bases at the ends are given.

        Each entry is linear in the same entry of the terms.
        """

    def matrix(self, x: Numbers, lam: Numbers, xi: Numbers) -> Numbers:
        return self.assemble(self.terms(x), lam, xi)

    def unknowns(self, x: Numbers, lam: Numbers, xi: Numbers, W: Numbers) -> Numbers:
        """The user's own variables at x."""
        return W


@numpy_or_jit
def _terms(coefficients: Coefficients, x: Numbers) -> Numbers:
    return coefficients.terms(x)


def sample(coefficients: Coefficients, x: Numbers) -> Numbers:
    """The terms at an array of points."""
    flat = x.ravel()
    if is_traced(coefficients, x) or x.size > SAMPLE_SIZE:
        terms = in_blocks(_terms, SAMPLE_SIZE, coefficients, flat)
    else:
        terms = _terms(coefficients, flat)
    return terms.reshape(*x.shape, *terms.shape[1:])


def mixed(mix: Numbers, terms: Numbers) -> Numbers:
    return (mix * terms[..., None, :, :, :]).sum(-3)


class Form(NamedTuple):
    """A polynomial whose terms mix those of the coefficients entry by entry, such as A on a line of frequencies."""

    name: tuple[object, ...]
    exponents: Exponents
    mix: np.ndarray
    """Shape (new terms, old terms, N, N)."""
    exact: np.ndarray
    """Entries in rows that are zero in the constant term."""

    def apply(self, terms: Numbers) -> Numbers:
        return mixed(self.mix, terms)

    def powers(self, variables: np.ndarray) -> np.ndarray:
        return (variables[..., None, :] ** np.array(self.exponents)).prod(-1)


class Half(NamedTuple):
    """One half line, cut into pieces on which the terms are polynomials to the tolerance."""

    side: int
    """-1 for the left half, +1 for the right."""
    edges: np.ndarray
    """Distances from x = 0, falling from the far end to 0."""
    values: np.ndarray
    """The terms at the Lobatto nodes of each piece."""
    limit: np.ndarray

    @property
    def distances(self) -> np.ndarray:
        return _nodes(self.edges)


def _nodes(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * lobatto(NODES)


def natural_scale(terms: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Row scales that balance A where its monomials have these sizes."""
    return balance(np.einsum("...tij,t->...ij", np.abs(terms), sizes))


def term_norms(terms: Numbers, scale: np.ndarray) -> Numbers:
    return abs(rescale(terms, scale[..., None, :])).sum(-1).max(-1)


def roughness(values: Numbers, nodes: np.ndarray, sizes: np.ndarray, scale: np.ndarray, lengths: np.ndarray) -> Numbers:
    """The relative error of a polynomial through the terms on each piece, reduced where the piece is short."""
    xp = namespace(values)
    top = abs(xp.einsum("ka,patij->kptij", to_legendre(nodes)[-2:], values)).sum(0)
    norms = term_norms(abs(values).max(1), scale) * sizes
    total = norms.sum(-1) + 1e-300
    relative = (term_norms(top, scale) * sizes / (norms + 1e-2 * total[:, None])).max(-1)
    return relative * xp.minimum(1, lengths * total)


def survey(coefficients: Coefficients, side: int, edges: np.ndarray, sizes: np.ndarray, tolerance: float) -> Half:
    """Halve the pieces between `edges` until each is resolved. `sizes` are typical sizes of the monomials."""
    while True:
        values = sample(coefficients, side * np.append(_nodes(edges), FAR))
        if not np.isfinite(values).all():
            raise InputError("the coefficient matrix is not finite along the wave. Look for a division by zero in it.")
        limit, values = values[-1], values[:-1].reshape(-1, NODES, *values.shape[1:])
        scale = natural_scale(np.abs(values).max(1), sizes)
        rough = roughness(values, lobatto(NODES), sizes, scale, -np.diff(edges)) > tolerance
        if not rough.any():
            return Half(side, edges, values, limit)
        edges = np.unique(np.append(edges, (edges[:-1] + edges[1:])[rough] / 2))[::-1]
        if len(edges) > MAX_PIECES or -np.diff(edges).max() < 1e-14 * edges[0]:
            raise InputError(
                f"the coefficient matrix is too rough or too noisy to resolve to {tolerance:.0e} "
                f"on {MAX_PIECES} pieces. Ask for a larger rtol, or give smoother coefficients."
            )


def needed_length(half: Half, form: Form, sizes: np.ndarray, tolerance: float) -> float:
    """The distance beyond which A differs from its limit by less than the tolerance, in the integral."""
    scale = natural_scale(form.apply(half.limit), sizes)
    deviation = term_norms(form.apply(half.values - half.limit), scale).reshape(-1, len(sizes)) @ sizes
    distances = half.distances.ravel()
    lost = np.cumsum(np.maximum(deviation[1:], deviation[:-1]) * -np.diff(distances))
    return float(max(distances[np.searchsorted(lost, tolerance)], half.edges[-2] / 4))
