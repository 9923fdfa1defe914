"""A batch of any size through the compiled kernels, in chunks that bound the memory."""

from dataclasses import replace

import jax
import numpy as np

from ...support.tracing import first_order_only, is_traced, numbers
from ...support.workers import cores, each
from ..bases import Basis, analytic_basis
from ..crossings import ByRiccati, ByTables, Crossing
from ..kernels import Kernels
from ..matching import match, normalisation_of
from ..pencil import Matrices
from ..problem import End, Problem
from ..radau import LONGEST_STEP_FOR_DERIVATIVES
from ..values import Lam, Request, Status, Values, Xi, join
from . import adjoint
from .bases import first_basis, project, projectors
from .halves import for_halves, in_turn
from .pairing import pair
from .riccati import cross_by_riccati
from .tables import cross_by_tables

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


def _chunk_size(problem: Problem, crossings: tuple[Crossing, ...]) -> int:
    end = problem.ends[0]
    crossing = crossings[0]
    entries = end.order**2
    if isinstance(crossing, ByRiccati) and not end.pencil.has_fixed_terms:
        entries *= len(crossing.samples)
    return cores() * int(np.clip(2 ** np.floor(np.log2(CHUNK_ENTRIES / entries)), SMALLEST_CHUNK, 4096))


def basis(end: End, lam: Lam, xi: Xi, hops: int) -> Basis:
    with np.errstate(all="ignore"):
        return analytic_basis(KERNELS, end, lam, xi, hops)[0]


def evaluate(problem: Problem, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, request: Request) -> Values:
    size = _chunk_size(problem, crossings)

    def run(first: int) -> Values:
        with np.errstate(all="ignore"):
            return _chunk(problem, crossings, lam[first : first + size], xi[first : first + size], request)

    # Tables are so quick that NumPy's share of a chunk would leave cores idle, so a second chunk runs meanwhile.
    # Riccati steps stay on the calling thread, where Ctrl-C reaches into a kernel.
    at_once = 2 if isinstance(crossings[0], ByTables) and not request.slope else 1
    return join(each(run, range(0, len(lam), size), at_once))


def _chunk(problem: Problem, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, request: Request) -> Values:
    if not request.slope:
        return match(
            KERNELS._replace(each_half=for_halves(len(lam))),
            problem,
            crossings,
            normalisation_of(request),
            lam,
            xi,
            request.hops,
        ).values
    return _with_gradients(problem, crossings, lam, xi, request, in_terms=False)[0]


def evaluate_with_derivative(
    problem: Problem, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, request: Request
) -> Values:
    """For a `local` request whose inputs carry first derivatives, and whose numbers are known."""
    crossings = _for_derivatives(crossings)
    plain: tuple[Problem, tuple[Crossing, ...], Lam, Xi] = jax.tree.map(numbers, (problem, crossings, lam, xi))
    with np.errstate(all="ignore"):
        values, gradients = _with_gradients(*plain, request, is_traced(problem, crossings))
    mantissa = adjoint.with_first_derivative(values.mantissa, problem, crossings, lam, xi, gradients)
    return values._replace(mantissa=first_order_only(mantissa))


def _for_derivatives(crossings: tuple[Crossing, ...]) -> tuple[Crossing, ...]:
    def careful(crossing: Crossing) -> Crossing:
        if isinstance(crossing, ByTables):
            crossing = crossing.for_derivatives
        if not isinstance(crossing, ByRiccati):
            return crossing
        return replace(crossing, mesh=crossing.mesh._replace(longest_step=np.array(LONGEST_STEP_FOR_DERIVATIVES)))

    return tuple(map(careful, crossings))


def _with_gradients(
    problem: Problem, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, request: Request, in_terms: bool
) -> tuple[Values, list[Matrices]]:
    assert request.hops == 1
    by_steps = _for_derivatives(crossings)
    crossings = crossings if isinstance(crossings[0], ByTables) else by_steps
    normalisation = normalisation_of(request)
    matching = match(
        KERNELS._replace(each_half=for_halves(len(lam))), problem, crossings, normalisation, lam, xi, request.hops
    )
    gradients = adjoint.gradients(problem, by_steps, normalisation, lam, xi, matching, in_terms)
    slope = adjoint.slope(problem, by_steps, lam, xi, gradients)
    size = matching.values.size + adjoint.sensitivity(problem, by_steps, lam, xi, gradients)
    return matching.values._replace(slope=slope, size=size).flagged(~np.isfinite(slope), Status.NOT_FINITE), gradients
