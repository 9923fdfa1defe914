"""The search for a wave's profile: which starts are tried, and what is said if none leads to it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import chain

import numpy as np

from ...equations.laws import Equations
from ...equations.wave import is_pulse
from ...errors import HypothesisError, JaxEvansError, ProfileError
from ...support.progress import report
from ..guesses import Samples
from ..profile import Curve
from ..refinement import node_positions
from .defects import Phase
from .ends import wave_ends
from .iteration import Iterate, Task, Work
from .jumps import speed_from_jump
from .meshes import first_curve, translated
from .phases import center_of, on_the_flank, phases_of
from .refinement import Solution, approach, polish
from .starts import Start, natural_speeds, ramps, shots, variations

BUDGET = 100_000
"""After this much `Work` the search begins nothing new. For two unknowns it takes about half a minute."""
BUDGET_PER_START = 30_000
RINGING = 3
"""A tail that turns by more radians than this in one e-folding is found by a shot sooner than from a ramp."""
NEAR = 0.1
"""A pulse within this distance of its start is the one that was meant."""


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

    work = Work()
    failures: list[JaxEvansError] = []
    for samples, speed in starts:
        report(f"profile: start {len(failures) + 1}")
        first_value = speed if free == "speed" else value
        scale = (natural_speeds(equations, states)[1] if free == "speed" else 1.0) if not first_value else 0.0
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            try:
                task = Task(
                    equations_at,
                    free is not None,
                    scale or abs(first_value),
                    phases_of(equations, samples.U, phase),
                    work,
                )
                return task, _from_start(task, samples, first_value, rtol)
            except (ProfileError, HypothesisError) as error:
                failures.append(error)
        if work.intervals > BUDGET:
            break
    raise _refusal(failures, is_pulse(equations), guess is not None, free, work)


def _from_start(task: Task, samples: Samples, value: float, rtol: float) -> Solution:
    """A pulse is sought both unanchored and held by its flank, and the one nearer to the start is kept."""
    equations = task.equations_at(value)
    found: list[tuple[float, Solution]] = []
    failures: list[ProfileError] = []
    for anchor in [None, on_the_flank(samples, equations)] if is_pulse(equations) else [None]:
        try:
            solution = polish(task, _rough(task, samples, value, anchor), rtol)
        except ProfileError as error:
            failures.append(error)
            continue
        found.append((_distance(solution.iterate.curve, samples, task.phases[0].component), solution))
        if found[-1][0] < NEAR:
            break
    if not found:
        raise failures[0]
    return min(found, key=lambda entry: entry[0])[1]


def _rough(task: Task, samples: Samples, value: float, anchor: Phase | None) -> Iterate:
    """The final phase condition comes last, since it would drag the wave across its mesh while its shape changes."""
    equations = task.equations_at(value)
    ends = wave_ends(equations)
    budget = task.work.intervals + BUDGET_PER_START
    shift = center_of(samples, equations, anchor or task.phases[0])
    curve = first_curve(equations, samples._replace(x=samples.x - shift), ends)
    rough = approach(task._replace(phases=[anchor] if anchor else []), Iterate(curve, value, ends), budget)
    x = np.append(node_positions(rough.curve.edges)[:, :-1], rough.curve.edges[-1])
    center = center_of(Samples(x, rough.curve(x)), equations, task.phases[0], near=-shift)
    return approach(task, rough._replace(curve=translated(rough.curve, rough.ends, center)), budget)


def _distance(curve: Curve, samples: Samples, component: int) -> float:
    """In the mean square of one component, relative to the samples, for the translate that fits best."""
    rest = curve.ends[0, component]
    heights = samples.U[:, component] - rest
    visible = samples.x[abs(heights) > 1e-2 * abs(heights).max()]
    x = 1.5 * (np.ptp(visible) + abs(visible).min()) * np.linspace(-1, 1, 2001)
    own = curve(x)[:, component] - rest
    given = np.interp(x + visible.mean(), samples.x, heights)
    square = own @ own + given @ given - 2 * np.correlate(own, given, "full").max()
    return float(np.sqrt(abs(square) / (given @ given)))


def _refusal(
    failures: list[JaxEvansError], is_pulse: bool, has_guess: bool, free: str | None, work: Work
) -> ProfileError:
    reason = failures[0] if failures else "no speed lets an orbit leave one end state and approach the other"
    subject = "the guess leads to no profile" if has_guess else "no profile was found from ramps or shots"
    advice = "Pass a better guess" if has_guess else "If you know it roughly, pass a guess"
    if is_pulse:
        advice = "There may be no pulse here, only the constant state. Otherwise pass a closer guess"
    if free is None:
        advice += ', and if the wave has only one speed, let free="speed" find it'
    cut_short = ", and then the budget of work ran out" if work.intervals > BUDGET else ""
    return ProfileError(f"{subject}: {reason}. We tried {len(failures)} start(s){cut_short}. {advice}.")
