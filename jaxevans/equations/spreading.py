"""How growth on a constant state travels: its spreading speed, and its absolute spectrum.

A plane wave is exp(lam t + nu x), with a complex *spatial rate* nu. A fixed number of the rates at each lam, those with
the larger real parts, belong to waves that come from the left. The *absolute spectrum* is where the last of those has
the real part of the first of the others. It ends in *double roots*, where two rates are equal. One is *pinched* if they
are from the two groups, and then a local perturbation grows at its lam wherever it is watched from.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex
from scipy import linalg

from ..errors import ConvergenceError, InputError
from ..numerics.minima import highest
from ..subspaces.balancing import rescale, settled_balance
from ..support.tracing import detach, eagerly
from .dispersion import Dispersion, spatial_modes
from .hypotheses import is_singular
from .laws import Equations, LocalLaws, at_ends
from .linearisation import Linearisation
from .pencils import flux_monomials
from .system import System
from .wave import Wave

WAVE_NUMBERS = np.append(0, np.geomspace(1e-3, 1e2, 90))
DECAYS = np.geomspace(1e-2, 1e2, 33)
"""Both are relative to the natural wave number of a state."""
CIRCLE = 0.01 * np.exp(2j * np.pi * np.arange(10) / 10)
"""About a rate nu, and relative to it. The values of lam on it give their derivatives."""
NEWTON_STEPS = 30
FAR_RIGHT = 1e4
"""A lam at which the two groups of rates are apart, relative to the natural one."""
PINCHING_STEPS = 300
SEPARATIONS = np.union1d(np.geomspace(1e-4, 0.1, 10), np.geomspace(0.1, 20, 50))
"""Of two rates on the absolute spectrum, relative to the natural wave number."""
LARGEST_ORDER = 16
"""Of a first-order system whose absolute spectrum is computed. The eigenvalue problems have its square as theirs."""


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


class PlaneWaves:
    """Those of one end state, in the frame of the wave and at one xi."""

    def __init__(self, equations: Equations, side: int, xi: np.ndarray | None = None) -> None:
        self.equations = equations.moved(weight=None, is_wave=True)
        self.side = side
        self.xi = np.zeros(equations.dim - 1) if xi is None else xi
        laws = at_ends(self.equations).at([side])
        self.wave_number = _natural_wave_number(laws, equations.hyperbolic)
        self._dispersion = Dispersion(laws, (self.wave_number, self.wave_number))
        self.scale = float(abs(self.lam(self.wave_number * np.exp([0.3j, 1.2j]))).max())
        """A natural lam."""

    def lam(self, nu: Complex[np.ndarray, "..."]) -> Complex[np.ndarray, "... m"]:
        k = np.concatenate([-1j * nu[..., None], np.broadcast_to(self.xi, (*nu.shape, len(self.xi)))], -1)
        return self._dispersion.rates(np.array(0), k)

    def fastest(self, weight: float) -> tuple[complex, complex]:
        """Of the waves that are bounded when multiplied by exp(weight x): nu and lam of the one that grows most."""
        k = self.wave_number * (np.union1d(-WAVE_NUMBERS, WAVE_NUMBERS) if self.xi.any() else WAVE_NUMBERS)

        def growth(places: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self.lam(1j * places[:, 0] - weight).real.max(1), nan=-np.inf)

        place = highest(growth, [k])
        nu = complex(-weight, 0.0 if place is None else place[0])
        return nu, complex(max(self.lam(np.array(nu)), key=lambda own: own.real))

    def _pencil(self) -> tuple[np.ndarray, np.ndarray]:
        """The rates nu are the eigenvalues of the first plus lam times the second."""
        terms = Linearisation(self.equations, np.asarray, natural=True).limits()[self.side]
        constant = np.tensordot(flux_monomials(np.zeros(1, complex), self.xi[None])[0], terms, 1)
        units = settled_balance(abs(constant) + self.scale * abs(terms[1]))
        return rescale(constant if self.xi.any() else constant.real, units), rescale(terms[1], units)

    def nu(self, lam: Complex[np.ndarray, " m"]) -> Complex[np.ndarray, "m N"]:
        """By falling real part."""
        constant, slope = self._pencil()
        return -np.sort(-np.linalg.eigvals(constant + lam[:, None, None] * slope).astype(complex))

    @property
    def from_the_left(self) -> int:
        """The number of rates in the first group."""
        return int((self.nu(np.array([FAR_RIGHT * self.scale + 0j])).real > 0).sum())

    def is_pinched(self, lam: complex, nu: complex) -> bool:
        """The two rates that meet there are followed as lam moves to the right."""
        from scipy.optimize import linear_sum_assignment

        # The path leans a little, so that it meets no other double root on the real axis.
        path = lam + self.scale * np.geomspace(1e-7, FAR_RIGHT, PINCHING_STEPS) * np.exp(0.01j)
        rates = self.nu(path)
        pair = np.argsort(abs(rates[0] - nu))[:2]
        for old, new in zip(rates, rates[1:]):
            pair = linear_sum_assignment(abs(old[:, None] - new) ** 2)[1][pair]
        return bool(pair.min() < self.from_the_left <= pair.max())

    def absolute_spectrum(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Differences of the imaginary parts of the two rates, and the lam at which they have each."""
        constant, slope = self._pencil()
        count = self.from_the_left
        separations = self.wave_number * SEPARATIONS
        if not 0 < count < len(constant) <= LARGEST_ORDER:
            return separations[:0], []
        one = np.eye(len(constant))
        # The eigenvalues of these are the differences of all pairs of rates.
        of_constant, of_slope = (np.kron(own, one) - np.kron(one, own) for own in (constant, slope))
        found = []
        for separation in separations:
            with np.errstate(all="ignore"):
                lam = linalg.eigvals(1j * separation * np.eye(one.size) - of_constant, of_slope, check_finite=False)
            lam = lam[abs(lam) < FAR_RIGHT * self.scale]
            differences = np.diff(self.nu(lam)[:, count - 1 : count + 1])[:, 0]
            is_middle_pair = abs(abs(differences.imag) - separation) + abs(differences.real) < 1e-3 * separation
            found.append(lam[is_middle_pair])
        return separations, found


