"""The search for a profile with walls: from the guess, or from simple shapes that join what the walls ask for."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np
from jaxtyping import Float

from ...equations.dispersion import spatial_modes, without_added
from ...equations.laws import Equations, local
from ...equations.planar import SIDES
from ...equations.system import names_of
from ...errors import ProfileError
from ...profiles.approach import first_curve
from ...profiles.curves import Samples
from ...profiles.geometry import Geometry
from ...profiles.line import INWARDS
from ...profiles.refinement import Iterate, Solution, refine
from ...profiles.search import Search
from ...profiles.starts import with_derivatives
from .bound import each_wall, linearised
from .domains import HalfLineDomain, WithWalls, length_of, rate_at_infinity
from .guesses import middle_of_variation, sample_points

BUDGET_PER_START = 15_000
"""Of `Effort`."""
HEIGHTS = (1.0, 1.5, 0.67, 2.25)
"""Factors for the variation of a guess, if it leads to another profile, such as a constant."""
MEANT = 0.35
"""A profile within this distance of the guess is the one that was meant: see profiles/straying.py."""
LAYERS = ((0, 1), (0, 4), (2, 1), (2, 4), (5, 1), (5, 4), (0, 1 / 4))
"""Of the starts beside one wall: how far the layer stands off it, and its steepness. Both are in natural units."""
LONG = 8
"""An interval is long if it holds this many natural lengths."""
STEEPNESS = 20
"""Of a start with a layer in any other interval, relative to its length."""
STATE_STEPS = 12
"""Of Newton's method for the state at a wall. A start needs few digits."""


class WallSearch(Search):
    def like(self, geometry: Geometry) -> "Search | None":
        has_same_sides = geometry.open_sides == self.pattern.equations.geometry.open_sides
        return super().like(geometry) if has_same_sides else None

    @np.errstate(all="ignore")
    def run(self, guess: Samples | None) -> Solution:
        equations = self.pattern.equations
        if guess is None:
            starts = _simple_starts(equations)
            found = self.first_found({"simple shapes": ([partial(self._from_start, start)] for start in starts)})
        else:
            found = self._nearest_to(guess)
        if found is None:
            raise self._refusal(has_guess=guess is not None)
        return found

    def _nearest_to(self, guess: Samples) -> Solution | None:
        equations = self.pattern.equations
        shown = np.arange(equations.shown)
        found: list[tuple[float, Solution]] = []
        for height in HEIGHTS if np.ptp(guess.U, axis=0).any() else HEIGHTS[:1]:
            taller = guess._replace(U=equations.left + height * (guess.U - equations.left))
            solution = self.first_found({"the guess": [[partial(self._from_start, taller)]]})
            if solution is not None:
                distance = solution.equations.geometry.distance_from_guess(solution.iterate.curve, guess, shown)
                found.append((distance, solution))
                if distance < MEANT:
                    break
        return min(found, key=lambda entry: entry[0])[1] if found else None

    def _from_start(self, samples: Samples) -> Solution:
        values = self.unknowns.values_in(self.pattern)
        problem = self.general(values, samples.U)
        equations = self.equations_at(values)
        domain = equations.geometry.domain(equations, samples.U)
        assert isinstance(domain, WithWalls)
        centred = samples._replace(x=samples.x - _first_center(equations, samples, domain))
        start = Iterate(first_curve(equations, centred, domain), values, domain)
        with self.effort.limited(BUDGET_PER_START):
            rough = problem.approach(start)
            center = equations.geometry.centring(equations, rough.curve).center
            return refine(problem, rough._replace(curve=rough.curve.translated(center)), self.rtol)

    def _refusal(self, *, has_guess: bool) -> ProfileError:
        equations = self.pattern.equations
        subject = "the guess leads to no profile" if has_guess else "no profile was found from simple shapes"
        advice = "There may be none. Otherwise pass a closer guess, or follow one from other parameters"
        for side in equations.geometry.open_sides:
            ((_, wall),) = each_wall(equations)
            modes = HalfLineDomain(equations, side, np.ones(equations.n)).mode_counts[side]
            if wall.count > modes + len(self.unknowns.names):
                advice = (
                    f"The wall has {wall.count} condition(s), but only {modes} steady mode(s) decay to the "
                    f"{SIDES[side]} state. So their numbers must fit that state to about eight digits, as those of a "
                    f"conserved flux must; or else {wall.count - modes} must be solved for, as with "
                    f'free="{SIDES[side]}.{names_of(self.pattern.system, equations.n)[0]}" or a name in params'
                )
        return ProfileError(f"{subject}: {self.failures[0]}. We tried {len(self.failures)} start(s). {advice}.")


