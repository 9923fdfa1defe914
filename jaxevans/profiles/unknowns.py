"""The numbers that are solved for along with a profile.

The user *frees* some: the speed, numbers in params, or components of an end state. Others may be *tied* to those,
because the end states must stay constant solutions and must keep to the jump condition. They are solved for too.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from ..equations.laws import Equations, at_ends
from ..equations.planar import SIDES, Planar, with_laws_of
from ..equations.rest_states import conserved_combinations, is_pulse, natural_speeds
from ..errors import InputError
from ..support import arguments
from ..support.tracing import Numbers, array_module, is_inexact
from ..text.tokens import spelt_out

if TYPE_CHECKING:
    from .geometry import Geometry

JUMP_TOLERANCE = 1e-6
"""Relative to the terms of the jump condition. It lets states pass that are typed to eight digits."""
DIFFERENCE = 1e-6
"""The relative step of a central difference in an unknown. It leaves about ten digits."""
INDEPENDENT = 1e-7
"""A singular value of such differences counts if it is above this, and so well above their error."""
STANDING = 1e-6
VANISHED = 1e-8
"""A speed below the first share of the natural one, or a parameter below the second of its given value, may be 0 but
for the error of an earlier solution. So it is no measure of its own changes."""


class Place(NamedTuple):
    """Of one number of a shock or a wave."""

    part: str
    """One of "speed", "params", "left" and "right"; "both" if those states are one; or one of `Geometry.lengths`."""
    entry: int = 0


SPEED = Place("speed")


class Unknowns(NamedTuple):
    names: tuple[str, ...] = ()
    """Of the free ones."""
    places: tuple[Place, ...] = ()
    """Of the free ones, and then of the tied ones."""
    geometry: "Geometry | None" = None
    """That of the profile, if it has more to it than the wave says, such as a jump. It holds no numbers."""

    def values_in(self, pattern: Planar) -> Numbers:
        equations = pattern.equations
        parts: dict[str, Any] = {name: [length] for name, length in equations.geometry.lengths.items()}
        parts["speed"] = [equations.speed]
        parts["params"] = jax.tree.leaves(pattern.params)
        parts["left"] = parts["both"] = equations.left
        parts["right"] = equations.right
        values = [parts[part][entry] for part, entry in self.places]
        return array_module(values).array(values, float)

    def stated(self, pattern: Planar, values: Numbers) -> tuple[Numbers, Numbers, Numbers, Any]:
        """The end states, the speed and the params, with these values in their places."""
        xp = array_module(pattern.equations, values)
        left, right, speed = pattern.equations.left, pattern.equations.right, pattern.equations.speed
        leaves, structure = jax.tree.flatten(pattern.params)
        for (part, entry), value in zip(self.places, values):
            is_entry = np.arange(len(left)) == entry
            if part in ("left", "both"):
                left = xp.where(is_entry, value, left)
            if part in ("right", "both"):
                right = xp.where(is_entry, value, right)
            if part == "speed":
                speed = xp.asarray(value)
            if part == "params":
                leaves[entry] = value
        return left, right, speed, jax.tree.unflatten(structure, leaves)

    def equations_at(self, pattern: Planar, values: Numbers) -> Equations:
        """Nothing is checked, so the end states need not yet be right."""
        left, right, speed, params = self.stated(pattern, values)
        equations = pattern.equations
        geometry: Any = self.geometry or equations.geometry
        if any(place.part == "params" for place in self.places):
            equations = with_laws_of(equations, pattern.system, params)
            geometry = geometry.with_params(pattern, params)
        lengths = {part: values[index, ...] for index, (part, _) in enumerate(self.places) if part in geometry.lengths}
        if lengths:
            geometry = replace(geometry, **lengths)
        return equations.moved(left=left, right=right, speed=speed, geometry=geometry)

    def pattern_at(self, pattern: Planar, values: Numbers) -> Planar:
        """The same wave with these values."""
        return pattern.equations.geometry.pattern_at(pattern, self, values) if self.places else pattern

    def polish_of_the_others(self, pattern: Planar) -> Numbers:
        """`Planar.polish`, with 0 for what is solved for."""
        n = pattern.equations.n
        starts = {"left": [0], "right": [n], "both": [0, n], "speed": [2 * n]}
        is_given = np.ones(len(pattern.polish))
        is_given[[start + entry for part, entry in self.places for start in starts.get(part, [])]] = 0
        return pattern.polish * is_given

    def with_real_params(self, pattern: Planar) -> Planar:
        """The same. A number in params that is unknown may have been given as an integer, which JAX cannot vary."""
        leaves = jax.tree.leaves(pattern.params)
        if all(is_inexact(leaves[entry]) for part, entry in self.places if part == "params"):
            return pattern
        return self.pattern_at(pattern, self.values_in(pattern))

    def units(self, pattern: Planar, values: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The size against which a change of each counts. The states lie roughly along the profile."""
        ranges = np.ptp(states, axis=0)
        given = jax.tree.leaves(pattern.params)
        units = []
        for (part, entry), value in zip(self.places, values):
            if part == "speed":
                natural = natural_speeds(pattern.equations, states)[1]
                units.append(abs(value) if abs(value) > STANDING * natural else natural)
            elif part in pattern.equations.geometry.lengths:
                units.append(value / 2)
            elif part == "params":
                units.append(abs(value) if abs(value) > VANISHED * (abs(given[entry]) or 1) else 1.0)
            else:
                size = max(ranges[entry], abs(value))
                units.append(size if size > 1e-12 * ranges.max() else ranges.max() or 1.0)  # less is rounding error
        return np.array(units)


