"""Problem files: equations, end states or walls, and parameters in TOML, so that a study needs no Python."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np

from ..equations.by_name import evaluated, names_used_by
from ..equations.planar import SIDES, Planar
from ..equations.system import System
from ..errors import InputError
from ..kinds.front.wave import Wave
from ..kinds.shock.wave import Shock, implied_speed
from ..kinds.train.wave import PeriodicWave
from ..kinds.wall.conditions import parameters_of
from ..kinds.wall.wave import Wall
from ..profiles.profile import Subject
from ..profiles.solve import solve_profile
from ..profiles.unknowns import refuse_frozen_expressions
from ..support import arguments
from ..text.tokens import marked_text, spelt_out
from .wall_entries import is_wall, refuse_half_a_wall, require_values, wall_of

FORMAT = 1
NUMBER = (int, float, str)
"""A text is an expression in the parameters."""
STATE = (dict, list, *NUMBER)
KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    "format": ((int,), "format = 1"),
    "equations": ((str, list), 'equations = "u_t = u_xx - u"'),
    "dim": ((int,), "dim = 2"),
    "unknowns": ((str, list), 'unknowns = ["u", "v"]'),
    "complex": ((str, list), 'complex = ["psi"]'),
    "left": (STATE, "left = { u = 1 }"),
    "right": (STATE, "right = { u = 0 }"),
    "period": (NUMBER, 'period = "2*pi/k"'),
    "mean": (STATE, "mean = { u = 0 }"),
    "speed": (NUMBER, "speed = 1"),
    "jump": ((bool,), "jump = true"),
    "free": ((str, list), 'free = "speed"'),
    "phase": ((dict,), "phase = { u = 0.5 }"),
    "guess": ((dict,), 'guess = { u = "sech(x)" }'),
    "params": ((dict,), "params = { a = 0.25 }"),
}
"""Of each entry, with an example."""
WHOLE = ("format", "dim")
"""The entries that are whole numbers. They may stand in quotes, as any other number may."""
ITEMS = {"equations": (str,), "unknowns": (str,), "complex": (str,), "free": (str,)}
"""What the list of an entry may hold, if that is not numbers."""
PATTERN = ("left", "right", "period", "mean", "speed")
"""The entries that say which wave is meant."""


class ProblemFile:
    """A model: call it with values that take the place of the file's parameters."""

    def __init__(self, path: Path, text: str) -> None:
        self.__name__ = path.name
        self.path = path
        self._entries_of_texts: dict[str | None, str] = {}
        with self._in(""):
            self.entries = _checked_entries(text)
        equations = self.entries["equations"]
        with self._in("equations"):
            if isinstance(equations, list):
                equations = "\n".join(equations)
            options = {name: self.entries[name] for name in ("dim", "unknowns", "complex") if name in self.entries}
            self.system = System.parse(equations, **options)
        assert self.system.typed is not None
        self.pde = self.system.typed.pde
        self._entries_of_texts[self.pde.text] = "equations"
        self.walls = self._take_walls()
        self.of_walls = self._parameters_of_walls()
        with self._in("params"):
            self.defaults = {spelt_out(name): value for name, value in self.entries.get("params", {}).items()}
            if len(self.defaults) < len(self.entries.get("params", {})):
                raise InputError("a Greek letter is given twice, as a letter and by its name. Keep one.")
        self.parameters = self._parameters()
        with self._in("equations"):
            self.pde.refuse_called_names(self.parameters)

    @contextmanager
    def _in(self, entry: str) -> Iterator[None]:
        """Name the file in an error. Its lines are counted within the entry."""
        try:
            yield
        except InputError as error:
            entry = entry or self._entries_of_texts.get(marked_text(error), "")
            raise type(error)(f"{self.path}{f', in {entry}' if entry else ''}: {error}") from error

    def _take_walls(self) -> dict[str, Wall]:
        """By their sides. They leave the entries, so those hold only what is computed once from the parameters."""
        sides = [side for side in SIDES if is_wall(self.entries.get(side), self.pde.unknowns)]
        walls = {}
        for side in SIDES:
            with self._in(side):
                if side in sides:
                    walls[side] = wall_of(side, self.entries.pop(side), KINDS, needs_place=len(sides) == 2)
                    self._entries_of_texts.setdefault(str(walls[side].conditions), side)
                else:
                    refuse_half_a_wall(side, self.entries.get(side), self.pde.unknowns)
        return walls

    def _parameters_of_walls(self) -> list[str]:
        used = set()
        for side, wall in self.walls.items():
            with self._in(side):
                used |= parameters_of(wall, self.system)
        return sorted(used)

    def _parameters(self) -> list[str]:
        """Those that anything uses."""
        used = {*self.pde.parameters, *self.of_walls}
        for entry in (*PATTERN, "phase", "guess", "params"):
            with self._in(entry):
                names = names_used_by(self.entries.get(entry)) - {"pi"}
            used |= names - ({"x"} if entry == "guess" else set()) - ({"i"} if self.pde.complex else set())
        for name in self.defaults:
            if name not in used:
                with self._in("params"):
                    if name in KINDS:
                        raise InputError(f"{name} stands below [params], so it counts as one. Move it above that line.")
                    raise self.pde.spare_value(name, self.of_walls)
        return sorted(used)

    def _values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Of every parameter. One may be an expression in others."""
        values = self.defaults | {
            arguments.choice("parameter", name, self.parameters): own for name, own in given.items()
        }
        for name in self.parameters:
            if name not in values and name in self.pde.parameters:
                raise self.pde.missing_value(name, list(values), f"Put {name} = 1.0 under [params], or add {name}=1.0.")
        needs = {name: names_used_by(value) & set(values) for name, value in values.items()}
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            raise InputError(f"the parameter {error.args[1][0]} is given in terms of itself. Give a number.") from None
        found: dict[str, Any] = {}
        for name in order:
            found[name] = float(arguments.scalar(name, evaluated(values[name], found)))
        return found

    def __call__(self, /, **given: Any) -> Subject:
        with self._in("params"):
            values = self._values(given)
        numbers = {}
        for entry in (*PATTERN, "phase"):
            with self._in(entry):
                numbers[entry] = _as_numbers(self.entries.get(entry), values, bool(self.pde.complex))
        for side, wall in self.walls.items():
            with self._in(side):
                require_values(wall, self.system, values)
            numbers[side] = wall
        free = self.entries.get("free")
        with self._in(""):
            formulas = [*map(self.entries.get, PATTERN), self.defaults | given]
            refuse_frozen_expressions(map(str, free if isinstance(free, list) else [free]), names_used_by(*formulas))
            params = {name: values[name] for name in (*self.pde.parameters, *self.of_walls)}
            pattern = _pattern(self.system, params, **{entry: numbers[entry] for entry in PATTERN})
        if isinstance(pattern, Shock) and pattern.compressivity > 0 and free in ("speed", ["speed"]):
            free = None  # the jump condition has given it
        guess = self.entries.get("guess")
        jump = self.entries.get("jump", False)
        if not (free or guess or numbers["phase"] or jump):
            return pattern

        def guessed(x: np.ndarray) -> dict[str, Any]:
            with self._in("guess"):
                return {name: evaluated(own, values, x, bool(self.pde.complex)) for name, own in (guess or {}).items()}

        return solve_profile(pattern, guess and guessed, free=free, phase=numbers["phase"], jump=jump)


def _checked_entries(text: str) -> dict[str, Any]:
    try:
        entries = tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))  # as pasted from a web page
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:100] if place else ""
        raise InputError(
            f'this is not TOML: {error}. Put quotes around a text or an expression, as in speed = "1/2", and around a '
            f"name with a Greek letter. Write 0.5 for .5, and = for :.\n    {line}".rstrip()
        ) from None
    for name in set(WHOLE) & set(entries):
        if whole := re.fullmatch(r"\s*([0-9]{1,9})(\.0*)?\s*", str(entries[name])):
            entries[name] = int(whole[1])
    if isinstance(entries.get("format"), int) and entries["format"] > FORMAT:
        raise InputError(f"it has format {entries['format']}, but this jaxevans reads {FORMAT}. Install a later one.")
    for name, value in entries.items():
        if not _is_understood(arguments.choice("entry", name, KINDS), value):
            raise InputError(f"{name} = {value!r:.60} is not understood. Write it like {KINDS[name][1]}.")
        if isinstance(value, dict):
            entries[name] = value = dict(_dotted(value))
        for inner, own in value.items() if isinstance(value, dict) else ():
            if name in SIDES and inner == "wall" and isinstance(own, list):
                continue
            if inner in KINDS and isinstance(own, list | dict):
                raise InputError(f"{inner} stands below [{name}], so it belongs to that. Move it above that line.")
            if not isinstance(own, NUMBER) or isinstance(own, bool):
                raise InputError(f"{name}.{inner} = {own!r:.60} must be a number, or an expression in quotes.")
    if "period" in entries and (ends := {"left", "right"} & set(entries)):
        raise InputError(f"a wave train has no {min(ends)} state. Leave out either that or period.")
    for name in ("equations", "period" if {"period", "mean"} & set(entries) else "left"):
        if name not in entries:
            raise InputError(f"{name} is missing. Add a line like {KINDS[name][1]} above any line in [brackets].")
    return entries


def _is_understood(name: str, value: Any) -> bool:
    """TOML's values are of exactly these types, so true is no number."""
    if type(value) is list and any(type(own) not in ITEMS.get(name, NUMBER) for own in value):
        return False
    return type(value) in KINDS[name][0] and (name != "format" or value == FORMAT)