def _natural_wave_number(laws: LocalLaws, hyperbolic: int) -> float:
    """That of the slowest rate of a steady perturbation, in a frame in which there are any."""
    for extra_speed in (0.0, np.pi):
        end = laws.faster(extra_speed).at(0)
        if not is_singular(end.profile_matrix(hyperbolic)):
            rates = abs(spatial_modes(end, hyperbolic).rates)
            if rates.any():
                return float(np.exp(np.log(rates[rates > 0]).mean()))
    return 1.0


def _double_root(waves: PlaneWaves, nu: complex, lam: complex) -> tuple[float, complex, complex] | None:
    """By Newton's method: a speed in whose frame a double root is neutral, its nu, and its lam in that frame.

    Along the branch lam(nu), the speed is -lam', which must be real. So must i (lam - nu lam') be.
    """
    slope = 0j
    for _ in range(NEWTON_STEPS):
        lam = min(waves.lam(np.array(nu)), key=lambda own: abs(own - lam))
        offsets = abs(nu) * CIRCLE
        around = waves.lam(nu + offsets)
        around = around[np.arange(len(offsets)), np.argmin(abs(around - (lam + slope * offsets)[:, None]), 1)]
        slope, bend = ((factorial * around / offsets**order).mean() for order, factorial in ((1, 1), (2, 2)))
        jacobian = [[bend.imag, bend.real], [-(nu * bend).real, (nu * bend).imag]]
        step = complex(*np.linalg.lstsq(jacobian, [-slope.imag, -(lam - nu * slope).real])[0])
        if not np.isfinite(step):
            return None
        if abs(step) < 1e-11 * abs(nu):
            is_root = abs(slope.imag * nu) + abs((lam - nu * slope).real) < 1e-8 * waves.scale
            return (-slope.real, nu, 1j * (lam - nu * slope).imag) if is_root else None
        step *= min(1, 0.3 * abs(nu) / abs(step))
        nu, lam = nu + step, lam + slope * step
    return None


def _other_starts(waves: PlaneWaves, sign: int) -> Iterator[tuple[complex, complex]]:
    """Waves of every branch, on a coarse grid of rates."""
    for nu in (waves.wave_number * np.add.outer(-sign * DECAYS[8:-8:4], 1j * np.array([0, 0.3, 0.7, 1.5, 3]))).ravel():
        yield from ((nu, lam) for lam in waves.lam(np.array(nu)))


def spreading_on(equations: Equations, side: int, sign: int) -> Spreading:
    """Into an end state, towards x = sign infinity. The speed is that along x."""
    waves = PlaneWaves(equations.moved(speed=np.zeros(())), side)
    if not waves.fastest(0.0)[1].real > 1e-10 * waves.scale:
        raise InputError("no plane wave along x grows on this state, so nothing spreads into it. Give an unstable one.")

    def pinched(start: tuple[complex, complex]) -> tuple[float, complex, complex] | None:
        found = _double_root(waves, *start)
        if found is None or sign * found[1].real >= 0:
            return None
        speed, nu, lam = found
        return found if PlaneWaves(equations.moved(speed=np.array(speed)), side).is_pinched(lam, nu) else None

    # No perturbation outruns the envelope of any rate of decay. The slowest of those is usually the double root.
    weights = sign * waves.wave_number * DECAYS
    fastest = [waves.fastest(weight) for weight in weights]
    bounds = np.array([lam.real for _, lam in fastest]) / abs(weights)
    best = pinched(fastest[int(np.argmin(bounds))])
    if best is None or waves.fastest(-best[1].real)[1].real > (best[2] - best[0] * best[1]).real + 1e-8 * waves.scale:
        found = filter(None, [best, *map(pinched, _other_starts(waves, sign))])
        best = max(found, key=lambda own: sign * own[0], default=None)
    if best is None:
        raise ConvergenceError(
            f"no pinched double root was found. Perturbations spread no faster than at {sign * bounds.min():.6g}. "
            "In equations without diffusion, that may be the speed of a characteristic, which has no such root."
        )
    speed, nu, lam = best
    wave_number, frequency = (
        own * (own > 1e-9 * size) for own, size in ((abs(nu.imag), abs(nu)), (abs(lam), waves.scale))
    )
    return Spreading(float(speed), abs(nu.real), float(wave_number), float(frequency))


def spreading_speed(system: System, state: Any, params: Any = None) -> Spreading:
    """The speed at which a small local perturbation of an unstable constant state spreads towards x = +infinity.

    It is that of the frame in which a pinched double root of the dispersion relation is neutral, and that of a pulled
    front. In 2-D and 3-D the perturbation is flat.

    Args:
        system: the equations.
        state: the constant solution, as for an end state of a `Wave`.
        params: as for a `Wave`.

    Returns:
        A `Spreading`, of plain numbers.

    Raises:
        InputError: if the state is stable.
        ConvergenceError: if no double root is pinched.

    Example:
        >>> import jaxevans as je
        >>> fisher = je.System.parse("u_t = D*u_xx + u*(1 - u)")
        >>> print(f"{je.spreading_speed(fisher, {'u': 0}, {'D': 4}).speed:.8f}")
        4.00000000
    """
    with eagerly():
        return spreading_on(detach(Wave(system, state, state, params=params)).equations, 1, 1)
