"""`spectrum`: the curves and the points that make up the spectrum of any wave, near the imaginary axis."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..equations.plane_waves import PlaneWaves
from ..errors import JaxEvansError
from ..evans.evans import DEFAULT_RTOL, profile_for
from ..evans.problem import EigenvalueProblem
from ..kinds.front.weights import weighted
from ..kinds.train.hill import Hill
from ..kinds.train.spectrum import TrainEigenvalueProblem
from ..profiles.profile import Profile, Subject
from ..support import arguments
from ..support.no_derivative import withheld
from ..support.printing import Printed
from ..support.progress import long_work, report
from ..support.tracing import Numbers, detach, eagerly, is_traced, numbers
from ..zeros.newton import NEWTON, are_simple, attempt, newton_step, with_derivatives
from .collocation import NEAR_ORIGIN, SecondOpinion
from .derivatives import USE_REFINE_ZERO, core_at
from .report import Report
from .verdict import check_stability

EXPONENTS = np.union1d(np.linspace(0, 1, 33), np.geomspace(1 / 256, 1 / 32, 4))
"""Of the Bloch curves, as shares of the zone."""
REFINEMENTS = 7
CORNER = 0.4
"""In radians."""
BLOCH_CURVES = 8
"""By default, the radius is that of a disc that holds this many."""
FEWEST_POINTS = 31
PLANE_WAVES = 200
"""On each side of k = 0."""
CANDIDATES = 12
NEWTON_STEPS = 8
GROWTH_POINTS = 60
DRAWING_RTOL = 1e-6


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
        edge = max((curve.real.max() for curve in self.curves), default=np.nan)
        points = ", ".join(f"{lam:.6g}" for lam in self.eigenvalues) or "none"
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
        wave = numbers(core_at(profile, DRAWING_RTOL).single_xi(xi))
        if profile.shock.equations.period is not None:
            return spectrum_with(profile, wave, np.zeros(0, complex), radius, DEFAULT_RTOL)
        found = spectrum_with(profile, wave, check_stability(profile, xi).eigenvalues, radius, DEFAULT_RTOL)
        return replace(found, absolute=_absolute(profile, wave, found.radius))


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
    core = core_at(profile, DEFAULT_RTOL)
    wave = core.single_xi(xi)
    is_pinned = (eigenvalues == 0) & (profile.has_symmetries and not numbers(wave).any())
    if is_pinned.any() and is_traced(wave) and core.transverse:
        return withheld("Spectrum.eigenvalues, as a function of xi at xi = 0,", USE_REFINE_ZERO)
    zeros = eigenvalues[~is_pinned]
    waves = wave * np.ones((len(zeros), 1))
    errors = np.zeros(len(zeros))
    if len(zeros) and not are_simple(core.detached(), zeros, errors, numbers(waves)).all():
        return withheld("a list of eigenvalues of which one is multiple, or nearly so,", USE_REFINE_ZERO)
    return np.eye(len(eigenvalues))[:, ~is_pinned] @ with_derivatives(core, zeros, errors, waves)


def _absolute(profile: Profile, xi: np.ndarray, radius: float) -> list[np.ndarray]:
    curves = []
    for side in [0] if profile.shock.kind == "pulse" else [0, 1]:
        separations, values = PlaneWaves(profile.shock.equations, side, xi).absolute_spectrum()
        curves += _linked(separations, [own[abs(own) <= radius] for own in values])[0]
    return sorted(curves, key=lambda curve: -curve.real.max())


def in_its_space(verdict: Report) -> Profile:
    """The profile of a verdict, with the weight of that."""
    return weighted(verdict.profile, verdict.weight, warns=False)


def spectrum_with(
    profile: Profile, xi: np.ndarray, unstable: np.ndarray, radius: float | None = None, rtol: float = DRAWING_RTOL
) -> Spectrum:
    """With these `unstable` eigenvalues, which a verdict has found."""
    report("the spectrum")
    core = core_at(profile, rtol)
    users_xi = xi.tolist() if len(xi) > 1 else float(xi.sum())
    if isinstance(core, TrainEigenvalueProblem):
        is_mirrored = core.is_even or not xi.any()
        k = core.zone * (EXPONENTS if is_mirrored else np.union1d(-EXPONENTS, EXPONENTS))
        values, radius = bloch_eigenvalues(core, np.column_stack([np.tile(xi, (len(k), 1)), k]), radius)
        for _ in range(REFINEMENTS):
            if len(more := _beside_corners(*_linked(k, values), radius)):
                values += bloch_eigenvalues(core, np.column_stack([np.tile(xi, (len(more), 1)), more]), radius)[0]
                k, order = np.unique(np.append(k, more), return_index=True)
                values = [values[index] for index in order]
        if is_mirrored:
            k, values = np.append(-k[:0:-1], k), [*(own.conj() for own in values[:0:-1]), *values]
        return Spectrum(*_linked(k, values), np.zeros(0, complex), users_xi, radius)

    waves = core.end_waves
    low, high = waves.wave_numbers
    k = low / 10 * np.sinh(np.arcsinh(100 * high / low) * np.linspace(-1, 1, 2 * PLANE_WAVES + 1) + 1e-9)
    sides = [0] if profile.shock.kind == "pulse" else [0, 1]
    rates = [waves.rates(np.array(side), np.column_stack([k, np.tile(xi, (len(k), 1))])) for side in sides]
    every = np.concatenate(rates, 1)
    eigenvalues = _isolated(core, xi, unstable, every)
    nearest = np.sort(abs(every).min(0))
    sizes = np.concatenate([[4 * core.scale, nearest[0]], abs(eigenvalues), abs(every[every.real > 1e-6 * abs(every)])])
    radius = radius or float(max(2 * sizes.max(), min(2 * nearest[-1], 20 * sizes.max())))
    pairs = [pair for own in rates for pair in zip(*_linked(k, [row[abs(row) <= radius] for row in own]))]
    pairs.sort(key=lambda pair: -pair[0].real.max())
    return Spectrum([curve for curve, _ in pairs], [own for _, own in pairs], eigenvalues, users_xi, radius)


def bloch_eigenvalues(
    core: TrainEigenvalueProblem, places: np.ndarray, radius: float | None
) -> tuple[list[np.ndarray], float]:
    """At rows (xi, mu): those of Hill's method in a disc, polished by Newton's method on D. And the radius."""
    hill = Hill(core)
    rough = (hill if hill.points >= FEWEST_POINTS else Hill(core, FEWEST_POINTS)).eigenvalues(list(places))
    if radius is None:
        growing = [abs(own[own.real > NEAR_ORIGIN * abs(own)]).max(initial=0) for own in rough]
        radius = float(max(min(np.sort(abs(own))[:BLOCH_CURVES].max() for own in rough), 1.3 * max(growing)))
    rough = [own[abs(own) <= radius] + 0j for own in rough]
    counts = list(map(len, rough))
    guesses, waves = np.concatenate(rough), places.repeat(counts, 0)
    zeros, _ = attempt(core, guesses, waves, NEWTON_STEPS)
    # Where two curves meet, Newton's method is slow. There the guess stays, if it is near.
    if (is_lost := np.isnan(zeros)).any():
        steps, _ = newton_step(core, guesses[is_lost], core.evaluate(guesses[is_lost], waves[is_lost], NEWTON))
        zeros[is_lost] = np.where(abs(steps) < 1e-4 * radius, guesses[is_lost], np.nan)
    return [own[abs(own) <= 1.1 * radius] for own in np.split(zeros, np.cumsum(counts)[:-1])], radius


def _beside_corners(curves: list[np.ndarray], wave_numbers: list[np.ndarray], radius: float) -> np.ndarray:
    """The middles of the visible steps at which a curve turns sharply, as it does where two collide."""
    middles = [np.zeros(0)]
    for curve, k in zip(curves, wave_numbers):
        steps = np.diff(curve)
        is_corner = abs(np.angle(steps[1:] * steps[:-1].conj())) > CORNER
        is_beside = np.append(is_corner, False) | np.append(False, is_corner)
        middles.append((k[1:] + k[:-1])[is_beside & (abs(steps) > abs(curve[1:]) / 50 + 1e-5 * radius)] / 2)
    return np.unique(np.concatenate(middles))


def _linked(k: np.ndarray, values: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Curves through the values at each k, and their k. Each goes on to the value nearest to its tangent."""
    from scipy.optimize import linear_sum_assignment

    curves: list[tuple[list[complex], list[float]]] = []
    going: list[tuple[list[complex], list[float]]] = []
    for here, own in zip(k, values):
        moves = np.array(
            [(lam[-1] - lam[-2]) * (here - at[-1]) / (at[-1] - at[-2]) if len(lam) > 1 else np.nan for lam, at in going]
        )
        predicted = np.array([lam[-1] for lam, _ in going]) + np.nan_to_num(moves)
        distances = abs(predicted[:, None] - own)
        farthest = 3 * abs(np.nan_to_num(moves)) + np.where(np.isnan(moves), 0.3, 0.1) * abs(own).max(initial=0)
        taken = {
            new: going[old]
            for old, new in zip(*linear_sum_assignment(distances))
            if distances[old, new] <= farthest[old]
        }
        going = [taken.get(index, ([], [])) for index in range(len(own))]
        curves += [curve for curve in going if not curve[0]]
        for (lam, at), value in zip(going, own):
            lam.append(value)
            at.append(here)
    curves = sorted((curve for curve in curves if len(curve[0]) > 1), key=lambda curve: -np.real(curve[0]).max())
    return [np.array(lam, complex) for lam, _ in curves], [np.array(at) for _, at in curves]