def _first_center(equations: Equations, samples: Samples, domain: WithWalls) -> float:
    """The user's x that becomes x = 0 of the mesh."""
    (side, wall), *others = each_wall(equations)
    if others:
        return float(wall.place + length_of(equations) / 2)
    middle = middle_of_variation(samples, domain.floors)
    if middle is None:
        return float(wall.place + INWARDS[side] * min(1 / domain.rates[side], np.ptp(samples.x) / 2))
    return middle


def wished_states(equations: Equations, base: np.ndarray) -> Float[np.ndarray, "2 n"]:
    """On each side, a constant state near the base that meets the conditions there, as far as one can.

    What one wall leaves open, it takes from the other.
    """
    states = np.stack([base, base])
    walls = each_wall(equations)
    for side, wall in walls + walls[:-1]:
        state = states[1 - side].copy()
        for _ in range(STATE_STEPS):
            h = linearised(wall, equations, state, np.zeros(equations.n))
            if not (np.isfinite(h.values).all() and np.isfinite(h.in_U).all() and h.values.any()):
                break
            state[: equations.shown] -= np.linalg.lstsq(h.in_U[:, : equations.shown], h.values)[0]
        states[side] = state
    return states


def _simple_starts(equations: Equations) -> Iterator[Samples]:
    """Each goes from the `wished_states` on the left to that on the right.

    The typical state may be a poor base, as 0 is for a root or a logarithm. So 1 is tried too.
    """
    x = sample_points(equations)[::4]
    ones = np.where(np.arange(equations.n) < equations.shown, 1.0, 0.0)
    tried: list[np.ndarray] = []
    for base in (np.asarray(equations.left), ones):
        states = wished_states(equations, base)
        states[list(equations.geometry.open_sides)] = equations.left
        left, right = states
        if any(np.allclose(states, earlier) for earlier in tried):
            continue
        tried.append(states)
        for shares in islice(_shapes(equations, x, states), 1 if (left == right).all() else None):
            samples = Samples(x, left + np.outer(shares, right - left))
            yield with_derivatives(samples, equations, float(equations.speed))


def _shapes_between_walls(equations: Equations, across: np.ndarray, states: np.ndarray) -> Iterator[np.ndarray]:
    """In a long interval, a boundary layer comes before the straight line: first that beside the calmer state."""
    laws = local(equations, states)
    steepness, growth = 0.0, np.zeros(2)
    with suppress(np.linalg.LinAlgError, ValueError):
        rates = [spatial_modes(laws.at(side), equations.hyperbolic).rates for side in (0, 1)]
        steepness = float(length_of(equations)) * abs(without_added(np.concatenate(rates), equations)).max(initial=0)
        growth = np.linalg.eigvals(np.linalg.pinv(laws.A0) @ laws.dg).real.max(1)
    is_long = steepness > LONG
    if not is_long:
        yield across
    for place in (1.0, 0.0, 0.5) if growth[0] < growth[1] else (0.0, 1.0, 0.5):
        layer = np.tanh((steepness if is_long else STEEPNESS) / 2 * (across - place))
        yield (layer - layer[0]) / (layer[-1] - layer[0])
    if is_long:
        yield across


def _shapes(equations: Equations, x: np.ndarray, states: np.ndarray) -> Iterator[np.ndarray]:
    """They rise from 0 to 1, for a start between these two states."""
    (side, wall), *others = each_wall(equations)
    if others:
        yield from _shapes_between_walls(equations, (x - wall.place) / length_of(equations), states)
        return
    distances = abs(x - wall.place) * rate_at_infinity(equations, 1 - side)
    for offset, steepness in LAYERS:
        left_over = (1 + np.exp(-steepness * offset)) / (1 + np.exp(steepness * (distances - offset)))
        yield left_over if side else 1 - left_over
