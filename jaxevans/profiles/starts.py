"""Rough profiles to start from: the user's guess and variations on it, ramps between the end states, and humps."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product, zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..equations.laws import Equations, LocalLaws, at_ends, local
from ..equations.wave import is_pulse, natural_speeds, straight_line
from ..errors import InputError, JaxEvansError, ProfileError
from ..support import arguments
from ..support.tracing import detach, numbers
from .curves import Samples, moved
from .domains import WholeLine, domain_of
from .profile import Profile
from .square import shock_residual

GUESS_RANGES = 10.0 ** np.array([0, 1, 2, -1, -2, 3, -3])
"""A function is sampled out to 40 times each of these lengths, in units of the wave's own, until it is resolved."""
RAMP = np.linspace(-9, 9, 181)
"""Where a ramp is sampled, in e-foldings of its tails."""
WIDTHS = (1.0, 0.4, 2.5)
"""Of a ramp, relative to what its tails suggest."""
SPEEDS = 2.0 ** np.arange(-14, 3)
"""Relative to the natural speed, and to either side of the mean speed of convection. Flames are very slow."""
ALIKE = 0.25
"""Two speeds whose rates of decay differ by less than this share lead to the same place."""
HUMP_HEIGHTS = (1.0, 0.5, -0.5, -1.0)
"""Relative to the largest jump."""
FACTORS = 2.0 ** np.arange(-3, 3.1, 0.5)
"""For the height and the width of a guess."""
MAX_RAMPS = 10
MAX_HUMPS = 6
MAX_VARIATIONS = 8
"""Each of the three keeps a search that fails to a few seconds."""


class Start(NamedTuple):
    samples: Samples
    speed: float


def guess_samples(guess: Any, equations: Equations) -> Samples:
    """From the argument `guess` of `solve_profile`."""
    n = equations.n
    if isinstance(guess, Profile):
        if guess.shock.equations.n != n:
            kind = "wave" if equations.is_wave else "shock"
            raise InputError(f"the guess has {guess.shock.equations.n} components, but the {kind} has {n}.")
        curve = detach(guess.curve).narrowed(n)
        if equations.is_wave:
            return moved(curve, np.stack([equations.left, equations.right]), n).samples().smoothed()
        return domain_of(equations).stretched(curve, n).samples().smoothed()
    samples = _sampled(guess, equations) if callable(guess) else _checked(guess, n)
    _refuse_what_is_no_wave(samples)
    return samples


def _checked(guess: Any, n: int) -> Samples:
    if not (isinstance(guess, tuple | list) and len(guess) == 2):
        raise InputError("guess must be a Profile, a function of x, or a pair (x, U) of samples.")
    x, U = (numbers(arguments.array(name, value)) for name, value in zip(("guess x", "guess U"), guess))
    U = U[:, None] if U.ndim == 1 else U
    U = U.T if U.shape == (n, x.size) != U.shape[::-1] else U
    if x.ndim != 1 or len(x) < 4 or U.shape != (len(x), n) or (np.diff(x) <= 0).any():
        raise InputError(f"guess needs at least 4 rising x, and U of shape (len(x), {n}), not {x.shape} and {U.shape}.")
    return Samples(x, U).smoothed()


def _sampled(function: Any, equations: Equations) -> Samples:
    """The wave's own length is unknown if its speed is, so a few are tried."""
    domain = _domain_at(equations, float(equations.speed))
    lengths = 1 / domain.rates if domain else np.ones(2)
    spacing = 40 * np.sinh(np.linspace(0, 7, 1001)) / np.sinh(7)

    def out_to(factor: float) -> Samples:
        x = factor * np.concatenate([-lengths[0] * spacing[:0:-1], lengths[1] * spacing])
        U = _evaluate(function, x, equations.n)
        is_finite = np.isfinite(U).reshape(len(x), -1).all(1)  # a closed form may overflow far out
        return _checked((x[is_finite], U[is_finite]) if is_finite.any() else (x, U), equations.n)

    for factor in GUESS_RANGES:
        samples = out_to(factor)
        size = np.ptp(samples.U, axis=0).max()
        reaches_the_ends = abs(samples.U[[0, -1]] - np.stack([equations.left, equations.right])).max() < 0.05 * size
        if reaches_the_ends and abs(np.diff(samples.U, axis=0)).max() < 0.3 * size:
            return samples
    return out_to(1.0)