def free_unknowns(pattern: Planar, free: Any) -> Unknowns:
    """From the argument `free` of `solve_profile`."""
    names = () if free is None else tuple(free) if isinstance(free, list | tuple) else (free,)
    if not names:
        return Unknowns()
    known = _named_places(pattern)
    if typed := pattern.system.typed:
        known = {spelt_out(name): place for name, place in known.items()}
        spelt = [spelt_out(name) if isinstance(name, str) else name for name in names]
        is_complex = {f"{side}.{name}" for side in SIDES for name in typed.complex}
        names = tuple(
            part for name in spelt for part in ((f"{name}.re", f"{name}.im") if name in is_complex else (name,))
        )
    places = tuple(known[arguments.choice("free parameter", name, known)] for name in names)
    refuse_frozen_expressions(
        [name for name, place in zip(names, places) if place.part == "params"], pattern.in_expressions
    )
    if len(set(places)) < len(places):
        raise InputError(f"free={list(names)} names one number twice. The two end states of a pulse count as one.")
    return Unknowns(names, places)


def refuse_frozen_expressions(free: Iterable[str], in_expressions: Collection[str]) -> None:
    """An expression is computed once, so it would not follow a parameter that is solved for."""
    for name in free:
        if spelt_out(name) in in_expressions:
            raise InputError(
                f"{name} is free, but an end state, the speed or another parameter is an expression in it, which would "
                "keep its first value. Put such a relation into the equations. An end state that the equations "
                f"determine follows {name} by itself: give it as a plain number."
            )


def _named_places(pattern: Planar) -> dict[str, Place]:
    """A number in params goes by its own name, such as "mu", and by its path, such as "gas.mu"."""
    places = {}
    for index, (path, leaf) in enumerate(jax.tree.leaves_with_path(pattern.params)):
        if path and np.ndim(leaf) == 0 and not callable(leaf):
            places[jax.tree_util.keystr(path, simple=True, separator=".")] = Place("params", index)
            places.setdefault(jax.tree_util.keystr(path[-1:], simple=True), Place("params", index))
    places["speed"] = SPEED
    geometry = pattern.equations.geometry
    places |= {name: Place(name) for name in geometry.lengths}
    for side in geometry.state_names:
        part = "both" if is_pulse(pattern.equations) else side
        for entry, name in [*enumerate(pattern.system.names or ()), *enumerate(range(pattern.equations.shown))]:
            places.setdefault(f"{side}.{name}", Place(part, entry))
    return places


