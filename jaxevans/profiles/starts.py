"""Rough profiles to start from: variations on the user's guess, ramps between the end states, and humps."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product, zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..equations.laws import Equations, LocalLaws, at_ends, local
from ..equations.rest_states import is_pulse, natural_speeds, straight_line
from ..errors import JaxEvansError
from ..text.pde import on_a_planar_wave
from .curves import Samples
from .line import LineDomain, domain_of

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
"""This keeps a search that fails to a few seconds."""
MAX_HUMPS = 6
"""Likewise."""
MAX_VARIATIONS = 8
"""Likewise, for the heights and widths of a guess."""
SAMPLES_PER_WIDTH = 12
"""For the derivatives of a guess. Closer samples would let rounding spoil the higher ones."""


class Start(NamedTuple):
    samples: Samples
    speed: float


def with_derivatives(samples: Samples, equations: Equations, speed: float) -> Samples:
    """Samples of the user's unknowns, and then of those that were added."""
    if not equations.added:
        return samples
    needs = [on_a_planar_wave(jet, speed) for jet in equations.added]
    shown = samples._replace(U=samples.U[:, : equations.shown])
    derivatives = equations.geometry.derivatives(shown, max(order for _, order in needs))
    added = [factor * derivatives[order][:, jet.unknown] for jet, (factor, order) in zip(equations.added, needs)]
    return samples._replace(U=np.column_stack([shown.U, *added]))


def spline_derivatives(samples: Samples, highest: int) -> list[np.ndarray]:
    """The derivatives up to this order."""
    from scipy.interpolate import make_interp_spline

    x, U, _ = samples
    slopes = abs(np.diff(U, axis=0) / np.diff(x)[:, None]).max(0)
    ranges = np.ptp(U, axis=0)
    width = 1 / (slopes / (ranges + 1e-6 * ranges.max())).max()
    kept = np.unique(np.floor(x / width * SAMPLES_PER_WIDTH), return_index=True)[1]
    kept = kept if len(kept) > 5 else np.arange(len(x))
    derivatives = [U]
    for _ in range(highest):
        degree = 5 if samples.is_smooth else 2
        derivatives.append(make_interp_spline(x[kept], derivatives[-1][kept], degree)(x, 1))
    return derivatives


def rough_misfit(laws: LocalLaws, samples: Samples, extra_speed: float = 0.0) -> float:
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


def domain_at(equations: Equations, speed: float) -> LineDomain | None:
    with suppress(JaxEvansError):
        return domain_of(equations.moved(speed=np.array(speed)))
    return None


def trial_speeds(equations: Equations, states: np.ndarray) -> list[float]:
    mean, natural = natural_speeds(equations, states)
    return [float(equations.speed), *(mean + natural * np.append(SPEEDS, -SPEEDS))]


def variations(equations: Equations, guess: Samples, is_speed_free: bool) -> Iterator[Start]:
    """The guess itself first. Then the same at the speeds that suit it best, and with other heights and widths."""
    speed = float(equations.speed)
    is_usable = domain_at(equations, speed) is not None
    if is_usable and (speed or not is_speed_free):
        yield Start(guess, speed)
    if is_speed_free:
        laws = local(equations.moved(speed=np.zeros(())), guess.U)
        trials = trial_speeds(equations, guess.U[:: len(guess.U) // 200 + 1])
        trials = [trial for trial in trials if trial * speed >= 0 and domain_at(equations, trial)]
        best = sorted(trials, key=lambda trial: rough_misfit(laws, guess, trial))[:3]
        yield from (Start(with_derivatives(guess, equations, trial), trial) for trial in best)
        if best and not (is_usable and speed):
            speed = best[0]
    yield from _rescaled(equations, guess, speed)


def _rescaled(equations: Equations, guess: Samples, speed: float) -> Iterator[Start]:
    """The guess with other widths, and a pulse with other heights too. Those that fit best come first."""
    heights = FACTORS if is_pulse(equations) else [1.0]
    ranked = []
    for height in heights:
        U = np.asarray(equations.left + height * (guess.U - equations.left))
        laws = local(equations.moved(speed=np.array(speed)), U)
        misfits = _rough_misfits(laws, np.outer(FACTORS, guess.x), U)
        ranked += [(misfit, guess._replace(x=width * guess.x, U=U)) for misfit, width in zip(misfits, FACTORS)]
    for _, samples in sorted(ranked, key=lambda entry: entry[0])[:MAX_VARIATIONS]:
        yield Start(with_derivatives(samples, equations, speed), speed)


def ramp(equations: Equations, left_rate: float, right_rate: float) -> Samples:
    """The straight line between the end states, with tails that decay at these rates."""
    return Samples(_places_of_ramp(left_rate, right_rate), straight_line(equations, 1 / (1 + np.exp(-RAMP))))


def _places_of_ramp(left_rate: Any, right_rate: Any) -> np.ndarray:
    return np.logaddexp(0, RAMP) / right_rate - np.logaddexp(0, -RAMP) / left_rate


def aligned_rates(equations: Equations, domain: LineDomain) -> np.ndarray:
    """At each end, the rate of the mode that lies closest to the straight line between the end states."""
    jump = np.asarray(equations.right - equations.left)
    return np.array([end.mode_along(jump)[0].real for end in domain.ends])


def ramps(equations: Equations, is_speed_free: bool) -> Iterator[Start]:
    """With the slowest or the fastest tails that each speed gives, those that fit best first."""
    states = ramp(equations, 1, 1).U
    laws = local(equations.moved(speed=np.zeros(())), states)
    ranked = []
    speeds = trial_speeds(equations, states) if is_speed_free else [float(equations.speed)]
    per_speed = 1 if is_speed_free else 3
    for speed in speeds:
        if domain := domain_at(equations, speed):
            rates = (sorted({abs(end.rates).min(), abs(end.rates).max()}) for end in domain.ends)
            left, right, width = np.array(list(product(*rates, WIDTHS))).T[..., None]
            x = _places_of_ramp(left / width, right / width)
            misfits = _rough_misfits(laws, x, states, speed)
            best = np.argsort(misfits, kind="stable")[:per_speed]
            ranked += [(misfits[index], domain, Start(Samples(x[index], states), speed)) for index in best]
    ranked.sort(key=lambda entry: entry[0])

    # No step can change the numbers of decaying modes. So the speeds that differ in those take turns.
    by_mode_counts: dict[tuple[int, ...], list[tuple[LineDomain, Start]]] = {}
    for _, domain, start in ranked:
        earlier = by_mode_counts.setdefault(domain.mode_counts, [])
        is_new = all(abs(np.log(domain.rates / other.rates)).max() > ALIKE for other, _ in earlier)
        if is_new or not is_speed_free:
            earlier.append((domain, start))
    in_turn = (entry[1] for turn in zip_longest(*by_mode_counts.values()) for entry in turn if entry)
    for samples, speed in islice(in_turn, MAX_RAMPS):
        yield Start(with_derivatives(samples, equations, speed), speed)


def humps(equations: Equations) -> Iterator[Start]:
    """Ramps on which a component with equal end values rises and falls, as the heat does in a flame that cools."""
    jump = abs(np.asarray(equations.right - equations.left))
    is_level = (jump <= 1e-3 * jump.max()) & at_ends(equations).A0[0].any(0)
    speed = float(equations.speed)
    if not is_level.any() or not (domain := domain_at(equations, speed)):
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
