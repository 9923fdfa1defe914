"""A batch of any size through the compiled kernels, in chunks that bound the memory."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ...support.workers import cores, each
from ..bases import Basis
from ..crossings import ByRiccati, Line, Passage, Tabulated
from ..matching import normalisation_of, values_of
from ..problem import End, Problem
from ..values import Lam, Request, Status, Values, WithSlopes, Xi, join
from . import adjoint
from .adjoint import Gradient, Sweep
from .bases import analytic_basis
from .crossings import Wanted, half_line, meet
from .inputs import Frequencies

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
        return analytic_basis(end, Frequencies(end.pencil, lam, xi), hops, keep=True).basis


def _in_chunks(work: Callable[[Lam, Xi], Result], line: Line, lam: Lam, xi: Xi, at_once: int = 1) -> Result:
    # Sets of terms belong to the frequencies, so whoever makes them keeps their batch small.
    size = len(lam) if line.has_sets else _chunk_size(line.problem, line.crossings)

    def run(first: int) -> Result:
        with np.errstate(all="ignore"):
            return work(lam[first : first + size], xi[first : first + size])

    return join(each(run, range(0, len(lam), size), at_once))


class _Match(NamedTuple):
    values: Values
    at: Frequencies
    sweeps: list[Sweep]
    """Of both half lines, if a gradient was wanted."""


def _match(
    problem: Problem, crossings: tuple[Passage, ...], at: Frequencies, request: Request, wanted: Wanted
) -> _Match:
    if wanted is Wanted.GRADIENT and not at.pencil.has_fixed_terms:
        wanted = Wanted.GRADIENT_IN_TERMS
    hops = [analytic_basis(end, at, request.hops, keep=wanted is not Wanted.VALUES) for end in problem.ends]
    left, right = (half_line(own, end, at, hop.basis, wanted) for own, end, hop in zip(crossings, problem.ends, hops))
    meeting = meet(problem, at, left, right, crossings[0].may_be_rescaled)
    growth = sum(half.length * hop.basis.growth for half, hop in zip((left, right), hops) if half.length)
    meeting = meeting._replace(log_volume=meeting.log_volume - growth)
    normalisation = normalisation_of(request)
    values = values_of(meeting, hops[0].basis, hops[1].basis, normalisation, problem.rtol)
    if wanted is Wanted.VALUES:
        return _Match(values, at, [])

    assert request.hops == 1
    halves = [(hop, half.pulled()) for hop, half in zip(hops, (left, right))]
    sweeps = adjoint.sweeps(problem, crossings, at, halves, normalisation, wanted is Wanted.GRADIENT_IN_TERMS)
    if request.slope:
        slope = adjoint.slope(sweeps, at)
        size = values.size + adjoint.sensitivity(sweeps, at) if request.sensitive else values.size
        values = values._replace(slope=slope, size=size).flagged(~np.isfinite(slope), Status.NOT_FINITE)
    return _Match(values, at, sweeps)


def evaluate(line: Line, tables: Tabulated, lam: Lam, xi: Xi, request: Request) -> Values:
    wanted = Wanted.GRADIENT if request.slope else Wanted.VALUES

    def values(lam: Lam, xi: Xi) -> Values:
        return _match(line.problem, tables or line.crossings, Frequencies(line.pencil, lam, xi), request, wanted).values

    # Tables are so quick that NumPy's share of a chunk would leave cores idle, so a second chunk runs meanwhile.
    # Riccati steps stay on the calling thread, where Ctrl-C reaches into a kernel.
    return _in_chunks(values, line, lam, xi, at_once=2 if tables else 1)


def with_slopes(line: Line, tables: Tabulated, lam: Lam, xi: Xi, request: Request, in_xi: bool) -> WithSlopes:
    """The slope in lam is as the request says. If those `in_xi` are wanted, A must be a polynomial in the frequency."""
    if not in_xi:
        return WithSlopes(evaluate(line, tables, lam, xi, request), np.zeros((len(lam), 0), complex))

    def sweep(lam: Lam, xi: Xi) -> WithSlopes:
        at = Frequencies(line.pencil, lam, xi)
        match = _match(line.problem, tables or line.crossings, at, request, Wanted.GRADIENT_IN_XI)
        return WithSlopes(match.values, adjoint.slopes_in_xi(match.sweeps, at))

    return _in_chunks(sweep, line, lam, xi, at_once=2 if tables else 1)


def with_gradient(line: Line, lam: Lam, xi: Xi, request: Request, in_terms: bool) -> tuple[Values, Gradient]:
    """The values, with their slopes if they are asked for. A gradient `in_terms` takes megabytes for each frequency."""
    wanted = Wanted.GRADIENT_IN_TERMS if in_terms else Wanted.GRADIENT

    def sweep(lam: Lam, xi: Xi) -> tuple[Values, Gradient]:
        values, at, sweeps = _match(line.problem, line.crossings, Frequencies(line.pencil, lam, xi), request, wanted)
        return values, adjoint.gradient(sweeps, at, normalisation_of(request), in_terms and not request.local)

    return _in_chunks(sweep, line, lam, xi)