@np.errstate(all="ignore")
def _evaluate(function: Any, x: np.ndarray, n: int) -> np.ndarray:
    """A closed form may be written for an array of x or for one x."""
    with suppress(TypeError, ValueError):
        values = numbers(function(x))
        if values.shape in ((len(x), n), (n, len(x))) or (n == 1 and values.shape == x.shape):
            return values if len(values) == len(x) else values.T
    try:
        return np.array([detach(function(point)) for point in x])
    except (TypeError, ValueError) as error:
        raise InputError(f"guess(x) must return a state of shape ({n},), but it failed: {error}") from error


def _refuse_what_is_no_wave(samples: Samples) -> None:
    ranges = np.ptp(samples.U, axis=0)
    if not ranges.any():
        raise ProfileError(
            "the guess is a constant state, which is no wave. Give it roughly the wave's height and width."
        )
    values = samples.U[:, np.argmax(ranges)]
    low, high = np.quantile(samples.x[[0, -1]], [0.3, 0.7])
    for outer in (values[samples.x < low], values[samples.x > high]):
        if np.ptp(outer) < 0.8 * ranges.max() or abs(np.diff(outer)).sum() < 1.5 * ranges.max():
            return
    raise ProfileError(
        "the guess oscillates without settling at either end. Periodic waves are not supported: jaxevans takes "
        "fronts and pulses, which tend to constant states."
    )


def guess_residual(equations: Equations, guess: Samples) -> float:
    from scipy.interpolate import make_interp_spline

    laws = local(equations, guess.U)
    if equations.is_wave:
        return _rough_misfit(laws, guess)
    spline = make_interp_spline(guess.x, guess.U, k=7 if len(guess.x) > 20 else 3)
    return shock_residual(equations, guess.U, laws, spline(guess.x, 1))


def _rough_misfit(laws: LocalLaws, samples: Samples, extra_speed: float = 0.0) -> float:
    return float(_rough_misfits(laws, samples.x[None], samples.U, extra_speed)[0])


def _rough_misfits(laws: LocalLaws, x: np.ndarray, U: np.ndarray, extra_speed: float = 0.0) -> np.ndarray:
    """Of (f^1 - B^11 U')' = g by differences, relative to its terms, if the states U lie at each row of x.

    The `laws` are those at U.
    """
    steps = np.diff(x)[:, None]
    lengths = np.concatenate([steps[..., :1], steps[..., 1:] + steps[..., :-1], steps[..., -1:]], -1)

    def derivative(values: np.ndarray) -> np.ndarray:
        """Along the last axis, and of second order but at the ends."""
        slopes = np.diff(values) / steps
        inner = (slopes[..., 1:] * steps[..., :-1] + slopes[..., :-1] * steps[..., 1:]) / lengths[..., 1:-1]
        return np.concatenate([slopes[..., :1], inner, slopes[..., -1:]], -1)

    viscous = np.einsum("pab,rbp->rap", laws.viscosity[:, 0, 0], derivative(U.T))
    fluxes = (laws.flux[:, 0].T, -extra_speed * laws.conserved.T, -viscous)
    terms = [*map(derivative, fluxes), -laws.source.T]
    sizes = (sum(map(abs, terms)) * lengths).sum(-1)
    misfits = ((abs(sum(terms)) * lengths).sum(-1) / (sizes + 1e-300)).mean(-1)
    return np.where(np.isnan(misfits), np.inf, misfits)


def _domain_at(equations: Equations, speed: float) -> WholeLine | None:
    with suppress(JaxEvansError):
        return domain_of(equations.moved(speed=np.array(speed)))
    return None


def _trial_speeds(equations: Equations, states: np.ndarray) -> list[float]:
    mean, natural = natural_speeds(equations, states)
    return [float(equations.speed), *(mean + natural * np.append(SPEEDS, -SPEEDS))]


