"""Where along the line A varies: each half line is cut into *pieces*, on which the terms of A are polynomials in x.

The pieces follow the profile, and depend neither on the frequency nor on the size of A.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from ..errors import InputError
from ..numerics.nodes import interpolation, lobatto, to_legendre
from ..support.blocks import in_blocks
from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, Numbers, array_module, is_traced, numpy_or_jit
from .balancing import balance, rescale
from .pencil import Pencil, PointData

NODES = 16
"""On each piece: Chebyshev points that include both ends, so that the polynomials join."""
SAMPLE_SIZE = 256
FAR = 1e200
"""A position that stands for infinity."""
MAX_PIECES = 2048
TOLERANCE_SHARE = 0.1
"""The part of rtol that the polynomials may be off by."""
FINEST_TOLERANCE = 1e-12
"""The profile's own rounding error would look like roughness below this."""
SHORTEST = 2e-14
AT_A_JUMP = 100
"""A piece below the first share of its half line cannot be halved. It may miss the tolerance by the second factor."""


class Probes(NamedTuple):
    """Points at which a peak may hide between the nodes."""

    x: np.ndarray
    widths: np.ndarray
    """The length of line that each stands for."""


NO_PROBES = Probes(np.zeros(0), np.zeros(0))


class Kinks(NamedTuple):
    """A is not smooth somewhere between each x `before` and the x `after`, which may be the same."""

    before: Float[AnyArray, " k"]
    after: Float[AnyArray, " k"]


class Coefficients(ABC):
    """A(x; lam, xi), defined for every real x. The two half lines meet at x = 0. Subclasses are pytrees."""

    @abstractmethod
    def terms(self, x: Float[AnyArray, " points"]) -> Inexact[AnyArray, "points t N N"]:
        """The coefficients of A as a polynomial in the frequency. If it is none, A at a typical frequency."""

    def samples(self, x: Float[AnyArray, " points"]) -> PointData:
        """What the pencil needs to know of these points."""
        return sample(self, x)

    def has_tail(self, side: int) -> bool:
        """Whether it settles to its limit on the left (0) or on the right (1). If not, that limit stands for a wall."""
        return True

    def kinks(self) -> Kinks | None:
        """Those that are known. No piece of a survey reaches across one, and no step of diffrax."""
        return None

    def unknowns(self, x: Numbers, rho: Numbers, W: Complex[AnyArray, "points N"]) -> Numbers:
        """The user's own variables at x. pencil.py defines rho."""
        return W


@numpy_or_jit
def _terms(coefficients: Coefficients, x: Numbers) -> Numbers:
    return coefficients.terms(x)


def sample(coefficients: Coefficients, x: Numbers) -> Numbers:
    """The terms at an array of points."""
    flat = x.ravel()
    if is_traced(coefficients, x):
        terms = in_blocks(_terms, SAMPLE_SIZE, coefficients, flat)
    else:
        terms = _terms(coefficients, flat)
    return terms.reshape(*x.shape, *terms.shape[1:])


def matrices_at(coefficients: Coefficients, pencil: Pencil, x: np.ndarray, lam: complex, xi: np.ndarray) -> np.ndarray:
    """A at an array of points, for one frequency."""
    matrices = pencil.matrices(coefficients.samples(x.ravel()), np.array([lam], complex), xi[None]).dense()
    return np.reshape(matrices, (*x.shape, *matrices.shape[2:]))


@pytree
class Survey:
    """The pieces of one half line."""

    side: int = static()
    """-1 for the left half, +1 for the right."""
    edges: Float[AnyArray, " pieces+1"]
    """Distances from x = 0, falling from the far end to 0."""
    values: Inexact[AnyArray, "pieces nodes t N N"]
    limit: Inexact[AnyArray, "t N N"]
    errors: Float[AnyArray, " pieces"]
    """The `roughness` of each piece."""

    @property
    def lengths(self) -> Float[AnyArray, " pieces"]:
        return self.edges[:-1] - self.edges[1:]

    @property
    def distances(self) -> Float[AnyArray, "pieces nodes"]:
        return _nodes(self.edges)

    def terms_at(self, distances: Float[np.ndarray, " m"]) -> Inexact[np.ndarray, "m t N N"]:
        """From the polynomials on the pieces."""
        pieces = np.clip(np.searchsorted(-self.edges, -distances) - 1, 0, len(self.lengths) - 1)
        shares = interpolation(lobatto(NODES), (self.edges[pieces] - distances) / self.lengths[pieces])
        # Measured from the limit, a term that is constant stays exactly so.
        deviations = (self.values[pieces] - self.limit).reshape(len(distances), NODES, -1)
        return self.limit + (shares[:, None] @ deviations).reshape(len(distances), *self.limit.shape)

    def filled(self, pieces: int) -> "Survey":
        """With pieces of no length at the far end, up to this many."""
        xp = array_module(self)
        added = pieces - len(self.errors)
        return replace(
            self,
            edges=xp.concatenate([xp.repeat(self.edges[:1], added), self.edges]),
            values=xp.concatenate([xp.broadcast_to(self.values[0, 0], (added, *self.values.shape[1:])), self.values]),
            errors=xp.concatenate([xp.zeros(added), self.errors]),
        )

    def trimmed(self) -> "Survey":
        """Without such pieces."""
        first = int((self.edges == self.edges[0]).sum()) - 1
        return replace(self, edges=self.edges[first:], values=self.values[first:], errors=self.errors[first:])


