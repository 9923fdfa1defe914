"""The user's guess of a profile, in any of its forms, as samples of the whole of U."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..equations.by_name import by_place
from ..equations.planar import Planar
from ..equations.rest_states import is_pulse
from ..errors import InputError, JaxEvansError, ProfileError
from ..support import arguments
from ..support.tracing import detach, numbers
from .curves import Samples
from .profile import Profile
from .starts import domain_at

GUESS_RANGES = 10.0 ** np.array([0, 1, 2, -1, -2, 3, -3])
"""A function is sampled out to 40 times each of these lengths, in units of the wave's own, until it is resolved."""


def guess_samples(guess: Any, pattern: Planar) -> Samples:
    """From the argument `guess` of `solve_profile`."""
    equations = pattern.equations
    geometry = equations.geometry
    if isinstance(guess, str):
        guess = _of_the_only_unknown(guess, pattern)
    if isinstance(guess, Profile):
        size = guess.shock.equations.shown
        if size != equations.shown:
            raise InputError(f"the guess has {size} components, but the {geometry.noun} has {equations.shown}.")
        return geometry.start_from_profile(equations, detach(guess))
    if callable(guess) or isinstance(guess, Mapping):
        samples = geometry.sampled(guess, pattern)
    elif isinstance(guess, tuple | list) and len(guess) == 2:
        x, U = guess
        if isinstance(U, Mapping):
            U = _from_names(U, numbers(arguments.array("guess x", x)), pattern)
        samples = checked_samples(x, U, equations.shown)
    else:
        raise InputError("guess must be a Profile, a function of x, a pair (x, U) of samples, or a dict by name.")
    return geometry.start_from_samples(equations, samples)


def _of_the_only_unknown(expression: str, pattern: Planar) -> dict[str, str]:
    system = pattern.system
    names = system.typed.pde.unknowns if system.typed else system.names or ()
    if len(names) != 1:
        example = f"{{{next(iter(names), 'u')!r}: {expression!r}}}"
        raise InputError(f"guess must name the unknown that an expression is for, as in {example}.")
    return dict.fromkeys(names, expression)


def checked_samples(x: Any, U: Any, n: int) -> Samples:
    x = numbers(arguments.array("guess x", x))
    U = numbers(arguments.array("guess U", U))
    U = U[:, None] if U.ndim == 1 else U
    U = U.T if U.shape == (n, x.size) != U.shape[::-1] else U
    if x.ndim != 1 or len(x) < 4 or U.shape != (len(x), n) or (np.diff(x) <= 0).any():
        raise InputError(f"guess needs at least 4 rising x, and U of shape (len(x), {n}), not {x.shape} and {U.shape}.")
    return Samples(x, U).smoothed()


def finite_samples(x: np.ndarray, U: np.ndarray, n: int) -> Samples:
    """A closed form may overflow far out."""
    is_finite = np.isfinite(U).reshape(len(x), -1).all(1)
    return checked_samples(x[is_finite], U[is_finite], n) if is_finite.any() else checked_samples(x, U, n)


def sampled_on_the_line(function: Any, pattern: Planar) -> Samples:
    """The wave's own length is unknown if its speed is, so a few are tried."""
    equations = pattern.equations
    n = equations.shown
    domain = domain_at(equations, float(equations.speed))
    lengths = 1 / domain.rates if domain else np.ones(2)
    spacing = 40 * np.sinh(np.linspace(0, 7, 1001)) / np.sinh(7)

    def out_to(factor: float) -> Samples:
        x = factor * np.concatenate([-lengths[0] * spacing[:0:-1], lengths[1] * spacing])
        return finite_samples(x, values_of_guess(function, x, pattern), n)

    for factor in GUESS_RANGES:
        samples = out_to(factor)
        size = np.ptp(samples.U, axis=0).max()
        reaches_the_ends = abs(samples.U[[0, -1]] - np.stack([pattern.left, pattern.right])).max() < 0.05 * size
        if reaches_the_ends and abs(np.diff(samples.U, axis=0)).max() < 0.3 * size:
            return samples
    return out_to(1.0)


@np.errstate(all="ignore")
def values_of_guess(function: Any, x: np.ndarray, pattern: Planar) -> np.ndarray:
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
    equations = pattern.equations
    left = np.asarray(equations.left[: equations.shown])
    jump = np.asarray(equations.right[: equations.shown]) - left
    leader = max(columns, key=lambda place: abs(jump[place]), default=None)
    if leader is None or not (jump[leader] or is_pulse(equations)):
        raise InputError("the guess must give an unknown that differs between the end states, or that makes the pulse.")
    progress = (columns[leader] - left[leader]) / jump[leader] if jump[leader] else 0 * x
    return np.column_stack([columns.get(place, left[place] + jump[place] * progress) for place in range(len(left))])


def refuse_constant(samples: Samples) -> None:
    if not (np.ptp(samples.U, axis=0) > 1e-14 * abs(samples.U).max(0)).any():
        raise ProfileError(
            "the guess is a constant state, which is no wave. Give it roughly the wave's height and width."
        )


def refuse_unsettled(samples: Samples) -> None:
    """A guess on the line must come to rest at one end at least."""
    ranges = np.ptp(samples.U, axis=0)
    values = samples.U[:, np.argmax(ranges)]
    low, high = np.quantile(samples.x[[0, -1]], [0.3, 0.7])
    for outer in (values[samples.x < low], values[samples.x > high]):
        if np.ptp(outer) < 0.8 * ranges.max() or abs(np.diff(outer)).sum() < 1.5 * ranges.max():
            return
    raise ProfileError(
        "the guess oscillates without settling at either end. A Wave tends to constant states: for a wave train, "
        "use PeriodicWave."
    )
