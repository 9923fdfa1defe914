"""The conditions at x = 0 that fix the translate of a profile, and choose one member of a family."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..equations.by_name import by_place
from ..equations.laws import Equations, at_ends
from ..equations.planar import Planar
from ..equations.rest_states import is_pulse
from ..equations.system import names_of
from ..errors import InputError, ProfileError
from ..support import arguments
from ..support.tracing import Numbers
from .curves import Samples

NOTICEABLE = 1e-3
"""The smallest jump, relative to the largest, in a component that fixes the translate."""
PLATEAU = 0.15
"""A crest is one if this share of a train's states lie within a thousandth of its height. For a cosine it is 0.02."""


class Phase(NamedTuple):
    """A condition on one component at x = 0."""

    component: int
    value: float | None
    """None asks for an extremum."""
    is_midway: bool = False
    """Whether the value is the mean of the end states, and moves with them."""

    def target(self, given: Mapping[int, Numbers]) -> Numbers:
        """The part of the value that does not move with the end states. The user's own may carry a derivative."""
        return 0.0 if self.value is None or self.is_midway else given.get(self.component, self.value)


def given_phases(phase: Any, pattern: Planar) -> dict[int, Numbers]:
    """From the argument `phase` of `solve_profile`."""
    if not isinstance(phase, Mapping | None):
        raise InputError("phase must map components to their values at x = 0, such as {1: 0.5}.")
    names = names_of(pattern.system, pattern.equations.n)
    given: dict[int, Numbers] = {}
    for key, value in (phase or {}).items():
        if isinstance(key, str) and pattern.system.typed:
            given |= by_place(pattern.system, "phase", {key: value}, pattern.params)
            continue
        index = names.index(arguments.choice("component", key, names)) if isinstance(key, str) else key
        given[arguments.integer("a phase component", index, 0, len(names) - 1)] = arguments.scalar("a phase", value)
    return given


def midway(equations: Equations, component: int) -> Phase:
    return Phase(component, float(equations.left[component] + equations.right[component]) / 2, is_midway=True)


def on_a_train(states: np.ndarray, component: int) -> Phase:
    """Its crest. One that is a plateau would hardly fix the translate, so then it is the middle of a flank."""
    values = states[:, component]
    is_flat = (values > values.max() - 1e-3 * np.ptp(values)).mean() > PLATEAU
    return Phase(component, float(values.max() + values.min()) / 2 if is_flat else None)


def phases_of(equations: Equations, states: np.ndarray, given: Mapping[int, float]) -> list[Phase]:
    """The first fixes the translate. One of the user's does so if it can: the profile must cross its value."""
    if equations.has_jump:
        return []
    phases = [Phase(component, value) for component, value in given.items()]
    ends = np.stack([equations.left, equations.right])
    low, high = (states.min(0), states.max(0)) if is_pulse(equations) else np.sort(ends, axis=0)
    high = np.where(np.arange(equations.n) < equations.shown, high, low)
    varies = high - low > NOTICEABLE * (high - low).max()
    for index, (component, value) in enumerate(given.items()):
        if low[component] < value < high[component] and (varies[component] or equations.is_wave):
            return [phases[index], *phases[:index], *phases[index + 1 :]]
    if equations.period is not None:
        return [on_a_train(states, int(np.argmax(varies))), *phases]
    if is_pulse(equations):
        has_time_derivative = at_ends(equations).A0[0].any(0)
        heights = (high - low) * has_time_derivative
        return [Phase(int(np.argmax(heights if heights.any() else high - low)), None), *phases]
    viscous_first = np.roll(np.arange(equations.n), -equations.hyperbolic)
    return [midway(equations, next(int(index) for index in viscous_first if varies[index])), *phases]


def center_of(samples: Samples, equations: Equations, phase: Phase, near: float = 0.0) -> float:
    """Where the phase nearly holds. On a pulse it takes the extremum `near` this x, or the steepest flank.

    On a train the extremum is the highest crest.
    """
    phase = midway(equations, phase.component) if phase.is_midway else phase
    x = samples.x
    values = samples.U[:, phase.component]
    if equations.period is not None and phase.value is None:
        return float(x[np.argmax(values)])
    offsets = np.gradient(values, x) if phase.value is None else values - phase.value
    heights = abs(values - equations.left[phase.component])
    is_crossing = offsets[:-1] * offsets[1:] <= 0
    places = np.flatnonzero(is_crossing & (heights[1:] >= heights.max() / 2) if phase.value is None else is_crossing)
    if not len(places):
        raise ProfileError("the start does not pass through the phase condition")
    index = places[len(places) // 2]
    if is_pulse(equations):
        steepness = abs(np.diff(values) / np.diff(x))[places]
        index = places[np.argmin(abs(x[places] - near))] if phase.value is None else places[np.argmax(steepness)]
    between = x[index : index + 2]
    offsets = offsets[index : index + 2]
    if samples.is_smooth and phase.value is not None:
        between = np.linspace(x[index], x[index + 1], 65)
        offsets = samples.interpolant()(between)[:, phase.component] - phase.value
    return float(np.interp(0, np.sign(offsets[-1] - offsets[0]) * offsets, between))


def on_the_flank(samples: Samples, equations: Equations) -> Phase:
    """Half the height of the guess. Any pulse that is taller meets this condition, and the constant state does not."""
    component = phases_of(equations, samples.U, {})[0].component
    rest = equations.left[component] if equations.period is None else np.median(samples.U[:, component])
    heights = samples.U[:, component] - rest
    return Phase(component, float(rest + heights[np.argmax(abs(heights))] / 2))