def _isolated(core: EigenvalueProblem, xi: np.ndarray, unstable: np.ndarray, essential: np.ndarray) -> np.ndarray:
    """With that of translation, and those to the right of the essential spectrum that collocation leads to."""
    found = [*unstable, *[0j] * (core.profile.has_symmetries and not xi.any())]
    edge = essential.real.max() - 1e-6 * core.scale
    with suppress(JaxEvansError, np.linalg.LinAlgError):
        guesses = SecondOpinion(core).at(xi) + 0j
        guesses = guesses[guesses.real > edge]
        guesses = guesses[np.argsort(abs(guesses))][:CANDIDATES]
        for lam, error in zip(*attempt(core, guesses, np.tile(xi, (len(guesses), 1)), NEWTON_STEPS)):
            apart = NEAR_ORIGIN * max(abs(lam), core.scale)
            is_new = abs(np.array(found) - lam).min(initial=np.inf) > apart + 10 * error
            if is_new and lam.real > edge and abs(essential - lam).min() > apart:
                found.append(complex(lam.real * (abs(lam.real) > error), lam.imag * (abs(lam.imag) > error)))
    return np.array(sorted(found, key=lambda lam: -lam.real), complex)


def growth_curve(verdict: Report) -> tuple[np.ndarray, np.ndarray]:
    """Rising |xi| in the direction of the fastest growth, and the growth rate at each. For a train, at its exponent."""
    leading = max((own for own in verdict.slices if len(own.eigenvalues)), key=lambda own: own.eigenvalues[0].real)
    core = core_at(in_its_space(verdict), DRAWING_RTOL)
    unstable = sorted((own for own in verdict.slices if len(own.eigenvalues) and own.size), key=lambda own: own.size)
    if not unstable:
        return np.zeros(0), np.zeros(0)
    strongest = leading if leading.size else max(unstable, key=lambda own: own.eigenvalues[0].real)
    direction = strongest.xi / strongest.size
    if isinstance(core, TrainEigenvalueProblem):
        sizes = np.linspace(0, 2 * leading.size, GROWTH_POINTS // 2 + 1)
        places = np.column_stack([np.outer(sizes, direction), np.full(len(sizes), leading.floquet)])
        return sizes, np.array([own.real.max(initial=-np.inf) for own in bloch_eigenvalues(core, places, None)[0]])

    known = [own for own in unstable if own.xi @ direction > (1 - 1e-9) * own.size]
    known_sizes = np.array([own.size for own in known])
    lam = np.array([own.eigenvalues[0] for own in known])
    lam = lam.real + 1j * abs(lam.imag) if core.is_even else lam
    bands = verdict.bands or [(known_sizes[0], known_sizes[-1])]
    sizes = np.unique([np.linspace(low, high, GROWTH_POINTS) for low, high in bands])
    sizes = sizes[sizes > 0]
    guesses = sizes * np.interp(sizes, known_sizes, lam / known_sizes)
    zeros, _ = attempt(core, guesses, np.outer(sizes, direction), NEWTON_STEPS)
    is_found = np.isfinite(zeros)
    sizes, order = np.unique(np.append(known_sizes, sizes[is_found]), return_index=True)
    return sizes, np.append(lam, zeros[is_found]).real[order].clip(0)
