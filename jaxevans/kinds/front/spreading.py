"""The speed at which growth on a constant state spreads: that of the frame in which a pinched double root is neutral.

equations/plane_waves.py defines the terms. Each part of the equations has roots of its own. Where one part drives
another, there are also *resonances*: the tail of the driver is a wave that the driven part would let run ahead.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ...equations.laws import Equations
from ...equations.plane_waves import PlaneWaves
from ...equations.rest_states import natural_speeds
from ...errors import ConvergenceError, InputError
from ...numerics.newton import Iterates, iterate

LARGEST_DECAY = 100
"""The rates of decay that are tried lie within this factor of the natural wave number of a state."""
STARTS = np.add.outer(np.geomspace(0.1, 10, 5), 1j * np.array([0, 0.3, 0.7, 1.5, 3])).ravel()
"""Of Newton's method, as -nu over that wave number."""
BEFORE_A_POLE = 0.999
"""The steepest decay that is tried, as a share of that at which lam(nu) has a pole."""
CIRCLE = np.exp(2j * np.pi * np.arange(10) / 10)
"""The points of Cauchy's formula, on the unit circle."""
RADII = 10.0 ** -np.arange(2, 10)
"""Of circles about a rate nu, relative to it. The values of lam on one give their derivatives."""
LONGEST_STEP = 30
"""Of Newton's method, in radii of that circle."""
NEWTON_STEPS = 50
"""Enough for a triple root, to which each step halves the distance."""
LAM_ROUNDING = 2e-15
"""The rounding error of lam, relative to the largest."""
SHORTEST_STEP = 1e-11
"""Relative to nu. With a shorter step, the search for a double root has come to rest."""
LARGEST_DEFECT = 1e-8
"""It has then found one if the conditions hold to this share of the size of lam."""
DIFFERENCE_STEP = 1e-7
"""Relative to nu. The search for a resonance takes its derivative from two rates this far apart."""
NU_ROUNDING = 1e-15
"""That search ends at a step that changes nu by less than this share."""
SHARED_LAM = 1e-10
"""Two parts share a wave if their lam differ by less than this share of the natural one."""
SAME_CROSSING = 1e-6
"""Two starts have led to the same such wave if its nu differs by less than this share."""
NO_OSCILLATION = 1e-9
"""A wave number or a frequency below this share of its scale is reported as 0."""
ON_THE_ENVELOPE = 1e-8
"""The growth by which a root may miss the slowest envelope, relative to the natural lam."""
ONE_WAVE = 1e-2
"""Two waves that differ by less than this share are one."""


class Spreading(NamedTuple):
    """The result of `spreading_speed`. The leading edge is exp((-decay +- i wave_number) (x - speed t) + i omega t).

    Attributes:
        speed: at which a small local perturbation of the state spreads towards x = +infinity.
        decay: the exponential rate at which its leading edge falls.
        wave_number: of any oscillation of that edge. It is not negative.
        frequency: |omega|, in the frame of that speed. If it is not 0, a pulled front leaves a pattern behind.

    Example:
        >>> import jaxevans as je
        >>> fisher = je.System.parse("u_t = u_xx + u*(1 - u)")
        >>> print(f"{je.spreading_speed(fisher, {'u': 0}).decay:.8f}")
        1.00000000
    """

    speed: float
    decay: float
    wave_number: float
    frequency: float


class Root(NamedTuple):
    """The plane wave of a double root, in the frame of some `PlaneWaves`."""

    nu: complex
    lam: complex

    @property
    def speed(self) -> float:
        """Of the frame in which it is neutral, relative to that one."""
        return -self.lam.real / self.nu.real

    @property
    def neutral_lam(self) -> complex:
        """In that frame."""
        return 1j * (self.lam + self.speed * self.nu).imag


class Sheet(NamedTuple):
    """One branch of lam(nu), at one nu."""

    lam: complex
    slope: complex
    bend: complex
    radius: float
    """Within which it is analytic."""
    error: float
    """Of lam."""


def _sheet(waves: PlaneWaves, nu: complex, near: complex) -> Sheet | None:
    """By Cauchy's formula, on the largest circle that keeps clear of the other branches. None if they touch."""
    every = waves.lam(np.array(nu))
    lam = every[np.argmin(abs(every - near))]
    error = LAM_ROUNDING * max(abs(every).max(), waves.scale)
    for radius in RADII * abs(nu):
        changes = waves.lam(nu + radius * CIRCLE) - lam
        nearest = changes[np.arange(len(CIRCLE)), np.argmin(abs(changes), 1)]
        series = np.fft.fft(nearest) / len(CIRCLE)
        # An analytic branch has neither a constant term nor a negative power.
        if abs(series[[0, -1]]).max() < 1e-9 * abs(series[1:3]).sum() + error:
            return Sheet(lam, series[1] / radius, 2 * series[2] / radius**2, radius, error)
    return None


