"""The user's guess of a profile, in any of its forms, as samples of the whole of U."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..equations.by_name import by_place
from ..equations.laws import Equations
from ..equations.planar import Planar
from ..equations.rest_states import is_pulse
from ..errors import InputError, JaxEvansError, ProfileError
from ..support import arguments
from ..support.tracing import detach, numbers
from .curves import Samples
from .domains import domain_of
from .profile import Profile
from .starts import domain_at, with_derivatives

GUESS_RANGES = 10.0 ** np.array([0, 1, 2, -1, -2, 3, -3])
"""A function is sampled out to 40 times each of these lengths, in units of the wave's own, until it is resolved."""
ONE_PERIOD = np.linspace(-0.5, 0.5, 1025)
"""Where the guess of a wave train is sampled, in periods."""


def guess_samples(guess: Any, pattern: Planar) -> Samples:
    """From the argument `guess` of `solve_profile`."""
    equations = pattern.equations
    is_periodic = equations.period is not None
    if isinstance(guess, str):
        guess = _of_the_only_unknown(guess, pattern)
    if isinstance(guess, Profile):
        samples = _from_profile(detach(guess), equations)
        if not is_periodic:
            return samples
    elif callable(guess) or isinstance(guess, Mapping):
        samples = _sampled_on_a_period(guess, pattern) if is_periodic else _sampled(guess, pattern)
    elif isinstance(guess, tuple | list) and len(guess) == 2:
        x, U = guess
        U = _from_names(U, numbers(arguments.array("guess x", x)), pattern) if isinstance(U, Mapping) else U
        samples = _checked(x, U, equations.shown)
    else:
        raise InputError("guess must be a Profile, a function of x, a pair (x, U) of samples, or a dict by name.")
    if is_periodic:
        samples = _as_one_period(samples, float(equations.period))
    _refuse_what_is_no_wave(samples, is_periodic)
    return with_derivatives(samples, equations, float(equations.speed))


def _of_the_only_unknown(expression: str, pattern: Planar) -> dict[str, str]:
    system = pattern.system
    names = system.typed.pde.unknowns if system.typed else system.names or ()
    if len(names) != 1:
        example = f"{{{next(iter(names), 'u')!r}: {expression!r}}}"
        raise InputError(f"guess must name the unknown that an expression is for, as in {example}.")
    return dict.fromkeys(names, expression)


def _from_profile(guess: Profile, equations: Equations) -> Samples:
    old = guess.shock.equations
    if old.shown != equations.shown:
        kind = "wave" if equations.is_wave else "shock"
        raise InputError(f"the guess has {old.shown} components, but the {kind} has {equations.shown}.")
    if equations.period is not None:
        # A train is stretched to the new period, and a pulse is cut off at it.
        x = float(equations.period if old.period is None else old.period) * ONE_PERIOD
        return Samples(float(equations.period) * ONE_PERIOD, guess.curve(x)[:, : old.shown])
    if old.period is not None:
        raise InputError("a wave train is no guess for a front or a pulse. Pass one period of it as samples (x, U).")
    n = equations.n if old.added == equations.added else equations.shown
    curve = guess.curve.narrowed(n)
    if not equations.is_wave:
        return domain_of(equations).stretched(curve, n).samples().smoothed()
    samples = curve.moved(np.stack([equations.left, equations.right])[:, :n], n).samples().smoothed()
    return samples if n == equations.n else with_derivatives(samples, equations, float(old.speed))


def _checked(x: Any, U: Any, n: int) -> Samples:
    x = numbers(arguments.array("guess x", x))
    U = numbers(arguments.array("guess U", U))
    U = U[:, None] if U.ndim == 1 else U
    U = U.T if U.shape == (n, x.size) != U.shape[::-1] else U
    if x.ndim != 1 or len(x) < 4 or U.shape != (len(x), n) or (np.diff(x) <= 0).any():
        raise InputError(f"guess needs at least 4 rising x, and U of shape (len(x), {n}), not {x.shape} and {U.shape}.")
    return Samples(x, U).smoothed()


def _sampled(function: Any, pattern: Planar) -> Samples:
    """The wave's own length is unknown if its speed is, so a few are tried."""
    equations = pattern.equations
    n = equations.shown
    domain = domain_at(equations, float(equations.speed))
    lengths = 1 / domain.rates if domain else np.ones(2)
    spacing = 40 * np.sinh(np.linspace(0, 7, 1001)) / np.sinh(7)

    def out_to(factor: float) -> Samples:
        x = factor * np.concatenate([-lengths[0] * spacing[:0:-1], lengths[1] * spacing])
        U = _evaluate(function, x, pattern)
        is_finite = np.isfinite(U).reshape(len(x), -1).all(1)  # a closed form may overflow far out
        return _checked(x[is_finite], U[is_finite], n) if is_finite.any() else _checked(x, U, n)

    for factor in GUESS_RANGES:
        samples = out_to(factor)
        size = np.ptp(samples.U, axis=0).max()
        reaches_the_ends = abs(samples.U[[0, -1]] - np.stack([pattern.left, pattern.right])).max() < 0.05 * size
        if reaches_the_ends and abs(np.diff(samples.U, axis=0)).max() < 0.3 * size:
            return samples
    return out_to(1.0)


