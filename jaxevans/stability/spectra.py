"""`spectrum`: the curves and the points that make up the spectrum of any wave, near the imaginary axis."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..equations.plane_waves import PlaneWaves
from ..errors import JaxEvansError
from ..evans.curves import linked_in_disc, rightmost_first
from ..evans.evans import DEFAULT_RTOL, profile_for
from ..evans.problem import EigenvalueProblem, weighted
from ..profiles.profile import Profile, Subject
from ..support import arguments
from ..support.no_derivative import withheld
from ..support.printing import Printed
from ..support.progress import long_work, report
from ..support.tracing import Numbers, detach, eagerly, is_traced, numbers
from ..zeros.newton import are_simple, attempt, with_derivatives
from .collocation import NEAR_ORIGIN, SecondOpinion
from .derivatives import USE_REFINE_ZERO, reported_problem
from .report import Report
from .slices import Slice
from .verdict import check_stability

CANDIDATES = 12
"""So many eigenvalues of the second method, the nearest to the origin, are tried as guesses."""
NEWTON_STEPS = 8
"""From a guess to its zero."""
BEHIND_THE_EDGE = 1e-6
"""An eigenvalue may lie this share of the natural lam left of the rightmost essential spectrum."""
GROWTH_POINTS = 60
"""In each band of unstable wave numbers."""
DRAWING_RTOL = 1e-6
"""Of an Evans function whose zeros are only drawn."""


@dataclass(frozen=True, repr=False)
class Spectrum(Printed):
    """The spectrum of a wave at one xi, from `spectrum`. It is a picture: for a verdict, use `check_stability`.

    Attributes:
        curves: complex arrays. For a wave train they are its Bloch curves, and otherwise the essential spectrum.
        wave_numbers: for each curve, the Floquet exponent or the wave number across the front at each of its points.
        eigenvalues: the isolated ones, by falling real part. A train has none. All unstable ones are among them,
            unless an end state is unstable itself. Stable ones are there as far as a coarse search finds them.
        xi: the wave number along the front.
        radius: the curves are followed out to this |lam|.
        absolute: the curves of the absolute spectrum of the end states, which no weight moves. A train has none, and
            it is left out for first-order systems of an order above 16.

    Example:
        >>> import jaxevans as je
        >>> found = je.spectrum(je.models.nagumo(a=0.25))
        >>> print(f"{max(curve.real.max() for curve in found.curves):.4f}")
        -0.2500
    """

    curves: list[np.ndarray]
    wave_numbers: list[np.ndarray]
    eigenvalues: np.ndarray
    xi: Any
    radius: float
    absolute: list[np.ndarray] = field(default_factory=list)

    def __repr__(self) -> str:
        if not isinstance(self.curves, list):
            return "Spectrum(traced)"
        points = ", ".join(f"{lam:.6g}" for lam in self.eigenvalues) or "none"
        if not self.curves:
            return f"Spectrum: no curves. Eigenvalues: {points}"
        edge = max(curve.real.max() for curve in self.curves)
        return f"Spectrum: {len(self.curves)} curves, which reach Re lam = {edge:.6g}. Eigenvalues: {points}"


def spectrum(profile: Subject, xi: Any = 0.0, *, radius: float | None = None) -> Spectrum:
    """The Bloch curves of a wave train; or the essential spectrum and the eigenvalues of a shock, a front or a pulse.

    The eigenvalues are differentiable in xi and in the wave. The curves are not.

    Args:
        profile: a `Profile`, or a shock or wave whose profile is then solved for.
        xi: one wave number along the front.
        radius: of the disc of lam that is wanted. By default it holds the first few curves, and all that is unstable.

    Returns:
        A `Spectrum`. Draw it with `je.plot.spectrum`.

    Example:
        >>> import jaxevans as je
        >>> found = je.spectrum(je.models.kuramoto_sivashinsky(k=0.86))
        >>> print(f"{max(curve.real.max() for curve in found.curves):.3f}")
        0.108
    """
    radius = None if radius is None else float(arguments.between("radius", detach(radius), 0))
    with eagerly(profile, xi), long_work():
        solved, _ = profile_for(profile, DEFAULT_RTOL)
        found = _plain_spectrum(detach(solved), detach(xi), radius)
        return _differentiated(found, solved, xi) if is_traced(solved, xi) else found


def _plain_spectrum(profile: Profile, xi: Any, radius: float | None) -> Spectrum:
    with eagerly():
        problem = reported_problem(profile, DEFAULT_RTOL)
        wave = numbers(problem.single_xi(xi))
        found = _spectrum_of(problem, wave, radius, lambda: check_stability(profile, xi).eigenvalues)
        return replace(found, absolute=_absolute(problem, wave, found.radius))


def _differentiated(found: Spectrum, profile: Profile, xi: Any) -> Spectrum:
    """With the derivatives of the profile and of xi."""
    advice = "Its points are chosen for a picture. For a wave train, use refine_zero(Evans(train, floquet=mu), lam)."
    return replace(
        found,
        curves=withheld("Spectrum.curves", advice),
        wave_numbers=withheld("Spectrum.wave_numbers", advice),
        absolute=withheld("Spectrum.absolute", advice),
        eigenvalues=_moving_eigenvalues(found.eigenvalues, profile, xi),
        xi=xi if is_traced(xi) else found.xi,
    )


def _moving_eigenvalues(eigenvalues: np.ndarray, profile: Profile, xi: Any) -> Numbers:
    """Symmetry keeps its own at 0, as long as xi stays 0."""
    if not len(eigenvalues):
        return eigenvalues
    problem = reported_problem(profile, DEFAULT_RTOL)
    wave = problem.single_xi(xi)
    is_pinned = (eigenvalues == 0) & (profile.has_symmetries and not numbers(wave).any())
    if is_pinned.any() and is_traced(wave) and problem.transverse:
        return withheld("Spectrum.eigenvalues, as a function of xi at xi = 0,", USE_REFINE_ZERO)
    zeros = eigenvalues[~is_pinned]
    waves = wave * np.ones((len(zeros), 1))
    errors = np.zeros(len(zeros))
    if len(zeros) and not are_simple(problem.detached(), zeros, errors, numbers(waves)).all():
        return withheld("a list of eigenvalues of which one is multiple, or nearly so,", USE_REFINE_ZERO)
    return np.eye(len(eigenvalues))[:, ~is_pinned] @ with_derivatives(problem, zeros, errors, waves)


def _absolute(problem: EigenvalueProblem, xi: np.ndarray, radius: float) -> list[np.ndarray]:
    curves = []
    for side in problem.distinct_sides:
        separations, values = PlaneWaves(problem.profile.shock.equations, side, xi).absolute_spectrum()
        curves += linked_in_disc(separations, values, radius)
    return [curve.lam for curve in rightmost_first(curves)]


def in_its_space(verdict: Report) -> Profile:
    """The profile of a verdict, with the weight of that."""
    return weighted(verdict.profile, verdict.weight, warns=False)


def spectrum_with(profile: Profile, xi: np.ndarray, unstable: np.ndarray) -> Spectrum:
    """With these `unstable` eigenvalues, which a verdict has found."""
    return _spectrum_of(reported_problem(profile, DRAWING_RTOL), xi, None, lambda: unstable)


def _spectrum_of(
    problem: EigenvalueProblem, xi: np.ndarray, radius: float | None, find_unstable: Callable[[], np.ndarray]
) -> Spectrum:
    """`find_unstable` is called only if the problem can have isolated eigenvalues."""
    report("the spectrum")
    picture = problem.picture(xi, radius, lambda essential: _isolated(problem, xi, find_unstable(), essential))
    return Spectrum(
        curves=[curve.lam for curve in picture.curves],
        wave_numbers=[curve.wave_numbers for curve in picture.curves],
        eigenvalues=picture.eigenvalues,
        xi=xi.tolist() if len(xi) > 1 else float(xi.sum()),
        radius=picture.radius,
    )


def _isolated(problem: EigenvalueProblem, xi: np.ndarray, unstable: np.ndarray, essential: np.ndarray) -> np.ndarray:
    """With that of symmetry, and those to the right of the essential spectrum that collocation leads to."""
    found = list(unstable)
    if problem.profile.has_symmetries and not xi.any():
        found.append(0j)
    edge = essential.real.max(initial=-np.inf) - BEHIND_THE_EDGE * problem.scale
    with suppress(JaxEvansError, np.linalg.LinAlgError):
        guesses = SecondOpinion(problem).at(xi) + 0j
        guesses = guesses[guesses.real > edge]
        guesses = guesses[np.argsort(abs(guesses))][:CANDIDATES]
        for lam, error in zip(*attempt(problem, guesses, np.tile(xi, (len(guesses), 1)), NEWTON_STEPS)):
            apart = NEAR_ORIGIN * max(abs(lam), problem.scale)
            is_new = abs(np.array(found) - lam).min(initial=np.inf) > apart + 10 * error
            is_isolated = lam.real > edge and abs(essential - lam).min(initial=np.inf) > apart
            if is_new and is_isolated:
                real, imag = (part if abs(part) > error else 0.0 for part in (lam.real, lam.imag))
                found.append(complex(real, imag))
    return np.array(sorted(found, key=lambda lam: -lam.real), complex)


def _growth(piece: Slice) -> float:
    return piece.eigenvalues[0].real


def growth_curve(verdict: Report) -> tuple[np.ndarray, np.ndarray]:
    """Rising |xi| in the direction of the fastest growth, and the growth rate at each. For a train, at its exponent."""
    unstable = [piece for piece in verdict.slices if len(piece.eigenvalues)]
    leading = max(unstable, key=_growth)
    off_axis = sorted((piece for piece in unstable if piece.size), key=lambda piece: piece.size)
    if not off_axis:
        return np.zeros(0), np.zeros(0)
    strongest = leading if leading.size else max(off_axis, key=_growth)
    direction = strongest.xi / strongest.size

    problem = reported_problem(in_its_space(verdict), DRAWING_RTOL)
    sizes = np.linspace(0, 2 * leading.size, GROWTH_POINTS // 2 + 1)
    rates = problem.growth_of_curves(np.outer(sizes, direction), leading.floquet)
    if rates is not None:
        return sizes, rates
    known = [piece for piece in off_axis if piece.xi @ direction > (1 - 1e-9) * piece.size]
    return _growth_between(problem, known, direction, verdict.bands)


def _growth_between(
    problem: EigenvalueProblem, known: list[Slice], direction: np.ndarray, bands: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The leading eigenvalue is followed through the bands, from the slices that lie in this direction."""
    known_sizes = np.array([piece.size for piece in known])
    lam = np.array([piece.eigenvalues[0] for piece in known])
    if problem.is_even:
        lam = lam.real + 1j * abs(lam.imag)
    bands = bands or [(known_sizes[0], known_sizes[-1])]
    sizes = np.unique([np.linspace(low, high, GROWTH_POINTS) for low, high in bands])
    sizes = sizes[sizes > 0]
    guesses = sizes * np.interp(sizes, known_sizes, lam / known_sizes)
    zeros, _ = attempt(problem, guesses, np.outer(sizes, direction), NEWTON_STEPS)
    is_found = np.isfinite(zeros)
    sizes, order = np.unique(np.append(known_sizes, sizes[is_found]), return_index=True)
    return sizes, np.append(lam, zeros[is_found]).real[order].clip(0)
