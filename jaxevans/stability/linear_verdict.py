"""The verdict on a user's own W' = A(x, lam) W, within a radius that the user gives.

No equation in time is known, so nothing bounds the unstable lam, and no symmetry is known to put a zero at the origin.
Where a zero lies on the imaginary axis, the count keeps a little to the right of it. That distance is the resolution.
"""

from typing import Any

import numpy as np
from scipy import linalg

from ..equations.planar import SIDES
from ..errors import InputError, JaxEvansError
from ..evans.linear_evans import LinearEvans, OfLinearSystem
from ..evans.linear_system import end_rates
from ..subspaces.survey import FAR
from ..support.progress import long_work, report
from ..support.tracing import eagerly
from ..zeros.finding import zeros_in
from ..zeros.regions import half_disc
from .examination import Bounds, unless_fine
from .report import Report
from .slices import Slice

SHIFTS = (0.0, 1e-6, 1e-5, 1e-4, 3e-4, 3e-3, 3e-2)
"""Of the contour from the axis, relative to the natural lam. A double zero at the origin needs about 1e-4."""
ROUNDING = 1e-9
"""Relative to |lam| or the natural lam. Slower growth on an end is taken for neutral."""
SPACING = np.sinh(np.linspace(-12, 12, 601)) / np.sinh(12)
"""Of wave numbers, relative to the largest rate in x. They crowd towards 0, where long waves may grow."""
CRESTS = 8
"""The highest local maxima of the growth among those, each of which is then located."""
HALF_DISC = np.outer(np.geomspace(1e-4, 1, 60), np.exp(0.49j * np.pi * np.linspace(-1, 1, 41))).ravel()
"""Where the modes of the ends are counted, relative to the radius."""
UNRESOLVED = (
    "spectrum near the imaginary axis cannot be resolved. Build the function with a smaller rtol, or leave a multiple "
    "zero at the origin out with `inner`"
)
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
    core = function.core
    core.within_limit("lam", np.array(bounds.radius), core.scale)
    settings = {"xi": None, **bounds._asdict(), "rtol": core.rtol, "kind": "linear", "versions": versions}
    unit = min(core.scale, bounds.radius / 10)

    def reported(verdict: str, reasons: list[str], covered: str, slices: list[Slice], resolution: float) -> Report:
        return Report(verdict, reasons, covered, "not examined", slices, [], settings, None, resolution)  # type: ignore[arg-type]

    with eagerly(), long_work():
        if growing := _growing_end(core, bounds.radius, bounds.inner, unit):
            return reported("unstable", [growing], "the essential spectrum of the ends.", [], 0.0)
        piece = _counted(core, bounds.radius, bounds.inner, unit)
    if piece.count is None:
        return reported("inconclusive", [str(piece.problem)], "nothing", [piece], 0.0)
    resolution = max(piece.center.real, bounds.inner)
    covered = _coverage(core, piece, bounds.inner)
    if piece.count and abs(piece.eigenvalues).max() < core.origin_doubt * unit:
        reason = (
            f"the eigenvalue {piece.eigenvalues[0]:.3g} is so near the origin that a small error in the matrix would "
            "change its side. Translating a wave puts one there: if it is that, leave it out with `inner`"
        )
        return reported("inconclusive", [reason], covered, [piece], resolution)
    if not piece.count and (reasons := unless_fine(piece.center.real, unit, UNRESOLVED)):
        return reported("inconclusive", reasons, covered, [piece], resolution)
    return reported("unstable" if piece.count else "stable", [], covered, [piece], resolution)


def _counted(core: OfLinearSystem, radius: float, inner: float, unit: float) -> Slice:
    """On the first contour that can be resolved."""
    report("counting")
    for shift in SHIFTS:
        center = complex(shift * unit)
        try:
            found, contour = zeros_in(core, half_disc(center, radius, inner), NO_XI)
        except JaxEvansError as error:
            problem = str(error)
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
    return Slice(NO_XI, radius, problem=problem)


def _growing_end(core: OfLinearSystem, radius: float, inner: float, unit: float) -> str | None:
    """In words, essential spectrum in the right half plane, if any is found."""
    report("the essential spectrum")
    given = core.inputs
    lam = radius * HALF_DISC
    rates = end_rates(given, lam)
    for side, wall in enumerate(given.walls):
        if wall is not None:
            continue
        own = rates[:, side]
        if given.degree is not None:
            terms = given.terms(np.array([-FAR, FAR]))[side]
            k, fastest = _fastest_wave(terms, abs(own).max(), radius, inner, unit)
            if fastest.real > ROUNDING * max(abs(fastest), unit):
                return (
                    f"an end is itself unstable: the essential spectrum of the {SIDES[side]} one holds "
                    f"lam = {fastest:.4g}, at the wave number {k:.4g}"
                )
        is_clear = (abs(own.real) > ROUNDING * abs(own).max(1, keepdims=True)).all(1)
        is_behind = is_clear & ((own.real > 0).sum(1) != core.growing) & (abs(lam) >= inner)
        if is_behind.any():
            return (
                f"an end is itself unstable: lam = {max(lam[is_behind], key=np.real):.4g} lies in or behind the "
                f"essential spectrum of the {SIDES[side]} one"
            )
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

    k = 2 * largest * SPACING
    growth = np.array([fastest(own).real for own in k])
    crests = 1 + np.flatnonzero((growth[1:-1] > growth[:-2]) & (growth[1:-1] >= growth[2:]))
    candidates = [k[np.argmax(growth)]]
    for index in crests[np.argsort(-growth[crests])][:CRESTS]:
        low, high = k[index - 1], k[index + 1]
        tolerance = {"xatol": 1e-8 * (high - low)}
        candidates.append(minimize_scalar(lambda own: -fastest(own).real, bounds=(low, high), options=tolerance).x)
    best = max(candidates, key=lambda own: fastest(own).real)
    return float(best), fastest(best)


def _coverage(core: OfLinearSystem, piece: Slice, inner: float) -> str:
    given = core.inputs
    text = f"Re lam >= {piece.center.real:.2g} with {f'{inner:g} <= ' if inner else ''}|lam| <= {piece.radius:g}."
    if piece.center:
        text += " Spectrum lies on or very near the imaginary axis, so the count keeps to the right of it."
    text += " It relies on the radius that you gave, and on perturbations that grow like exp(lam t)."
    if given.degree is None and not all(given.walls):
        text += " The matrix is no polynomial in lam, so a small island of essential spectrum may have been missed."
    return f"{text} This is numerical evidence, not a proof."