def _nodes(edges: Numbers) -> Numbers:
    return edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * lobatto(NODES)


def natural_scale(terms: Inexact[AnyArray, "... t N N"], sizes: Float[AnyArray, " t"]) -> Numbers:
    """Units that balance A where the factors of its terms have these sizes."""
    return balance(array_module(terms, sizes).einsum("...tij,t->...ij", abs(terms), sizes))


def term_norms(terms: Inexact[AnyArray, "... t N N"], scale: Float[np.ndarray, "... N"]) -> Numbers:
    return abs(rescale(terms, scale[..., None, :])).sum(-1).max(-1)


def roughness(values: Numbers, sizes: Numbers, scale: Numbers, lengths: Numbers) -> Numbers:
    """The relative error of the polynomial through the terms on each piece, reduced where the piece is short."""
    xp = array_module(values, sizes, lengths)
    highest = abs(xp.einsum("ka,patij->kptij", to_legendre(lobatto(NODES))[-2:], values)).sum(0)
    norms = term_norms(abs(values).max(1), scale) * sizes
    total = norms.sum(-1) + 1e-300
    relative = (term_norms(highest, scale) * sizes / (norms + 1e-2 * total[:, None])).max(-1)
    return relative * xp.minimum(1, lengths * total)


def survey(
    coefficients: Coefficients, edges: list[np.ndarray], sizes: np.ndarray, rtol: float, probes: Probes = NO_PROBES
) -> tuple[Survey, ...]:
    """Halve the pieces between the `edges` of the left and the right half until each is resolved, at the probes too.

    `sizes` are typical sizes of the terms' factors.
    """
    if kinks := coefficients.kinks():
        edges = [with_edges(distances, sign * np.concatenate(kinks)) for sign, distances in zip((-1, 1), edges)]
    return sharpened(_sampled(coefficients, edges, sizes), coefficients, sizes, rtol, probes)


