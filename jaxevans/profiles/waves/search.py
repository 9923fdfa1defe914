"""The search for a wave's profile: which starts are tried, and what is said if none leads to it."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import chain

import numpy as np

from ...equations.laws import Equations, at_ends, local
from ...equations.wave import is_pulse
from ...errors import HypothesisError, InputError, JaxEvansError, ProfileError
from ...support.progress import report
from ..guesses import Samples
from .defects import Phase
from .ends import wave_ends
from .iteration import Iterate, Task
from .meshes import first_curve
from .refinement import Collapse, Solution, approach, polish
from .starts import Start, natural_speeds, ramps, shots, variations

SECONDS = 20
"""After this long, the search begins nothing new."""
SECONDS_PER_START = 10
RINGING = 3
"""A tail that turns by more radians than this in one e-folding is found by a shot sooner than from a ramp."""
JUMP_TOLERANCE = 1e-6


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


def _centred(samples: Samples, equations: Equations, phase: Phase) -> Samples:
    """Translated so that the phase nearly holds. Of several places, a pulse keeps the one nearest to its x = 0."""
    x, values = samples.x, samples.U[:, phase.component]
    offsets = np.gradient(values, x) if phase.value is None else values - phase.value
    heights = abs(values - equations.left[phase.component])
    is_crossing = offsets[:-1] * offsets[1:] <= 0
    places = np.flatnonzero(is_crossing & (heights[1:] >= heights.max() / 2) if phase.value is None else is_crossing)
    if not len(places):
        raise ProfileError("the guess does not pass through the phase condition")
    index = places[np.argmin(abs(x[places]))] if is_pulse(equations) else places[len(places) // 2]
    fraction = offsets[index] / (offsets[index] - offsets[index + 1] or 1)
    return samples._replace(x=x - x[index] - fraction * (x[index + 1] - x[index]))


def speed_from_jump(equations: Equations, states: np.ndarray, is_free: bool) -> float | None:
    """A combination of the equations without a source obeys the Rankine-Hugoniot condition, which may fix the speed."""
    jump = np.asarray(equations.right - equations.left)
    beside = states + 1e-3 * (np.ptp(states, axis=0).max() * np.cos(np.arange(states.size)).reshape(states.shape))
    sources = np.nan_to_num(local(equations, np.vstack([states, beside])).source, posinf=0, neginf=0)
    sizes = abs(sources).max(0) + 1e-300
    _, values, combinations = np.linalg.svd(sources / sizes, full_matrices=False)
    combinations = combinations[values <= 1e-11 * values.max()] / np.where(sizes > 1e-300, sizes, 1)
    combinations[abs(combinations) < 1e-13 * abs(combinations).max(1, keepdims=True)] = 0

    ends = at_ends(equations.moved(speed=np.zeros(())))
    of_flux, of_conserved = (combinations @ (part[1] - part[0]) for part in (ends.flux[:, 0], ends.conserved))
    flux_size, conserved_size = (abs(combinations) @ (abs(part).max(0) @ abs(jump)) for part in (ends.A[:, 0], ends.A0))
    fixes_speed = abs(of_conserved) > JUMP_TOLERANCE * conserved_size
    implied = float((of_flux[fixes_speed] / of_conserved[fixes_speed])[0]) if fixes_speed.any() else None
    speed = implied if is_free and implied is not None else float(equations.speed)
    size = flux_size + abs(speed) * conserved_size + abs(of_flux)
    if (abs(of_flux - speed * of_conserved) > JUMP_TOLERANCE * size).any():
        advice = "Change an end state" + ("" if implied in (None, speed) else f", or give the speed {implied:.10g}")
        raise InputError(
            "a combination of the equations has no source, and the end states break its Rankine-Hugoniot jump "
            f"condition at the speed {speed:g}. {advice}."
        )
    return implied


def _front_starts(equations: Equations, speeds: list[float] | None) -> Iterator[Start]:
    if speeds is None:
        yield from ramps(equations, None)
        return
    equations = equations.moved(speed=np.array(speeds[0]))
    is_ringing = any(end.frequency > RINGING * end.slowest for end in wave_ends(equations))
    stages = [shots(equations), iter(ramps(equations, speeds))]
    yield from chain(*stages[:: 1 if is_ringing else -1])


def search(
    equations_at: Callable[[float], Equations],
    value: float,
    free: str | None,
    guess: Samples | None,
    phase: Mapping[int, float],
    rtol: float,
) -> tuple[Task, Solution]:
    """`equations_at` takes a value of the free parameter, of which `value` is the first."""
    equations = equations_at(value)
    if guess is None and is_pulse(equations):
        raise ProfileError(
            "a pulse needs a guess, since the constant state solves the same problem. Pass a rough one, as in "
            "solve_profile(wave, lambda x: left + height / np.cosh(x)), and use that profile."
        )
    states = np.linspace(equations.left, equations.right, 65) if guess is None else guess.U[:: len(guess.U) // 150 + 1]
    implied = speed_from_jump(equations, states, free == "speed") if free in (None, "speed") else None
    if free != "speed":
        wave_ends(equations)  # it names the cause if no orbit can exist
    elif implied is not None:
        equations = equations_at(implied)
    is_speed_unknown = free == "speed" and implied is None
    if guess is None:
        starts = _front_starts(equations, None if is_speed_unknown else [float(equations.speed)])
    else:
        starts = variations(equations, guess, is_speed_unknown)

    deadline = time.monotonic() + SECONDS
    failures: list[JaxEvansError] = []
    for samples, speed in starts:
        report(f"profile: start {len(failures) + 1}")
        first_value = speed if free == "speed" else value
        scale = (natural_speeds(equations, states)[1] if free == "speed" else 1.0) if not first_value else 0.0
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            try:
                task = Task(
                    equations_at, free is not None, scale or abs(first_value), phases_of(equations, samples.U, phase)
                )
                return task, _from_start(task, samples, first_value, rtol)
            except (ProfileError, HypothesisError) as error:
                failures.append(error)
        if time.monotonic() > deadline:
            break
    raise _refusal(failures, guess is not None, free)


def _from_start(task: Task, samples: Samples, value: float, rtol: float) -> Solution:
    equations = task.equations_at(value)
    ends = wave_ends(equations)
    curve = first_curve(equations, _centred(samples, equations, task.phases[0]), ends)
    rough = approach(task, Iterate(curve, value, ends), time.monotonic() + SECONDS_PER_START)
    return polish(task, rough, rtol)


def _refusal(failures: list[JaxEvansError], has_guess: bool, free: str | None) -> ProfileError:
    reason = failures[0] if failures else "no speed lets an orbit leave one end state and approach the other"
    subject = "the guess leads to no profile" if has_guess else "no profile was found from ramps or shots"
    advice = "Pass a better guess" if has_guess else "If you know it roughly, pass a guess"
    if isinstance(reason, Collapse):
        advice = "There may be no pulse here. Otherwise pass a taller or a closer guess"
    if free is None:
        advice += ', and if the wave has only one speed, let free="speed" find it'
    return ProfileError(f"{subject}: {reason}. We tried {len(failures)} start(s). {advice}.")