def _sampled_on_a_period(function: Any, pattern: Planar) -> Samples:
    """It may be meant for the period about x = 0, or for the one that begins there. Its ends meet on the right one."""
    windows = [float(pattern.equations.period) * (ONE_PERIOD + shift) for shift in (0, 0.5)]
    values = [_evaluate(function, x, pattern) for x in windows]

    def mismatch(U: np.ndarray) -> float:
        size = np.ptp(U, axis=0).max()
        return max(abs(U[-1] - U[0]).max() / size, 1e-6) if size > 0 else np.inf

    best = int(np.argmin([mismatch(U) for U in values]))
    return _checked(windows[best], values[best], pattern.equations.shown)


def _as_one_period(samples: Samples, period: float) -> Samples:
    """Evenly spaced about x = 0. Of much more than a period the middle is taken, and anything less is stretched."""
    x, U, _ = samples
    if np.ptp(x) > 1.5 * period:
        points = (x[0] + x[-1]) / 2 + period * ONE_PERIOD
    else:
        steps = abs(np.diff(U, axis=0))
        if (abs(U[-1] - U[0]) > (steps[0] + steps[-1]) / 8 + 1e-9 * np.ptp(U, axis=0)).any():  # it stops one short
            samples = Samples(np.append(x, 2 * x[-1] - x[-2]), np.vstack([U, U[0]])).smoothed()
        length = np.ptp(samples.x)
        points = samples.x[0] + (length * ONE_PERIOD - samples.x[0]) % length
    values = samples.interpolant()(points)
    values[-1] = values[0]
    return Samples(period * ONE_PERIOD, values).smoothed()


@np.errstate(all="ignore")
def _evaluate(function: Any, x: np.ndarray, pattern: Planar) -> np.ndarray:
    """A closed form may be written for an array of x or for one x."""
    n = pattern.equations.shown
    if isinstance(function, Mapping):
        return _from_names(function, x, pattern)
    values = None
    with suppress(TypeError, ValueError):
        values = function(x)
        if not isinstance(values, Mapping):
            values = numbers(values)
            if values.shape in ((len(x), n), (n, len(x))) or (n == 1 and values.shape == x.shape):
                return values if len(values) == len(x) else values.T
    if isinstance(values, Mapping):
        return _from_names(values, x, pattern)
    try:
        states = [detach(function(point)) for point in x]
        if not isinstance(states[0], Mapping):
            return np.array(states)
    except (TypeError, ValueError) as error:
        raise InputError(f"guess(x) must return a state of shape ({n},), but it failed: {error}") from error
    return _from_names({name: np.array([state[name] for state in states]) for name in states[0]}, x, pattern)


def _from_names(given: Mapping[Any, Any], x: np.ndarray, pattern: Planar) -> np.ndarray:
    """An unknown that is left out goes from its left value to its right one, in step with the others."""
    try:
        parts = by_place(pattern.system, "guess", given, pattern.params, x)
        columns = {place: np.broadcast_to(numbers(part).astype(float), x.shape) for place, part in parts.items()}
    except JaxEvansError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"the guess must give each unknown one number for each x, but it failed: {error}") from error
    left = np.asarray(pattern.left)
    jump = np.asarray(pattern.right) - left
    leader = max(columns, key=lambda place: abs(jump[place]), default=None)
    if leader is None or not (jump[leader] or is_pulse(pattern.equations)):
        raise InputError("the guess must give an unknown that differs between the end states, or that makes the pulse.")
    progress = (columns[leader] - left[leader]) / jump[leader] if jump[leader] else 0 * x
    return np.column_stack([columns.get(place, left[place] + jump[place] * progress) for place in range(len(left))])


def _refuse_what_is_no_wave(samples: Samples, is_periodic: bool) -> None:
    ranges = np.ptp(samples.U, axis=0)
    if not (ranges > 1e-14 * abs(samples.U).max(0)).any():
        raise ProfileError(
            "the guess is a constant state, which is no wave. Give it roughly the wave's height and width."
        )
    if is_periodic:
        return
    values = samples.U[:, np.argmax(ranges)]
    low, high = np.quantile(samples.x[[0, -1]], [0.3, 0.7])
    for outer in (values[samples.x < low], values[samples.x > high]):
        if np.ptp(outer) < 0.8 * ranges.max() or abs(np.diff(outer)).sum() < 1.5 * ranges.max():
            return
    raise ProfileError(
        "the guess oscillates without settling at either end. A Wave tends to constant states: for a wave train, "
        "use PeriodicWave."
    )
