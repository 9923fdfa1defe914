"""From the coefficients of an eigenvalue problem to its determinant: they are sampled here, and the method is set."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..support.pytrees import pytree, pytree_of, static
from ..support.tracing import (
    AnyArray,
    Numbers,
    array_module,
    detach,
    frozen,
    is_abstract,
    is_traced,
    numbers,
    numpy_or_jit,
    padded_size,
)
from . import entry
from .crossings import ByRiccati, Line, Passage, Tabulation
from .kernels import Mesh
from .methods import Tables
from .pencil import Pencil, PointData
from .problem import End, Orientation, Problem
from .survey import NODES, SAMPLE_SIZE, Coefficients, Survey, finer, points_of, still_fits
from .values import Lam, Request, Status, Values, Xi
from .xla.adaptive import ByDiffrax

SMALLEST_MESH = 16
"""Meshes are filled up to this many pieces, or to a power of 2, so that compiled programs have few shapes."""


@pytree
class Discretisation:
    """What is measured once from the coefficients. It holds no derivative."""

    halves: tuple[Survey, ...]
    """They may be filled up with pieces of no length."""
    orientations: tuple[Orientation, ...] = static()
    rank: int = static()
    rtol: float = static()
    softenings: tuple[float, ...]
    """See `End.softening`."""
    term_sizes: Float[AnyArray, " t"]
    """Typical sizes of the factors of the terms."""
    smallest_box: Float[AnyArray, " 1+transverse"]

    @cached_property
    def surveys(self) -> tuple[Survey, ...]:
        """The halves without such pieces, wherever those can be told."""
        return self.halves if is_traced(self.halves) else tuple(half.trimmed() for half in self.halves)

    @property
    def pieces(self) -> int:
        """Of each mesh."""
        return padded_size(max(len(half.errors) for half in self.halves), SMALLEST_MESH)

    def filled(self) -> "Discretisation":
        return replace(self, halves=tuple(half.filled(self.pieces) for half in self.halves))


class Range(NamedTuple):
    """Bounds that the caller has declared on frequencies whose values `jit` and `vmap` hide."""

    lam: float | None = None
    xi: float = 0.0


@numpy_or_jit
def _picked(samples: PointData, places: list[np.ndarray]) -> list[PointData]:
    """And last, those of the piece at x = 0. They serve only to choose units."""
    return [*(samples[own] for own in places), frozen(samples)[places[1][-NODES:]]]


def _mesh(half: Survey, pieces: int, rtol: np.ndarray) -> Mesh:
    xp = array_module(half)
    lengths = xp.append(np.zeros(pieces - len(half.errors)), half.lengths)
    return Mesh(lengths, rtol, longest_step=np.ones(()), roughness=xp.asarray(half.errors.max()))


def _discretised(pencil: Pencil, found: Discretisation, samples: PointData) -> tuple[Problem, tuple[ByRiccati, ...]]:
    """The problem and the meshes of both halves. Pieces of no length, at infinity, fill the meshes up."""
    places = []
    first = 0
    for half in found.surveys:
        nodes = first + 1 + np.arange(NODES * len(half.errors))
        places += [np.array([first]), np.append(np.full(NODES * found.pieces - len(nodes), first), nodes)]
        first = nodes[-1] + 1
    left_limit, left, right_limit, right, centre = _picked(samples, places)

    rtol = np.array(found.rtol)
    order = found.surveys[0].limit.shape[-1]
    softenings = array_module(found.softenings).asarray(found.softenings)
    left_end, right_end = (
        End(pencil, limit, np.array(float(sign)), np.array(adjoint), softening, found.rank, order)
        for limit, (_, sign, adjoint), softening in zip((left_limit, right_limit), found.orientations, softenings)
    )
    meshes = (_mesh(half, found.pieces, rtol) for half in found.surveys)
    return Problem((left_end, right_end), centre, rtol), tuple(map(ByRiccati, (left, right), meshes))


@pytree_of(data=("coefficients", "discretisation", "line"), static=("method", "declared", "is_borrowed"))
class Solver:
    """The determinant of W' = A W. Anything in it may be traced."""

    def __init__(
        self,
        coefficients: Coefficients,
        pencil: Pencil,
        discretisation: Discretisation,
        method: str,
        declared: Range,
        is_borrowed: bool = False,
    ) -> None:
        """A discretisation `is_borrowed` if it was measured from other coefficients than these."""
        self.coefficients = coefficients
        self.discretisation = discretisation
        self.method = method
        self.declared = declared
        self.is_borrowed = is_borrowed
        self.line = Line(*_discretised(pencil, discretisation, self._samples(pencil)), self._tabulation(pencil))

    @property
    def problem(self) -> Problem:
        return self.line.problem

    @property
    def pencil(self) -> Pencil:
        return self.line.pencil

    def detached(self) -> "Solver":
        return self._detached if is_traced(self.line) else self

    @cached_property
    def _detached(self) -> "Solver":
        return detach(self)

    def fits(self) -> Numbers:
        """Whether a borrowed discretisation serves these coefficients."""
        found = self.discretisation
        line = frozen(self.line)
        limits = [end.limit if self.coefficients.has_tail(side) else None for side, end in enumerate(line.problem.ends)]
        left, right = (
            still_fits(old, half.samples, limit, found.term_sizes, line.problem.rtol)
            for old, half, limit in zip(found.surveys, line.crossings, limits)
            if isinstance(half, ByRiccati)
        )
        return left & right

    def modes_merge_at(self, lam: complex, xi: np.ndarray) -> bool:
        """Whether two modes of an end draw together like a square root there, as they do at a branch point."""
        offsets = self.pencil.size(np.array([lam]), xi[None]) * np.array([1e-8, 1e-4])
        for end in self.detached().problem.ends:
            rates = np.linalg.eigvals(end.matrices(end.limit, lam + offsets, np.tile(xi, (2, 1))).dense()[:, 0])
            rates = -np.sort(-rates)
            near, far = abs(rates[:, : end.rank, None] - rates[:, None, end.rank :]).min((1, 2))
            if near < far / 3:
                return True
        return False

    def _samples(self, pencil: Pencil) -> PointData:
        """At the `points_of` the surveys, and perhaps at more that fill a compiled shape."""
        surveys = self.discretisation.surveys
        x = points_of([half.edges for half in surveys])
        if is_traced(self.coefficients, x):
            return self.coefficients.samples(
                x if is_abstract(self.coefficients, x) else np.pad(x, (0, -len(x) % SAMPLE_SIZE))
            )
        if self.is_borrowed or not pencil.has_fixed_terms:
            return self.coefficients.samples(x)
        return np.concatenate([part for half in surveys for part in (half.limit[None], *half.values)])

    def _tabulation(self, pencil: Pencil) -> Tabulation | None:
        if self.method not in ("auto", "tabulated") or pencil.exponents is None:
            return None
        smallest = self.discretisation.smallest_box
        transverse = len(smallest) - 1
        is_declared = self.declared.lam is not None and (self.declared.xi > 0 or not transverse)
        # Each problem of a family would need a table of its own for that range.
        is_declared = is_declared and not self.is_borrowed
        declared = np.array([self.declared.lam, *[self.declared.xi] * transverse]) if is_declared else None
        return Tabulation(smallest, declared, always=self.method == "tabulated" and not self.is_borrowed)

    @cached_property
    def tables(self) -> Tables | None:
        """Those for plain calls. A compiled program keeps its own."""
        return None if self.line.tabulation is None or is_traced(self.line) else Tables(self.line)

    def evaluate(self, lam: Lam, xi: Xi, request: Request) -> Values:
        if self.method == "adaptive":
            return self._by_diffrax(lam, xi, request)
        values = entry.evaluate(self.line, self.tables, lam, xi, request)
        return values if is_abstract(values) else self._mended(values, lam, xi, request)

    def _by_diffrax(self, lam: Lam, xi: Xi, request: Request) -> Values:
        return entry.evaluate(Line(self.problem, self._diffrax_crossings()), None, lam, xi, request)

    def _diffrax_crossings(self) -> tuple[Passage, ...]:
        far_ends = [half.side * half.edges[0] for half in self.discretisation.halves]
        return tuple(ByDiffrax(self.coefficients, far_end, self.problem.rtol, reversible=False) for far_end in far_ends)

    def _mended(self, values: Values, lam: Lam, xi: Xi, request: Request) -> Values:
        """Frequencies for which the survey's pieces prove too coarse are evaluated again."""
        is_amplified = numbers(values.doubt) > 3 * self.discretisation.rtol
        if is_amplified.any() and not self.is_borrowed:
            again = entry.evaluate(self._finer.line, None, lam[is_amplified], xi[is_amplified], request)
            values = values.replaced(is_amplified, again)
        # A matrix that is no polynomial may be rougher in x at some lam than at the one that was surveyed.
        has_failed = numbers(values.status) == Status.NOT_FINITE
        if has_failed.any() and self.method == "auto" and not self.pencil.has_fixed_terms:
            values = values.replaced(has_failed, self._by_diffrax(lam[has_failed], xi[has_failed], request))
        return values

    @cached_property
    def _finer(self) -> "Solver":
        found = self.discretisation
        refined = replace(found, halves=finer(found.surveys, detach(self.coefficients), found.term_sizes))
        return Solver(self.coefficients, self.pencil, refined, "riccati", Range())