def with_edges(edges: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Those of a half line, with these distances too. Negative ones lie on the other half, and are left out."""
    return np.union1d(edges, distances[distances > 0])[::-1]


def sharpened(
    surveys: tuple[Survey, ...], coefficients: Coefficients, sizes: np.ndarray, rtol: float, probes: Probes
) -> tuple[Survey, ...]:
    """The same, from pieces that have been sampled already."""
    tolerance = max(TOLERANCE_SHARE * rtol, FINEST_TOLERANCE)
    while True:
        edges = [_halved(half, tolerance) for half in surveys]
        if _are_unchanged(edges, surveys):
            edges = [_probed(half, coefficients, probes, sizes, tolerance) for half in surveys]
        if _are_unchanged(edges, surveys):
            return surveys
        surveys = _divided(surveys, edges, coefficients, sizes)


def _are_unchanged(edges: list[np.ndarray], surveys: tuple[Survey, ...]) -> bool:
    return all(len(new) == len(half.edges) for new, half in zip(edges, surveys))


def _probed(
    half: Survey, coefficients: Coefficients, probes: Probes, sizes: np.ndarray, tolerance: float
) -> np.ndarray:
    """The edges, with the probe that the polynomials miss by most. An edge is a node, so halving does the rest."""
    distances = half.side * probes.x
    is_own = (distances > 0) & (distances < half.edges[0])
    if not is_own.any():
        return half.edges
    distances = distances[is_own]
    terms = sample(coefficients, half.side * distances)
    scale = natural_scale(np.maximum(abs(half.values).max((0, 1)), abs(terms)), sizes)
    norms = term_norms(terms, scale) * sizes
    total = norms.sum(-1) + 1e-300
    misses = term_norms(terms - half.terms_at(distances), scale) * sizes / (norms + 1e-2 * total[:, None])
    errors = misses.max(-1) * np.minimum(1, probes.widths[is_own] * total)
    missed = distances[[np.argmax(errors)]] if errors.max() > 100 * tolerance else []
    return np.unique(np.append(half.edges, missed))[::-1]


def points_of(edges: list[Numbers]) -> Numbers:
    """Infinity and then the nodes of each piece, on the left and then on the right."""
    xp = array_module(edges)
    return xp.concatenate([side * xp.append(FAR, _nodes(own)) for side, own in zip((-1, 1), edges)])


def _finite_terms(coefficients: Coefficients, x: np.ndarray) -> np.ndarray:
    terms = sample(coefficients, x)
    if not np.isfinite(terms).all():
        raise InputError("the coefficient matrix is not finite along the wave. Look for a division by zero in it.")
    return terms


def _errors(values: np.ndarray, sizes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return roughness(values, sizes, natural_scale(np.abs(values).max(1), sizes), lengths)


def _sampled(coefficients: Coefficients, edges: list[np.ndarray], sizes: np.ndarray) -> tuple[Survey, ...]:
    parts = np.split(_finite_terms(coefficients, points_of(edges)), [1 + NODES * (len(edges[0]) - 1)])
    surveys = []
    for side, own, terms in zip((-1, 1), edges, parts):
        values = terms[1:].reshape(-1, NODES, *terms.shape[1:])
        surveys.append(Survey(side, own, values, terms[0], _errors(values, sizes, -np.diff(own))))
    return tuple(surveys)


def _divided(
    surveys: tuple[Survey, ...], edges: list[np.ndarray], coefficients: Coefficients, sizes: np.ndarray
) -> tuple[Survey, ...]:
    """With further edges. Only the new pieces are sampled."""
    parents = [np.searchsorted(-half.edges, -own[:-1], "right") - 1 for half, own in zip(surveys, edges)]
    are_new = [np.bincount(own)[own] > 1 for own in parents]
    x = np.concatenate([half.side * _nodes(own)[is_new] for half, own, is_new in zip(surveys, edges, are_new)])
    parts = np.split(_finite_terms(coefficients, x), [are_new[0].sum()])
    divided = []
    for half, own, parent, is_new, terms in zip(surveys, edges, parents, are_new, parts):
        values = half.values[parent]
        errors = half.errors[parent]
        if is_new.any():
            values[is_new] = terms
            errors[is_new] = _errors(terms, sizes, -np.diff(own)[is_new])
        divided.append(replace(half, edges=own, values=values, errors=errors))
    return tuple(divided)


def finer(surveys: tuple[Survey, ...], coefficients: Coefficients, sizes: np.ndarray) -> tuple[Survey, ...]:
    """With every piece halved, which takes the error of smooth coefficients down to rounding."""
    edges = [np.insert(half.edges, range(1, len(half.edges)), half.edges[1:] + half.lengths / 2) for half in surveys]
    return _divided(surveys, edges, coefficients, sizes)


def _halved(half: Survey, tolerance: float) -> np.ndarray:
    """The edges, with the middle of each piece that is not resolved."""
    is_shortest = half.lengths < SHORTEST * half.edges[0]
    is_rough = half.errors > tolerance * np.where(is_shortest, AT_A_JUMP, 1)
    if len(half.edges) + is_rough.sum() > MAX_PIECES or (is_rough & is_shortest).any():
        raise InputError(
            f"the coefficient matrix is too rough or too noisy to resolve to {tolerance:.0e} "
            f"on {MAX_PIECES} pieces. Ask for a larger rtol, or give smoother coefficients."
        )
    middles = (half.edges[:-1] + half.edges[1:]) / 2
    return np.unique(np.append(half.edges, middles[is_rough]))[::-1]


@numpy_or_jit
def still_fits(old: Survey, samples: PointData, limit: PointData | None, sizes: Numbers, rtol: Numbers) -> Numbers:
    """Whether other terms, at the nodes of these pieces, are resolved on them and have settled to any limit."""
    xp = array_module(old, samples)
    tolerance = xp.maximum(rtol, FINEST_TOLERANCE)
    values = samples[-NODES * len(old.errors) :].reshape(old.values.shape)
    scale = natural_scale(abs(old.values).max(1), sizes)
    is_resolved = (roughness(values, sizes, scale, old.lengths) <= 10 * tolerance).all()
    if limit is None:
        return is_resolved
    tail = term_norms(values[0, 0] - limit[0], scale[0]) @ sizes * old.edges[0] / 20
    return is_resolved & (tail <= tolerance)
