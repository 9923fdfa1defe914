"""From the coefficients of an eigenvalue problem to its determinant: the method is chosen here."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..support.tracing import (
    Numbers,
    detach,
    eagerly,
    is_abstract,
    is_differentiated_once,
    is_traced,
    numbers,
    numpy_or_jit,
    padded_size,
)
from . import backends
from .crossings import ByRiccati, Crossing
from .kernels import Mesh
from .methods import Tables
from .pencil import Pencil, Samples
from .problem import End, Orientation, Problem
from .survey import NODES, SAMPLE_SIZE, Coefficients, Survey, finer, points_of, still_fits
from .tables import Builder
from .values import Lam, Request, Status, Values, Xi, gather
from .xla.adaptive import ByDiffrax

SMALLEST_MESH = 16
"""Meshes are filled up to this many pieces, or to a power of 2, so that compiled programs have few shapes."""
DECLARED_USERS = 10_000
"""A range that the caller declares is taken to be meant for this many frequencies."""


class Discretisation(NamedTuple):
    """What is measured once from the coefficients. It holds no derivative."""

    surveys: tuple[Survey, ...]
    orientations: tuple[Orientation, ...]
    rank: int
    rtol: float
    softenings: tuple[float, ...]
    """See `End.softening`."""
    term_sizes: Float[np.ndarray, " t"]
    """Typical sizes of the factors of the terms."""
    smallest_box: Float[np.ndarray, " 1+transverse"]


class Range(NamedTuple):
    """Bounds that the caller has declared on frequencies whose values `jit` and `vmap` hide."""

    lam: float | None = None
    xi: float = 0.0


@numpy_or_jit
def _picked(samples: Samples, places: list[np.ndarray]) -> list[Samples]:
    return [samples[own] for own in places]


def _mesh(half: Survey, pieces: int, rtol: np.ndarray) -> Mesh:
    lengths = np.append(np.zeros(pieces - len(half.lengths)), half.lengths)
    return Mesh(lengths, rtol, longest_step=np.ones(()), roughness=np.array(half.errors.max()))


def _discretised(pencil: Pencil, found: Discretisation, samples: Samples) -> tuple[Problem, tuple[ByRiccati, ...]]:
    """The problem and the meshes of both halves. Pieces of no length, at infinity, fill the meshes up."""
    pieces = padded_size(max(len(half.lengths) for half in found.surveys), SMALLEST_MESH)
    places = []
    first = 0
    for half in found.surveys:
        nodes = first + 1 + np.arange(NODES * len(half.lengths))
        places += [np.array([first]), np.append(np.full(NODES * pieces - len(nodes), first), nodes)]
        first = nodes[-1] + 1
    left_limit, left, right_limit, right, centre = _picked(samples, [*places, places[1][-NODES:]])

    rtol = np.array(found.rtol)
    order = found.surveys[0].limit.shape[-1]
    left_end, right_end = (
        End(pencil, limit, np.array(float(sign)), np.array(adjoint), np.array(softening), found.rank, order)
        for limit, (_, sign, adjoint), softening in zip((left_limit, right_limit), found.orientations, found.softenings)
    )
    by_riccati = tuple(ByRiccati(own, _mesh(half, pieces, rtol)) for own, half in zip((left, right), found.surveys))
    return Problem((left_end, right_end), centre, rtol), by_riccati


class Solver:
    """The determinant of W' = A W. The coefficients and the pencil may be traced."""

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
        self.pencil = pencil
        self.discretisation = discretisation
        self.method = method
        self.declared = declared
        self.is_borrowed = is_borrowed
        self.problem, self.by_riccati = _discretised(pencil, discretisation, self._samples())
        self.tables = self._tables()

    def detached(self) -> "Solver":
        return self._detached if is_traced(self.coefficients) else self

    @cached_property
    def _detached(self) -> "Solver":
        coefficients, pencil = detach((self.coefficients, self.pencil))
        return Solver(coefficients, pencil, self.discretisation, self.method, self.declared, self.is_borrowed)

    def fits(self) -> Numbers:
        """Whether a borrowed discretisation serves these coefficients."""
        found = self.discretisation
        return still_fits(found.surveys, self.coefficients, found.term_sizes, found.rtol)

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

    def _samples(self) -> Samples:
        """At the `points_of` the surveys, and perhaps at more that fill a compiled shape."""
        surveys = self.discretisation.surveys
        x = points_of([half.edges for half in surveys])
        if is_traced(self.coefficients):
            return self.coefficients.samples(np.pad(x, (0, -len(x) % SAMPLE_SIZE)))
        if self.is_borrowed or not self.pencil.has_fixed_terms:
            return self.coefficients.samples(x)
        return np.concatenate([part for half in surveys for part in (half.limit[None], *half.values)])

    def _tables(self) -> Tables | None:
        found = self.discretisation
        exponents = self.pencil.exponents
        if self.method not in ("auto", "tabulated") or exponents is None:
            return None
        if self.is_borrowed or is_traced(self.coefficients):
            return None
        order = self.problem.ends[0].order
        builder = Builder(
            self.coefficients, found.orientations, self.by_riccati, self.pencil.split, found.rank, order, found.rtol
        )
        return Tables(builder, found.surveys, exponents, found.smallest_box, always=self.method == "tabulated")

    def evaluate(self, lam: Lam, xi: Xi, request: Request) -> Values:
        if not len(lam):
            return gather([])
        if self.method == "adaptive":
            return self._by_diffrax(lam, xi, request)
        if is_abstract(lam, xi):
            return self._in_declared_range(lam, xi, request)
        if is_traced(self.coefficients, xi) or (is_traced(lam) and not is_differentiated_once(lam)):
            return self._by(self.by_riccati, lam, xi, request)
        if self.tables is None or request.slope or request.local:
            return self._by_riccati_with_care(lam, xi, request)
        groups = []
        for places, table in self.tables.assign(numbers(lam), numbers(xi), backends.backend_for(self.problem.ends[0])):
            way = partial(self._by, table.crossings) if table else self._by_riccati_with_care
            groups.append((places, way(lam[places], xi[places], request)))
        return groups[0][1] if len(groups) == 1 else gather(groups)

    def _by(self, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, request: Request) -> Values:
        return backends.evaluate(self.problem, crossings, lam, xi, request)

    def _by_diffrax(self, lam: Lam, xi: Xi, request: Request) -> Values:
        reversible = is_traced(self.coefficients, lam, xi)
        far_ends = [np.array(survey.side * survey.edges[0]) for survey in self.discretisation.surveys]
        crossings = tuple(ByDiffrax(self.coefficients, far_end, self.problem.rtol, reversible) for far_end in far_ends)
        return self._by(crossings, lam, xi, request)

    def _by_riccati_with_care(self, lam: Lam, xi: Xi, request: Request) -> Values:
        """For known numbers. Frequencies for which the survey's pieces prove too coarse are evaluated again."""
        values = self._by(self.by_riccati, lam, xi, request)
        is_amplified = values.doubt > 3 * self.discretisation.rtol
        if is_amplified.any() and self._finer is not None:
            again = self._finer._by(self._finer.by_riccati, lam[is_amplified], xi[is_amplified], request)
            values = values.replaced(is_amplified, again)
        # A matrix that is no polynomial may be rougher in x at some lam than at the one that was surveyed.
        has_failed = values.status == Status.NOT_FINITE
        if has_failed.any() and self.method == "auto" and not self.pencil.has_fixed_terms:
            values = values.replaced(has_failed, self._by_diffrax(lam[has_failed], xi[has_failed], request))
        return values

    @cached_property
    def _finer(self) -> "Solver | None":
        found = self.discretisation
        if self.is_borrowed:
            return None
        refined = found._replace(surveys=finer(found.surveys, self.coefficients, found.term_sizes))
        return Solver(self.coefficients, self.pencil, refined, "riccati", Range())

    def _in_declared_range(self, lam: Lam, xi: Xi, request: Request) -> Values:
        """A table needs bounds on the frequencies. Without them, Riccati steps serve any."""
        transverse = xi.shape[1]
        is_declared = self.declared.lam is not None and (self.declared.xi > 0 or not transverse)
        if self.tables is None or not is_declared or request.slope or request.local:
            return self._by(self.by_riccati, lam, xi, request)
        radii = np.maximum(np.array([self.declared.lam, *[self.declared.xi] * transverse]), self.tables.smallest)
        with eagerly():
            table = self.tables.choose(radii, DECLARED_USERS, backends.JAX)
        if table is None:
            return self._by(self.by_riccati, lam, xi, request)
        bounds = table.radii * (1 + 1e-9)
        is_outside = (abs(lam) > bounds[0]) | (abs(xi) > bounds[1:]).any(1)
        return self._by(table.crossings, lam, xi, request).flagged(is_outside, Status.OUT_OF_RANGE)
