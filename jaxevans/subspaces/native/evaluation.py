"""A batch of any size through the compiled kernels, in chunks that bound the memory."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...support.workers import cores, each
from ..bases import Basis, analytic_basis
from ..crossings import ByRiccati, Line, Passage, Tabulated
from ..kernels import Kernels
from ..matching import Matching, match, normalisation_of
from ..problem import End, Problem
from ..radau import LONGEST_STEP_FOR_DERIVATIVES
from ..values import Lam, Request, Status, Values, Xi, join
from . import adjoint
from .adjoint import Gradient
from .bases import first_basis, project, projectors
from .crossings import cross_by_riccati, cross_by_tables, pair
from .extension import for_halves, in_turn

KERNELS = Kernels(
    projectors,
    first_basis,
    project,
    cross_by_riccati,
    cross_by_tables,
    pair,
    each_half=in_turn,
)
CHUNK_ENTRIES = 100_000
"""For each core, a chunk holds about this many entries of N by N matrices in any one array."""
SMALLEST_CHUNK = 16

Result = TypeVar("Result")


def _chunk_size(problem: Problem, crossings: tuple[Passage, ...]) -> int:
    end = problem.ends[0]
    crossing = crossings[0]
    entries = end.order**2
    if isinstance(crossing, ByRiccati) and not end.pencil.has_fixed_terms:
        entries *= len(crossing.samples)
    return cores() * int(np.clip(2 ** np.floor(np.log2(CHUNK_ENTRIES / entries)), SMALLEST_CHUNK, 4096))


def basis(end: End, lam: Lam, xi: Xi, hops: int) -> Basis:
    with np.errstate(all="ignore"):
        return analytic_basis(KERNELS, end, lam, xi, hops)[0]


def _in_chunks(work: Callable[[Lam, Xi], Result], line: Line, lam: Lam, xi: Xi, at_once: int = 1) -> Result:
    # Sets of terms belong to the frequencies, so whoever makes them keeps their batch small.
    size = len(lam) if line.has_sets else _chunk_size(line.problem, line.crossings)

    def run(first: int) -> Result:
        with np.errstate(all="ignore"):
            return work(lam[first : first + size], xi[first : first + size])

    return join(each(run, range(0, len(lam), size), at_once))


def _match(problem: Problem, crossings: tuple[Passage, ...], lam: Lam, xi: Xi, request: Request) -> Matching:
    kernels = KERNELS._replace(each_half=for_halves(len(lam)))
    return match(kernels, problem, crossings, normalisation_of(request), lam, xi, request.hops)


def evaluate(line: Line, tables: Tabulated, lam: Lam, xi: Xi, request: Request) -> Values:
    if request.slope:
        return with_gradient(line, tables, lam, xi, request, in_terms=False, keep=False)[0]

    def values(lam: Lam, xi: Xi) -> Values:
        return _match(line.problem, tables or line.crossings, lam, xi, request).values

    # Tables are so quick that NumPy's share of a chunk would leave cores idle, so a second chunk runs meanwhile.
    # Riccati steps stay on the calling thread, where Ctrl-C reaches into a kernel.
    return _in_chunks(values, line, lam, xi, at_once=2 if tables else 1)


def with_gradient(
    line: Line, tables: Tabulated, lam: Lam, xi: Xi, request: Request, in_terms: bool, keep: bool = True
) -> tuple[Values, Gradient | None]:
    """The values, with their slopes if they are asked for. A gradient `in_terms` takes megabytes for each frequency."""
    assert request.hops == 1
    problem = line.problem
    by_steps = tuple(map(_with_short_steps, line.crossings))

    def sweep(lam: Lam, xi: Xi) -> tuple[Values, Gradient | None]:
        matching = _match(problem, tables or by_steps, lam, xi, request)
        values = matching.values
        gradient = adjoint.gradients(problem, by_steps, normalisation_of(request), lam, xi, matching, in_terms)
        if request.slope:
            slope = adjoint.slope(problem, by_steps, lam, xi, gradient)
            size = values.size + adjoint.sensitivity(problem, by_steps, lam, xi, gradient)
            values = values._replace(slope=slope, size=size).flagged(~np.isfinite(slope), Status.NOT_FINITE)
        return values, gradient if keep else None

    return _in_chunks(sweep, line, lam, xi)


def _with_short_steps(crossing: Passage) -> Passage:
    if not isinstance(crossing, ByRiccati):
        return crossing
    return replace(crossing, mesh=crossing.mesh._replace(longest_step=np.array(LONGEST_STEP_FOR_DERIVATIVES)))
