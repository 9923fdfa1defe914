"""The verdict on a user's own W' = A(x, lam) W, within a radius that the user gives.

No equation in time is known, so nothing bounds the unstable lam, and no symmetry is known to put a zero at the origin.
Where a zero lies on the imaginary axis, the count keeps a little to the right of it. That distance is the resolution.
"""

from typing import Any

import numpy as np
from scipy import linalg

from ..errors import InputError, JaxEvansError
from ..evans.linear_evans import LinearEvans, OfLinearSystem
from ..evans.linear_system import end_rates
from ..subspaces.survey import FAR
from ..support.progress import long_work, report
from ..support.tracing import eagerly
from ..zeros.finding import zeros_in
from ..zeros.regions import half_disc
from . import wording
from .findings import NOT_EXAMINED, Doubt, Failure, Findings, LinearEndWave, NearOrigin, Record, unless_fine
from .question import Bounds
from .report import Report
from .slices import Slice

SHIFTS = (0.0, 1e-6, 1e-5, 1e-4, 3e-4, 3e-3, 3e-2)
"""Of the contour from the axis, relative to the natural lam. A double zero at the origin needs about 1e-4."""
NEUTRAL_GROWTH = 1e-9
"""Relative to |lam| or the natural lam. Slower growth on an end is taken for neutral."""
SPACING = np.sinh(np.linspace(-12, 12, 601)) / np.sinh(12)
"""Of wave numbers, relative to the largest rate in x. They crowd towards 0, where long waves may grow."""
CRESTS = 8
"""The highest local maxima of the growth among those, each of which is then located."""
HALF_DISC = np.outer(np.geomspace(1e-4, 1, 60), np.exp(0.49j * np.pi * np.linspace(-1, 1, 41))).ravel()
"""Where the modes of the ends are counted, relative to the radius."""
NO_XI = np.zeros(0)


def linear_verdict(function: LinearEvans, bounds: Bounds, others: dict[str, Any], versions: dict[str, str]) -> Report:
    """`others` holds the further arguments of `check_stability`, none of which may be given."""
    if given := [name for name, value in others.items() if value is not None]:
        raise InputError(f"a LinearEvans takes no {given[0]}. Write it into the matrix, and leave it out here.")
    if bounds.radius is None:
        raise InputError(
            "nothing bounds the unstable lam of a LinearEvans, since no equation in time is known. "
            "Give a bound, as in check_stability(G, radius=10)."
        )
    problem = function.core
    problem.within_limit("lam", np.array(bounds.radius), problem.scale)
    settings = {"xi": None, **bounds._asdict(), "rtol": problem.rtol, "kind": "linear", "versions": versions}
    unit = min(problem.scale, bounds.radius / 10)

    def reported(verdict: str, reasons: list[Record], covered: str, slices: list[Slice], resolution: float) -> Report:
        texts = [wording.in_words(reason) for reason in reasons]
        inviscid = wording.inviscid_in_words(NOT_EXAMINED)
        return Report(verdict, texts, covered, inviscid, slices, [], settings, None, resolution)  # type: ignore[arg-type]

    with eagerly(), long_work():
        if wave := _growing_end(problem, bounds.radius, bounds.inner, unit):
            return reported("unstable", [wave], wording.LINEAR_ENDS, [], 0.0)
        piece = _counted(problem, bounds.radius, bounds.inner, unit)
    if piece.count is None:
        return reported("inconclusive", [Failure(str(piece.problem))], wording.NOTHING, [piece], 0.0)
    system = problem.inputs
    covered = wording.linear_coverage(piece, bounds.inner, system.degree is None and not all(system.walls))
    doubts = _doubts(problem, piece, unit)
    return reported(Findings([piece], doubts).verdict, doubts, covered, [piece], max(piece.center.real, bounds.inner))