def _dotted(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """TOML reads psi.re as a table within a table."""
    for name, value in table.items():
        if isinstance(value, dict) and value and set(value) <= {"re", "im"}:
            yield from ((f"{name}.{part}", own) for part, own in value.items())
        else:
            yield name, value


def _as_numbers(entry: Any, values: Mapping[str, Any], is_complex: bool) -> Any:
    if isinstance(entry, dict):
        return {name: evaluated(own, values, None, is_complex) for name, own in entry.items()}
    if isinstance(entry, list):
        return [evaluated(own, values, None, is_complex) for own in entry]
    return evaluated(entry, values, None, is_complex)


def _pattern(
    system: System, params: dict[str, Any], left: Any, right: Any, period: Any, mean: Any, speed: Any
) -> Planar:
    """Without a wall, a viscous conservation law has shocks. The jump condition gives their speed or right state."""
    if period is not None:
        return PeriodicWave(system, period, speed or 0.0, params, mean)
    if isinstance(left, Wall) and right is None:
        raise InputError('right is missing. Add a line like right = { u = 0 }, or right = { wall = "u = 0", at = 1 }.')
    if isinstance(left, Wall) or isinstance(right, Wall):
        return Wave(system, left, right, speed or 0.0, params)
    is_shock = system.source is None and system.hyperbolic < len(system.names or ())
    if right is None and not (is_shock and speed is not None):
        raise InputError("right is missing. Add a line like right = { u = 0 }. For a pulse it equals left.")
    if right is None:
        return Shock.from_left(system, left, speed, params)
    if not is_shock or left == right:
        return Wave(system, left, right, speed or 0.0, params)
    if speed is None:
        speed = implied_speed(system, left, right, params)
    return Shock(system, left, right, speed, params)
