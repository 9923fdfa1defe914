"""The conditions at x = 0 that fix the translate of a profile, and choose one member of a family."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..equations.by_name import by_place
from ..equations.laws import Equations
from ..equations.planar import Planar
from ..equations.rest_states import is_pulse
from ..equations.system import names_of
from ..errors import InputError, ProfileError
from ..support import arguments
from ..support.tracing import Numbers
from .curves import Samples

NOTICEABLE = 1e-3
"""The smallest jump, relative to the largest, in a component that fixes the translate."""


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


def varying(equations: Equations, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Which of the user's components vary enough between these bounds to fix the translate."""
    ranges = np.where(np.arange(equations.n) < equations.shown, high - low, 0.0)
    return ranges > NOTICEABLE * ranges.max()


def led_by_a_crossing(phases: list[Phase], low: np.ndarray, high: np.ndarray, may_lead: np.ndarray) -> list[Phase]:
    """The same phases, after the first whose value a profile between these bounds must cross. Empty if it need not."""
    for index, (component, value, _) in enumerate(phases):
        if may_lead[component] and low[component] < value < high[component]:
            return [phases[index], *phases[:index], *phases[index + 1 :]]
    return []


def midway_in_viscous(equations: Equations, varies: np.ndarray) -> Phase:
    """For the first component that varies. Those with viscosity come first."""
    order = np.roll(np.arange(equations.n), -equations.hyperbolic)
    return midway(equations, next(int(component) for component in order if varies[component]))


def on_the_flank(samples: Samples, component: int, rest: float) -> Phase:
    """Half their height above a value at rest. Any taller hump meets this condition, and a constant state does not."""
    heights = samples.U[:, component] - rest
    return Phase(component, float(rest + heights[np.argmax(abs(heights))] / 2))


def center_of(samples: Samples, equations: Equations, phase: Phase, near: float = 0.0) -> float:
    """Where the phase nearly holds. On a pulse it takes the extremum `near` this x, or the steepest flank."""
    phase = midway(equations, phase.component) if phase.is_midway else phase
    x = samples.x
    values = samples.U[:, phase.component]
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
