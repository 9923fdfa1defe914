"""A verdict under `jax.grad`. It is reached with plain numbers, and its eigenvalues then get their derivatives.

The leading ones belong to the fastest growth. Unless the user has fixed its xi and its Floquet exponent, those move
with the parameters too, and take the eigenvalues along.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any, NoReturn, ParamSpec

import numpy as np

from ..errors import ConvergenceError
from ..evans.analytic import Analytic
from ..evans.evans import profile_for
from ..evans.linear_evans import LinearEvans
from ..evans.problem import EigenvalueProblem, weighted
from ..profiles.profile import Profile
from ..support import arguments
from ..support.no_derivative import refusal, withheld
from ..support.progress import long_work
from ..support.tracing import Numbers, change_of, detach, eagerly, first_order_only, is_traced, numbers
from ..zeros.newton import are_simple, attempt, with_derivatives
from ..zeros.peaks import peak_motion
from .report import Report
from .slices import Slice

Arguments = ParamSpec("Arguments")

NEWTON_STEPS = 8
"""From an eigenvalue at the peak to that at a neighbouring xi or Floquet exponent."""
AT_THE_BOUND = 1e-6
"""A slice this near to `max_xi`, relatively, is the last one that the user allows."""
USE_REFINE_ZERO = "Differentiate a simple eigenvalue with refine_zero, at a fixed xi and Floquet exponent."


class DifferentiatedReport(Report):
    """A report whose eigenvalues and profile carry derivatives. It prints as the plain one does."""

    def __init__(self, plain: Report, **parts: Any) -> None:
        vars(self).update(vars(plain), _plain=plain, **parts)

    @property
    def eigenvalues(self) -> Numbers:
        return vars(self)["eigenvalues"]

    @property
    def most_unstable_xi(self) -> Numbers:
        return vars(self)["most_unstable_xi"]

    @property
    def most_unstable_floquet(self) -> Numbers:
        return vars(self)["most_unstable_floquet"]

    def to_dict(self) -> NoReturn:
        raise refusal("a report as plain data", "Use its attributes, such as report.eigenvalues.")

    def __repr__(self) -> str:
        return repr(vars(self)["_plain"])


def differentiable(check: Callable[Arguments, Report]) -> Callable[Arguments, Report]:
    """For `check_stability`, which then sees only plain numbers."""

    @wraps(check)
    def run(*given: Arguments.args, **named: Arguments.kwargs) -> Report:
        if not is_traced(given, named):
            return check(*given, **named)
        call = inspect.signature(check).bind(*given, **named)
        call.apply_defaults()
        if is_traced(call.arguments.get("floquet")):
            raise refusal("the argument floquet of check_stability", "Use refine_zero(Evans(train, floquet=mu), lam).")
        # Each is detached by itself, so that a determinant without tracers is passed on as it is.
        detached: dict[str, Any] = {name: detach(value) for name, value in call.arguments.items()}
        plain = check(**detached)  # type: ignore[call-arg]
        with eagerly(given, named), long_work():
            return _differentiated(plain, call.arguments)

    return run


def reported_problem(profile: Profile, rtol: float) -> EigenvalueProblem:
    """That whose zeros a report holds, as accurately as the profile allows."""
    return profile.geometry.eigenvalue_problem.as_reported(profile, max(rtol, float(numbers(profile.error))))


def _differentiated(plain: Report, given: dict[str, Any]) -> Report:
    """`given` holds the arguments of `check_stability`."""
    subject = given["shock"]
    profile = None if isinstance(subject, LinearEvans) else profile_for(subject, float(numbers(given["rtol"])))[0]
    parts: dict[str, Any] = {"profile": profile}
    if plain.bands:
        parts["bands"] = withheld("Report.bands", "Differentiate critical_parameter(D, xi, lam), which finds an edge.")
    unstable = [piece for piece in plain.slices if len(piece.eigenvalues)]
    if not unstable:
        nothing = {"eigenvalues": plain.eigenvalues, "most_unstable_xi": None, "most_unstable_floquet": None}
        return DifferentiatedReport(plain, **parts, **nothing)

    transverse = len(unstable[0].xi)
    listed = None
    if given["xi"] is not None and transverse:
        listed = arguments.wave_numbers(given["xi"], transverse).reshape(-1, transverse)
    if profile is None:
        problem: Analytic = subject.core
    else:
        waves = detach(listed) if transverse else np.zeros((1, 0))
        problem = reported_problem(weighted(profile, detach(given["weight"]), waves), plain.settings["rtol"])

    slices = [_moving_slice(problem, piece, listed) if len(piece.eigenvalues) else piece for piece in plain.slices]
    leading = max(unstable, key=lambda piece: piece.eigenvalues[0].real)
    return DifferentiatedReport(plain, **parts, slices=slices, **_at_the_peak(problem, leading, listed, given))


def _place_of(piece: Slice, listed: Numbers) -> Numbers:
    """Its xi, with the derivative of the listed one that it is. For a train, the Floquet exponent follows."""
    place = np.append(piece.xi, [] if piece.floquet is None else piece.floquet)
    if not is_traced(listed):
        return place
    row = np.argmin(abs(numbers(listed) - piece.xi).sum(1))
    return place + change_of(listed[row]) @ np.eye(len(piece.xi), len(place))


def _eigenvalues(problem: Analytic, piece: Slice, place: Numbers) -> Numbers:
    """Those of the slice, with the derivatives of `problem` and of the place."""
    places = place * np.ones((len(piece.eigenvalues), 1))
    is_simple = are_simple(problem.detached(), piece.eigenvalues, piece.errors, numbers(places))
    if (piece.multiplicities > 1).any() or not is_simple.all():
        return withheld("a list of eigenvalues of which one is multiple, or nearly so,", USE_REFINE_ZERO)
    return with_derivatives(problem, piece.eigenvalues, piece.errors, places)


def _moving_slice(problem: Analytic, piece: Slice, listed: Numbers) -> Slice:
    """Its wave numbers are held fixed, unless the user's own move."""
    place = _place_of(piece, listed)
    return replace(piece, xi=place[: len(piece.xi)], eigenvalues=_eigenvalues(problem, piece, place))