def _doubts(problem: OfLinearSystem, piece: Slice, unit: float) -> list[Record]:
    """About a slice that has a count."""
    if not piece.count:
        return unless_fine(piece.center.real, unit, Doubt.UNRESOLVED_NEAR_AXIS)
    if abs(piece.eigenvalues).max() < problem.origin_doubt * unit:
        return [NearOrigin(piece.eigenvalues[0])]
    return []


def _counted(problem: OfLinearSystem, radius: float, inner: float, unit: float) -> Slice:
    """On the first contour that can be resolved."""
    report("counting")
    for shift in SHIFTS:
        center = complex(shift * unit)
        try:
            found, contour = zeros_in(problem, half_disc(center, radius, inner), NO_XI)
        except JaxEvansError as error:
            message = str(error)
            continue
        return Slice(
            xi=NO_XI,
            radius=radius,
            count=found.count,
            margin=contour.margin,
            eigenvalues=found.zeros,
            multiplicities=found.multiplicities,
            errors=found.errors,
            contour=contour,
            center=center,
        )
    return Slice(NO_XI, radius, problem=message)


def _growing_end(problem: OfLinearSystem, radius: float, inner: float, unit: float) -> LinearEndWave | None:
    """Essential spectrum in the right half plane, if any is found."""
    report("the essential spectrum")
    given = problem.inputs
    lam = radius * HALF_DISC
    on_both_ends = end_rates(given, lam)
    for side, wall in enumerate(given.walls):
        if wall is not None:
            continue
        rates = on_both_ends[:, side]
        if given.degree is not None:
            terms = given.terms(np.array([-FAR, FAR]))[side]
            k, fastest = _fastest_wave(terms, abs(rates).max(), radius, inner, unit)
            if fastest.real > NEUTRAL_GROWTH * max(abs(fastest), unit):
                return LinearEndWave(side, k, fastest)
        is_clear = (abs(rates.real) > NEUTRAL_GROWTH * abs(rates).max(1, keepdims=True)).all(1)
        is_behind = is_clear & ((rates.real > 0).sum(1) != problem.growing) & (abs(lam) >= inner)
        if is_behind.any():
            return LinearEndWave(side, None, max(lam[is_behind], key=np.real))
    return None


def _fastest_wave(terms: np.ndarray, largest: float, radius: float, inner: float, unit: float) -> tuple[float, complex]:
    """Of the plane waves exp(i k x + lam t) on an end, with lam within the bounds: its k and its lam.

    They have det(sum_j lam^j terms[j] - i k) = 0, which is an eigenvalue problem for the stack of the lam^j W.
    """
    from scipy.optimize import minimize_scalar

    N = terms.shape[-1]
    size = (len(terms) - 1) * N
    terms = terms * unit ** np.arange(len(terms))[:, None, None]
    companion = np.vstack([np.eye(size - N, size, N), -np.hstack(terms[:-1])])
    leading = linalg.block_diag(np.eye(size - N), terms[-1])
    at_constant_term = np.eye(size, k=N - size)

    def fastest(k: float) -> complex:
        lam = linalg.eigvals(companion + 1j * k * at_constant_term, leading)
        lam = unit * lam[np.isfinite(lam)]
        return max(lam[(inner <= abs(lam)) & (abs(lam) <= radius)], key=np.real, default=complex(-radius))

    def damping(k: float) -> float:
        return -fastest(k).real

    k = 2 * largest * SPACING
    growth = np.array([fastest(sample).real for sample in k])
    crests = 1 + np.flatnonzero((growth[1:-1] > growth[:-2]) & (growth[1:-1] >= growth[2:]))
    candidates = [k[np.argmax(growth)]]
    for index in crests[np.argsort(-growth[crests])][:CRESTS]:
        low, high = k[index - 1], k[index + 1]
        tolerance = {"xatol": 1e-8 * (high - low)}
        candidates.append(minimize_scalar(damping, bounds=(low, high), options=tolerance).x)
    best = min(candidates, key=damping)
    return float(best), fastest(best)