def _towards_a_double_root(waves: PlaneWaves, nu: complex, lam: complex) -> tuple[Root, bool]:
    """One step of Newton's method, and whether it has converged.

    Along the branch lam(nu), both the speed -lam' and i (lam - nu lam') must be real.
    """
    lost = Root(np.nan, np.nan), False
    if (sheet := _sheet(waves, nu, lam)) is None:
        return lost
    lam, slope, bend, radius, error = sheet
    defects = np.array([abs(nu) * slope.imag, (lam - nu * slope).real])
    defect = abs(defects).max()
    if defect < error * abs(nu) / radius:
        return Root(nu, lam), True
    jacobian = [[abs(nu) * bend.imag, abs(nu) * bend.real], [-(nu * bend).real, (nu * bend).imag]]
    step = complex(*np.linalg.lstsq(jacobian, -defects)[0])
    if not 0 < abs(step) < np.inf:
        return lost
    if abs(step) < SHORTEST_STEP * abs(nu):
        is_root = defect < LARGEST_DEFECT * (waves.scale + abs(nu**2 * bend))
        return (Root(nu, lam), True) if is_root else lost
    step *= min(1, LONGEST_STEP * radius / abs(step))
    return Root(nu + step, lam + slope * step), False


def _double_roots(waves: PlaneWaves, starts: list[Root]) -> list[Root]:
    """Those that Newton's method finds from these waves."""

    def step(points: np.ndarray) -> Iterates:
        roots, has_converged = zip(*(_towards_a_double_root(waves, nu, lam) for nu, lam in points))
        return Iterates(np.array(roots), np.array(has_converged))

    found = iterate(step, np.array(starts, complex), NEWTON_STEPS)
    return [Root(nu, lam) for nu, lam in found.points[found.has_converged]]


def _decays(waves: PlaneWaves, sign: int) -> np.ndarray:
    """The rates of decay ahead that are tried. They stop short of any pole of the dispersion relation."""
    pole = abs(waves.well_posed_weights[sign > 0])
    steepest = min(LARGEST_DECAY * waves.wave_number, BEFORE_A_POLE * pole)
    return np.geomspace(min(waves.wave_number, steepest) / LARGEST_DECAY, steepest, 33)


def _slowest_envelope(waves: PlaneWaves, sign: int) -> Root:
    """No perturbation outruns the fastest wave of any one rate of decay. The slowest of those is usually the root."""
    from scipy.optimize import minimize_scalar

    def speed(decay: float) -> float:
        return sign * Root(*waves.fastest(sign * decay)).speed

    decays = _decays(waves, sign)
    index = int(np.argmin(list(map(speed, decays))))
    bounds = decays[max(index - 1, 0)], decays[min(index + 1, len(decays) - 1)]
    best = minimize_scalar(speed, bounds=bounds, method="bounded", options={"xatol": 1e-12 * decays[index]})
    return Root(*waves.fastest(sign * best.x))


def _pinched_root(waves: PlaneWaves, bound: Root, sign: int) -> Root | None:
    """The fastest pinched double root of one part. None if ever shorter or steeper waves lead the way."""
    # A root on the envelope is pinched: further right no rate has its real part, so its two cannot change sides.
    nearest = _double_roots(waves, [bound])
    if nearest and abs(nearest[0].speed - bound.speed) * abs(bound.nu.real) < ON_THE_ENVELOPE * waves.scale:
        return nearest[0]

    # Otherwise two waves should take turns at the slowest envelope. If it is one, that is a root which was missed.
    steeper, flatter = (Root(*waves.fastest(-bound.nu.real * factor)) for factor in (1 + 1e-5, 1 - 1e-5))
    if abs(steeper.nu / flatter.nu - 1) + abs(steeper.lam - flatter.lam) / waves.scale < ONE_WAVE:
        branches_there = (abs(waves.lam(np.array(bound.nu)) - bound.lam) < ONE_WAVE * waves.scale).sum()
        if waves.is_shortest(bound.nu) or branches_there < 2:
            return None
        raise ConvergenceError(
            f"two branches of the dispersion relation cross at the speed {bound.speed:.8g}, which no perturbation "
            "exceeds. Whether one reaches it depends on a coupling that is too weak to measure. If the equations "
            "fall apart in other unknowns, or one only drives the other, write them in those."
        )
    if waves.is_shortest(steeper.nu) and waves.is_shortest(flatter.nu):
        return None
    starts = [Root(nu, lam) for nu in -sign * waves.wave_number * STARTS for lam in waves.lam(np.array(nu))]
    roots = nearest + _double_roots(waves, starts)
    least, *_, most = _decays(waves, sign)
    decaying = [root for root in roots if least < -sign * root.nu.real < most]
    for root in sorted(decaying, key=lambda root: -sign * root.speed):
        if waves.faster(root.speed).is_pinched(root.neutral_lam, root.nu):
            return root
    return None


