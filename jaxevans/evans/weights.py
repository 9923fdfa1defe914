"""Weighted spaces for a front or a pulse, in which perturbations are measured times exp(weight x).

There is one weight for x < 0 and one for x > 0. Growth on an end state that a weight removes is *convective*: it is
carried away from the wave. Growth that stays where it is is *absolute*.
"""

from typing import Any

import numpy as np

from ..equations.laws import Equations
from ..equations.planar import SIDES
from ..equations.plane_waves import PlaneWaves
from ..equations.wave import Wave
from ..errors import InputError
from ..profiles.profile import Profile, with_weight
from ..support import arguments
from ..support.progress import logger
from ..support.tracing import detach, numbers

WEIGHTS = np.sinh(np.linspace(-1, 1, 25) * np.arcsinh(100)) / 25
"""The first that are tried, relative to the natural wave number of a state."""
NEUTRAL = 1e-11
"""Growth below this share of the natural lam is none."""
TAIL = (1e-4, 1e-7)
"""A profile's rate of decay is measured between these distances from its end state, relative to the largest."""
MARGIN = 0.01
"""The derivative decays in a weighted space if its rate exceeds the weight by this share."""


def tail_rates(profile: Profile) -> np.ndarray:
    """At which it tends to its left and to its right state. They are infinite where it is constant."""
    curve = detach(profile.curve)
    x, V, _ = curve.samples()
    n = profile.shock.equations.n
    rates = []
    for side, sign in enumerate((-1, 1)):
        distances = abs(V - curve.ends[side])[:, :n].max(1)
        # From the far end inwards, the largest distance so far rises although the tail may oscillate.
        envelope = np.maximum.accumulate(distances[::-sign]) / distances.max() + 1e-300
        inner, outer = np.interp(np.log(TAIL), np.log(envelope), sign * x[::-sign])
        rates.append(np.log(TAIL[0] / TAIL[1]) / (outer - inner) if outer > inner else np.inf)
    return np.array(rates)


def _some_xi(equations: Equations, listed: np.ndarray | None) -> np.ndarray:
    """At which the weights are chosen. A verdict then checks all the others."""
    return np.zeros((1, equations.dim - 1)) if listed is None else listed[:: len(listed) // 4 + 1]


def _best_weight(equations: Equations, side: int, listed: np.ndarray | None, decay: float) -> tuple[float, float]:
    """The one that moves the essential spectrum of an end furthest, and the growth that is left, over a natural lam.

    An end that is damped needs none. Where it costs little, a tail with this rate of decay stays in the space.
    """
    from scipy.optimize import minimize_scalar

    every = [PlaneWaves(equations, side, xi) for xi in _some_xi(equations, listed)]

    def growth(weight: float) -> float:
        return max(waves.fastest(weight)[1].real for waves in every) / every[0].scale

    without = growth(0.0)
    if without < -NEUTRAL:
        return 0.0, without
    lowest, highest = np.array([waves.well_posed_weights for waves in every]).T
    reach = np.minimum(every[0].wave_number * WEIGHTS[-1], (1 - MARGIN) * np.array([-lowest.max(), highest.min()]))
    weights = WEIGHTS / WEIGHTS[-1] * reach[(WEIGHTS > 0).astype(int)]
    index = int(np.argmin(list(map(growth, weights))))
    bounds = weights[max(index - 1, 0)], weights[min(index + 1, len(weights) - 1)]
    best = minimize_scalar(growth, bounds=bounds, method="bounded", options={"xatol": 1e-10 * weights[-1]})
    if best.fun > without - NEUTRAL:
        return 0.0, without
    keeping = (2 * side - 1) * decay / 2
    if best.x / keeping > 2 * (1 - MARGIN) and best.fun < -NEUTRAL and growth(keeping) < best.fun / 20:
        return keeping, growth(keeping)
    return float(best.x), float(best.fun)


def best_weights(profile: Profile, listed: np.ndarray | None) -> tuple[tuple[float, float], bool]:
    """And whether they leave no growth on the end states."""
    equations = detach(profile.shock.equations)
    left, right = (_best_weight(equations, side, listed, decay) for side, decay in enumerate(tail_rates(profile)))
    return (left[0], right[0]), max(left[1], right[1]) < NEUTRAL


def weighted(profile: Profile, weight: Any, listed: np.ndarray | None = None) -> Profile:
    """The profile as an Evans function takes it, from the user's argument `weight`."""
    if weight is None:
        return profile
    if not isinstance(profile.shock, Wave):
        raise InputError("a weight is for a front or a pulse. Leave it out; or, for a shock, state that as a Wave.")
    if isinstance(weight, str):
        arguments.choice("weight", weight, ["auto"])
        pair = np.array(best_weights(profile, listed)[0])
    else:
        pair = numbers(arguments.array("weight", weight))
        if pair.shape != (2,):
            raise InputError(f'weight must be a pair (left, right), such as (0, 1), or "auto", not {weight!r}.')
    lost = sides_without_decay(profile, pair)
    if lost and not isinstance(weight, str):
        logger.warning(f"jaxevans: {without_translation(lost)}")
    return with_weight(profile, pair, keeps_symmetries=not lost)


def sides_without_decay(profile: Profile, weight: np.ndarray) -> list[str]:
    """Those on which the profile's derivative, times the weight, does not tend to 0."""
    is_lost = weight * [-1, 1] > (1 - MARGIN) * tail_rates(profile)
    return [side for side, own in zip(SIDES, is_lost) if own]


def without_translation(sides: list[str]) -> str:
    return (
        f"in this weight the wave's own derivative does not decay on the {' and the '.join(sides)}. So a shifted wave "
        "is no small perturbation, and translation gives no eigenvalue at lam = 0."
    )


def kind_of_growth(profile: Profile, listed: np.ndarray | None) -> str:
    """In words, for a wave with an unstable end state."""
    weight, is_convective = best_weights(profile, listed)
    if is_convective:
        return (
            'That growth is only convective: it is carried away from the wave. With weight="auto", the verdict is '
            f"about the space with the weights ({weight[0]:.6g}, {weight[1]:.6g}), in which it is gone"
        )
    equations = profile.shock.equations
    roots = [
        (lam, side)
        for side in (0, 1)
        for xi in _some_xi(equations, listed)
        for part in PlaneWaves(equations, side, xi).parts(joins_driven=True)
        for own in part.absolute_spectrum()[1][:1]
        for lam in own
    ]
    lam, side = max(roots, key=lambda root: root[0].real, default=(0j, 0))
    if lam.real > 0:
        lam = complex(lam.real, abs(lam.imag) * (abs(lam.imag) > 1e-6 * abs(lam)))
        return (
            f"That growth is absolute, so no weight removes it: the {SIDES[side]} state has a pinched double root at "
            f"lam = {lam:.4g}"
        )
    return (
        "No one weight for all unknowns removes that growth, although no pinched double root was found to make it "
        "absolute"
    )