def variations(equations: Equations, guess: Samples, is_speed_free: bool) -> Iterator[Start]:
    """The guess itself first. Then the same at the speeds that suit it best, and with other heights and widths."""
    speed = float(equations.speed)
    is_usable = _domain_at(equations, speed) is not None
    if is_usable and (speed or not is_speed_free):
        yield Start(guess, speed)
    if is_speed_free:
        laws = local(equations.moved(speed=np.zeros(())), guess.U)
        trials = _trial_speeds(equations, guess.U[:: len(guess.U) // 200 + 1])
        trials = [own for own in trials if own * speed >= 0 and _domain_at(equations, own)]
        best = sorted(trials, key=lambda own: _rough_misfit(laws, guess, own))[:3]
        yield from (Start(guess, own) for own in best)
        speed = speed if (is_usable and speed) or not best else best[0]
    ranked = []
    for height in FACTORS if is_pulse(equations) else [1.0]:
        U = np.asarray(equations.left + height * (guess.U - equations.left))
        laws = local(equations.moved(speed=np.array(speed)), U)
        misfits = _rough_misfits(laws, np.outer(FACTORS, guess.x), U)
        ranked += [(misfit, guess._replace(x=width * guess.x, U=U)) for misfit, width in zip(misfits, FACTORS)]
    for _, samples in sorted(ranked, key=lambda entry: entry[0])[:MAX_VARIATIONS]:
        yield Start(samples, speed)


def ramp(equations: Equations, left_rate: float, right_rate: float) -> Samples:
    """The straight line between the end states, with tails that decay at these rates."""
    return Samples(_places_of_ramp(left_rate, right_rate), straight_line(equations, 1 / (1 + np.exp(-RAMP))))


def _places_of_ramp(left_rate: Any, right_rate: Any) -> np.ndarray:
    return np.logaddexp(0, RAMP) / right_rate - np.logaddexp(0, -RAMP) / left_rate


def aligned_rates(equations: Equations, domain: WholeLine) -> np.ndarray:
    """At each end, the rate of the mode that lies closest to the straight line between the end states."""
    jump = np.asarray(equations.right - equations.left)
    return np.array([end.mode_along(jump)[0].real for end in domain.ends])


def ramps(equations: Equations, is_speed_free: bool) -> Iterator[Start]:
    """With the slowest or the fastest tails that each speed gives, those that fit best first."""
    states = ramp(equations, 1, 1).U
    laws = local(equations.moved(speed=np.zeros(())), states)
    ranked = []
    for speed in _trial_speeds(equations, states) if is_speed_free else [float(equations.speed)]:
        if domain := _domain_at(equations, speed):
            rates = (sorted({abs(end.rates).min(), abs(end.rates).max()}) for end in domain.ends)
            left, right, width = np.array(list(product(*rates, WIDTHS))).T[..., None]
            x = _places_of_ramp(left / width, right / width)
            misfits = _rough_misfits(laws, x, states, speed)
            best = np.argsort(misfits, kind="stable")[: 1 if is_speed_free else 3]
            ranked += [(misfits[index], domain, Start(Samples(x[index], states), speed)) for index in best]
    ranked.sort(key=lambda entry: entry[0])

    # No step can change the numbers of decaying modes. So the speeds that differ in those take turns.
    of_kind: dict[tuple[int, ...], list[tuple[WholeLine, Start]]] = {}
    for _, domain, start in ranked:
        earlier = of_kind.setdefault(domain.kind, [])
        is_new = all(abs(np.log(domain.rates / other.rates)).max() > ALIKE for other, _ in earlier)
        if is_new or not is_speed_free:
            earlier.append((domain, start))
    in_turn = (entry[1] for turn in zip_longest(*of_kind.values()) for entry in turn if entry)
    yield from islice(in_turn, MAX_RAMPS)


def humps(equations: Equations) -> Iterator[Start]:
    """Ramps on which a component with equal end values rises and falls, as the heat does in a flame that cools."""
    jump = abs(np.asarray(equations.right - equations.left))
    is_level = (jump <= 1e-3 * jump.max()) & at_ends(equations).A0[0].any(0)
    speed = float(equations.speed)
    if not is_level.any() or not (domain := _domain_at(equations, speed)):
        return
    # The hump has the slow tail, and the other components change across its steep side.
    left_rate, right_rate = domain.rates
    x = np.union1d(ramp(equations, left_rate, right_rate).x, RAMP / domain.rates.max())
    x -= x[np.argmin(abs(x))]
    shape = np.exp(np.where(x < 0, left_rate * x, -right_rate * x))
    for height, component in islice(product(HUMP_HEIGHTS, np.flatnonzero(is_level)), MAX_HUMPS):
        U = straight_line(equations, (1 + np.tanh(domain.rates.max() * x / 2)) / 2)
        U[:, component] += height * jump.max() * shape
        yield Start(Samples(x, U), speed)
