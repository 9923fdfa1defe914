"""Fronts that invade an unstable state. They exist for a whole range of speeds, of which nature selects one.

If a front is *pulled*, that is the spreading speed. If it is *pushed*, it is that of a faster front which is *steep*:
its tail lacks the slowest mode. As the speed falls through that value, the amount of this mode changes its sign.
"""

from contextlib import suppress

import numpy as np

from ..equations.planar import SIDES, Planar
from ..equations.spreading import PlaneWaves, Spreading, spreading_on
from ..equations.wave import is_pulse, natural_speeds
from ..errors import InputError, JaxEvansError, ProfileError
from ..numerics.continuation import last_inside
from .domains import WholeLine
from .refinement import NO_NUMBERS, Solution
from .search import Search, numbers_needed
from .unknowns import SPEED, Unknowns

NEAREST = 1e-5
"""The last speed that is tried exceeds the spreading speed by this share of the natural one."""
FARTHEST = 4
"""And the first by this many times the speed that reaction and diffusion give along the front."""
NARROWED = 1e-2
"""The share of a step in the speed to which a change of sign is closed in on."""
ON_THE_WAY = 1e-8
"""The rtol of the fronts that are not steep."""
WITHOUT_TAIL = 1e-3
"""A start for the steep front ends this near to its end states."""
IN_THE_TAIL = 1e-6
"""The modes are weighed this far from the end state, relative to the jump."""


def invaded_side(solution: Solution) -> int | None:
    """An end state that is unstable, and has one more mode than a front of a single speed would leave it."""
    equations = solution.equations
    domain = solution.iterate.domain
    if not isinstance(domain, WholeLine) or not equations.is_wave or equations.steep is not None or equations.has_jump:
        return None
    # If it needs its speed to be tuned, that is an ordinary front.
    if numbers_needed(equations, solution.iterate.curve.nodes[:, 0, : equations.n]) != 0 or is_pulse(equations):
        return None
    for side in (1, 0):
        waves = PlaneWaves(equations, side)
        order = 2 * equations.n - equations.hyperbolic
        needed = order - waves.from_the_left if side else waves.from_the_left
        if domain.kind[side] == needed + 1 and waves.fastest(0.0)[1].real > 1e-10 * waves.scale:
            return side
    return None


def _slowest_mode(solution: Solution, side: int) -> np.ndarray | None:
    """Its part in U, somewhere in the tail. None if it oscillates, and so has no sign."""
    domain = solution.iterate.domain
    assert isinstance(domain, WholeLine)
    rates, vectors = domain.ends[side].eigensystem
    slowest = np.argmin(rates.real)
    if rates[slowest].imag:
        return None
    scales = solution.problem.scales(solution.iterate).ranges
    deviations = (solution.iterate.curve.samples().U - domain.states[side]) / scales
    tail = deviations[np.flatnonzero(abs(deviations).max(1) > IN_THE_TAIL)[-side]]
    amounts = np.linalg.lstsq(vectors / scales[:, None], tail)[0]
    return (amounts[slowest] * vectors[:, slowest] / scales).real[: solution.equations.n]


def steep_front(search: Search, side: int) -> Solution:
    """The fastest that invades this side. If there is none, an error gives the speed of the pulled front."""
    pattern = search.pattern
    sign = 2 * side - 1
    spreading = spreading_on(pattern.equations, side, sign)
    unit = PlaneWaves(pattern.equations.moved(speed=np.zeros(())), side).fastest(0.0)[1].real / spreading.decay
    farthest = FARTHEST * max(unit, natural_speeds(pattern.equations, search.states)[1])
    excesses = np.geomspace(farthest, NEAREST * unit, int(np.log(farthest / (NEAREST * unit))) + 2)

    first, *others = spreading.speed + sign * excesses
    last = Search(_moving(pattern, first), Unknowns(), search.states, {}, ON_THE_WAY).run(None)
    last_mode = _slowest_mode(last, side)

    def is_alike(speed: float) -> bool:
        """Whether the last front leads to one at this speed whose tail has the same sign. If so, that is the last."""
        nonlocal last, last_mode
        with suppress(JaxEvansError):
            slower = Search(_moving(pattern, speed), Unknowns(), search.states, {}, ON_THE_WAY)
            found = slower.from_nearby(last.iterate.curve, NO_NUMBERS)
            mode = found and _slowest_mode(found, side)
            if found and mode is not None and last_mode is not None and mode @ last_mode > 0:
                last, last_mode = found, mode
                return True
        return False

    for speed in others:
        if is_alike(speed):
            continue
        # The sign has changed, or there is no slower front, or the step was too long.
        start = float(last.equations.speed)
        last_inside(is_alike, start, speed, NARROWED * abs(speed - start))
        if not is_alike(speed):
            steep = search.like(side)
            curve = last.iterate.domain.shortened(last.iterate.curve, last.problem.scales(last.iterate), WITHOUT_TAIL)
            if solution := steep.from_nearby(curve, steep.values_at(float(last.equations.speed))):
                return solution
            raise ProfileError(
                f"these fronts invade the unstable {SIDES[side]} state. They were followed down to the speed "
                f"{float(last.equations.speed):.6g}, but no steep one was found there, so the front may be pushed or "
                f"pulled. The spreading speed is {spreading.speed:.10g}. Give a speed, and leave free out."
            )
    raise _pulled(spreading, side, first, others[-1])


def _moving(pattern: Planar, speed: float) -> Planar:
    return Unknowns(("speed",), (SPEED,)).pattern_at(pattern, np.array([speed]))


def _pulled(spreading: Spreading, side: int, fastest: float, slowest: float) -> InputError:
    advice = f"Give speed={spreading.speed:.15g} and leave free out. je.spreading_speed computes it"
    if spreading.frequency:
        advice = "At that speed its leading edge oscillates in time, so it is no steady front. Give a faster speed"
    return InputError(
        f"these fronts invade the unstable {SIDES[side]} state, and exist for a whole range of speed. None with a "
        f"speed from {fastest:.4g} to {slowest:.8g} is steep, so the front is pulled: it moves at the spreading speed "
        f"{spreading.speed:.10f}. {advice}."
    )