def _at_the_peak(problem: Analytic, leading: Slice, listed: Numbers, given: dict[str, Any]) -> dict[str, Any]:
    """The leading eigenvalues and their wave numbers, by their names in a report."""
    transverse = len(leading.xi)
    place = _place_of(leading, listed)
    along_the_ray = np.eye(len(place), transverse) @ leading.xi
    max_xi = given["max_xi"]
    free = []
    if listed is None and max_xi is not None and leading.size > (1 - AT_THE_BOUND) * numbers(max_xi):
        place = place + along_the_ray * change_of(max_xi) / numbers(max_xi)
    elif listed is None and leading.size:
        free.append(along_the_ray)
    if given.get("floquet") is None:
        free.extend(problem.detached().further_ranges[:, None] * np.eye(len(place))[transverse:])

    if free:
        place = _following_the_peak(problem, leading, place, np.array(free))
    if place is None:
        missing = withheld("the fastest growth, whose peak is flat or not smooth,", USE_REFINE_ZERO)
        return dict.fromkeys(("eigenvalues", "most_unstable_xi", "most_unstable_floquet"), missing)
    return {
        "eigenvalues": _eigenvalues(problem, leading, place),
        "most_unstable_xi": place[:transverse] if transverse > 1 else place[:transverse].sum(),
        "most_unstable_floquet": None if leading.floquet is None else place[-1],
    }


def _following_the_peak(problem: Analytic, leading: Slice, place: Numbers, free: np.ndarray) -> Numbers:
    """The place, which may move along the rows of `free`. None if it is no smooth peak."""
    lam = leading.eigenvalues[0]
    plain = problem.detached()

    def zeros_at(offsets: np.ndarray) -> Numbers:
        places = place + offsets @ free
        zeros, errors = attempt(plain, np.full(len(places), lam), numbers(places), NEWTON_STEPS)
        if np.isnan(zeros).any():
            raise ConvergenceError("the eigenvalue cannot be followed so far")
        return with_derivatives(problem, zeros, errors, places)

    # The differences need the zero of this very function, and not that of the verdict's.
    (center,), _ = attempt(plain, np.array([lam]), numbers(place)[None], NEWTON_STEPS)
    peak = peak_motion(zeros_at, center, np.ones(len(free)))
    return None if peak is None else first_order_only(place + peak.shift @ free)
