"""The conditions at x = 0 that fix the translate of a wave, and choose one member of a family."""

from collections.abc import Mapping

import numpy as np

from ...equations.laws import Equations, at_ends
from ...equations.wave import is_pulse
from ...errors import ProfileError
from ..guesses import Samples
from .defects import Phase


def phases_of(equations: Equations, states: np.ndarray, given: Mapping[int, float]) -> list[Phase]:
    """The first fixes the translate. The user's first does so if it can: the profile must cross its value."""
    phases = [Phase(component, value) for component, value in given.items()]
    left, right = np.stack([equations.left, equations.right])
    low, high = (states.min(0), states.max(0)) if is_pulse(equations) else np.sort([left, right], axis=0)
    for index, phase in enumerate(phases):
        if phase.value is not None and low[phase.component] < phase.value < high[phase.component]:
            return [phase, *phases[:index], *phases[index + 1 :]]
    if is_pulse(equations):
        has_time_derivative = at_ends(equations).A0[0].any(0)
        return [Phase(int(np.argmax((high - low) * has_time_derivative)), None), *phases]
    order = np.roll(np.arange(equations.n), -equations.hyperbolic)
    component = next(int(index) for index in order if (high - low)[index] > 1e-3 * (high - low).max())
    return [Phase(component, float(left[component] + right[component]) / 2), *phases]


def center_of(samples: Samples, equations: Equations, phase: Phase, near: float = 0.0) -> float:
    """Where the phase nearly holds. It takes the extremum `near` this x, or the steepest flank."""
    x = samples.x
    values = samples.U[:, phase.component]
    offsets = np.gradient(values, x) if phase.value is None else values - phase.value
    heights = abs(values - equations.left[phase.component])
    is_crossing = offsets[:-1] * offsets[1:] <= 0
    places = np.flatnonzero(is_crossing & (heights[1:] >= heights.max() / 2) if phase.value is None else is_crossing)
    if not len(places):
        raise ProfileError("the guess does not pass through the phase condition")
    index = places[len(places) // 2]
    if is_pulse(equations):
        steepness = abs(np.diff(values) / np.diff(x))[places]
        index = places[np.argmin(abs(x[places] - near))] if phase.value is None else places[np.argmax(steepness)]
    fraction = offsets[index] / (offsets[index] - offsets[index + 1] or 1)
    return float(x[index] + fraction * (x[index + 1] - x[index]))


def on_the_flank(samples: Samples, equations: Equations) -> Phase:
    """Half the height of the guess. Any pulse that is taller meets this condition, and the constant state does not."""
    component = phases_of(equations, samples.U, {})[0].component
    heights = samples.U[:, component] - equations.left[component]
    return Phase(component, float(equations.left[component] + heights[np.argmax(abs(heights))] / 2))