def _crossings(first: PlaneWaves, second: PlaneWaves, sign: int) -> Iterator[Root]:
    """The plane waves that two parts share, by Newton's method for the product of all differences of their lam."""

    def differences(nu: np.ndarray) -> np.ndarray:
        return (first.lam(nu)[:, :, None] - second.lam(nu)[:, None]).reshape(len(nu), -1)

    @np.errstate(all="ignore")
    def step(nu: np.ndarray) -> Iterates:
        change = differences(nu * (1 + DIFFERENCE_STEP)).prod(1) / differences(nu).prod(1) - 1
        shares = np.nan_to_num(DIFFERENCE_STEP / change, nan=0, posinf=0, neginf=0)
        shares = shares / np.maximum(1, 2 * abs(shares))  # no step is longer than half of nu
        return Iterates(nu * (1 - shares), abs(shares) < NU_ROUNDING)

    starts = -sign * np.outer([first.wave_number, second.wave_number], STARTS).ravel()
    # Rounding may keep the steps from ending, so the last points are judged by their lam.
    rates = iterate(step, starts, NEWTON_STEPS).points
    is_shared = abs(differences(rates)).min(1) < SHARED_LAM * max(first.scale, second.scale)
    decays = np.array([_decays(part, sign) for part in (first, second)])
    least, most = decays.min() / 100, decays[:, -1].min()
    is_decaying = (least < -sign * rates.real) & (-sign * rates.real < most)
    found = rates[is_shared & is_decaying]
    for index, nu in enumerate(found):
        is_new = (abs(found[:index] - nu) > SAME_CROSSING * abs(nu)).all()
        if is_new:
            lam = first.lam(np.array(nu))
            distances = abs(lam[:, None] - second.lam(np.array(nu))).min(1)
            yield Root(nu, lam[np.argmin(distances)])


def _resonances(driver: PlaneWaves, driven: PlaneWaves, sign: int) -> Iterator[Root]:
    """The rate of the driver must decay ahead. With the opposite roles, the driven part would be fed from far behind
    the front, where the growth has saturated."""
    ahead = int(sign > 0)
    for root in _crossings(driver, driven, sign):
        if root.speed == 0:
            continue  # an equation without a derivative in x has no rates in this frame
        sides = [part.faster(root.speed).origins(root.neutral_lam, root.nu, 1) for part in (driver, driven)]
        if sides == [{ahead}, {1 - ahead}]:
            yield root


def spreading_on(equations: Equations, side: int, sign: int) -> Spreading:
    """Into an end state, towards x = sign infinity. The speed is that along x."""
    # In the frame of the mean convection, no size depends on that.
    state = (equations.left, equations.right)[side]
    drift, _ = natural_speeds(equations, np.array([state]))
    waves = PlaneWaves(equations.moved(speed=np.array(drift)), side)
    parts = waves.parts()
    bounds = {part: _slowest_envelope(part, sign) for part in parts if part.is_unstable}
    if not bounds:
        raise InputError("no plane wave along x grows on this state, so nothing spreads into it. Give an unstable one.")
    pinched = {part: _pinched_root(part, bound, sign) for part, bound in bounds.items()}
    roots = [root for root in pinched.values() if root]
    for driver, driven in permutations(parts, 2):
        if waves.drives(driver, driven) and (driver in bounds or driven in bounds):
            roots += _resonances(driver, driven, sign)

    def pace(root: Root) -> float:
        return sign * root.speed

    best = max(roots, key=pace, default=None)
    unresolved = max((bounds[part] for part, root in pinched.items() if not root), key=pace, default=None)
    if unresolved and (best is None or pace(unresolved) > pace(best)):
        is_bound = not any(part.is_shortest(unresolved.nu) for part in bounds)
        raise _no_pinched_root(drift + unresolved.speed if is_bound else None)
    assert best is not None
    wave_number = abs(best.nu.imag) if abs(best.nu.imag) > NO_OSCILLATION * abs(best.nu) else 0.0
    frequency = abs(best.neutral_lam) if abs(best.neutral_lam) > NO_OSCILLATION * waves.scale else 0.0
    return Spreading(float(drift + best.speed), float(abs(best.nu.real)), float(wave_number), float(frequency))


def _no_pinched_root(speed_limit: float | None) -> ConvergenceError:
    sentences = ["no pinched double root was found, since ever shorter or steeper waves run ahead."]
    if speed_limit is not None:
        sentences.append(f"Perturbations spread no faster than at {speed_limit:.6g}.")
    sentences.append("In equations without diffusion, the speed may be that of a characteristic, or there may be none.")
    return ConvergenceError(" ".join(sentences))