def places_of_state(part: str, pattern: Planar) -> list[Place]:
    return [Place(part, entry) for entry in range(pattern.equations.shown)]


def with_tied(
    free: Unknowns, movers: list[Place], groups: list[list[Place]], pattern: Planar, states: np.ndarray
) -> Unknowns:
    """With as many further unknowns as it takes to let each of the movers move.

    They are taken from the groups, in the order in which those give way. The states lie roughly along the profile.
    """
    if not movers:
        return free
    everything = Unknowns((), tuple(dict.fromkeys([*free.places, *(place for group in groups for place in group)])))
    columns = dict(zip(everything.places, _slopes_of_ties(everything, pattern, states).T))

    def motions(places: Sequence[Place]) -> np.ndarray:
        """Those that keep the ties, as columns."""
        matrix = np.column_stack([columns[place] for place in places])
        _, sizes, directions = np.linalg.svd(matrix)
        return directions[(sizes > INDEPENDENT).sum() :].T

    tied: list[Place] = []
    for group in groups:
        freedom = np.linalg.norm(motions([*free.places, *tied]), axis=1)
        if all(freedom[free.places.index(place)] > INDEPENDENT for place in movers):
            break
        for place in group:
            if place not in free.places and not motions([*tied, place]).size:
                tied.append(place)
    return free._replace(places=(*free.places, *tied))


def _slopes_of_ties(unknowns: Unknowns, pattern: Planar, states: np.ndarray) -> np.ndarray:
    """Of the source at both ends and of the jump condition, in each unknown. Rows and columns are scaled."""
    combinations = conserved_combinations(pattern.equations, states)
    values = unknowns.values_in(pattern)

    def ties(values: np.ndarray) -> np.ndarray:
        ends = at_ends(unknowns.equations_at(pattern, values))
        return np.concatenate([*ends.source, combinations @ ends.excess[1]])

    steps = DIFFERENCE * np.diag(unknowns.units(pattern, values, states))
    slopes = np.nan_to_num(np.column_stack([ties(values + step) - ties(values - step) for step in steps]))
    sizes = abs(slopes).max(1, keepdims=True)
    return slopes / np.where(sizes > 1e-9 * sizes.max(), sizes, np.inf)


def speed_from_jump(equations: Equations, states: np.ndarray, unknowns: Unknowns) -> float | None:
    """The speed that the jump condition implies, if any. It refuses end states that no unknown can reconcile."""
    jump = np.asarray(equations.right - equations.left)
    combinations = conserved_combinations(equations, states)
    ends = at_ends(equations.moved(speed=np.zeros(())))
    of_flux, of_conserved = (combinations @ (part[1] - part[0]) for part in (ends.flux[:, 0], ends.conserved))
    flux_size, conserved_size = (abs(combinations) @ (abs(part).max(0) @ abs(jump)) for part in (ends.A[:, 0], ends.A0))
    fixes_speed = abs(of_conserved) > JUMP_TOLERANCE * conserved_size
    implied = float((of_flux[fixes_speed] / of_conserved[fixes_speed])[0]) if fixes_speed.any() else None
    if set(unknowns.places) - {SPEED}:
        return implied
    speed = implied if unknowns.places and implied is not None else float(equations.speed)
    size = flux_size + abs(speed) * conserved_size + abs(of_flux)
    if (abs(of_flux - speed * of_conserved) > JUMP_TOLERANCE * size).any():
        advice = "Change an end state" + ("" if implied in (None, speed) else f", or give the speed {implied:.10g}")
        raise InputError(
            "a combination of the equations has no source, and the end states break its Rankine-Hugoniot jump "
            f"condition at the speed {speed:g}. {advice}."
        )
    return implied
