"""The walls of a problem file, such as left = { wall = "u = 1", at = 0 }."""

from collections.abc import Collection, Mapping
from typing import Any

from ..equations.by_name import evaluated
from ..equations.system import System
from ..errors import InputError
from ..kinds.wall.conditions import typed_conditions
from ..kinds.wall.wave import Wall
from ..support import arguments
from ..text import syntax

KEYS = ("wall", "at")


def _example(side: str) -> str:
    return f'{side} = {{ wall = "u = 1", at = 0 }}'


def _can_be_read(read: Any, value: Any) -> bool:
    try:
        return isinstance(value, str) and bool(read(value))
    except InputError:
        return False


def is_wall(entry: Any, unknowns: Collection[str]) -> bool:
    """An unknown may itself be called wall. Then a number or an expression is its value in an end state."""
    if not isinstance(entry, dict) or "wall" not in entry:
        return False
    is_value = isinstance(entry["wall"], int | float) or _can_be_read(syntax.expression, entry["wall"])
    return not (is_value and "wall" in unknowns)


def refuse_half_a_wall(side: str, state: Any, unknowns: Collection[str]) -> None:
    """For an entry that is no wall, but has the conditions or the place of one."""
    values = state.values() if isinstance(state, dict) else state if isinstance(state, list) else [state]
    for value in values:
        if _can_be_read(syntax.conditions, value) and not _can_be_read(syntax.expression, value):
            raise InputError(f"{value!r:.60} is a condition, and no value. Write a wall like {_example(side)}.")
    if isinstance(state, dict) and "at" in state and "at" not in unknowns:
        raise InputError(f"at is the place of a wall, but wall is missing. Write it like {_example(side)}.")


def wall_of(side: str, table: dict[str, Any], entries: Collection[str], needs_place: bool) -> Wall:
    """The `entries` are those that a file may have."""
    for key in table:
        if key in entries:
            raise InputError(f"{key} stands below [{side}], so it belongs to that. Move it above that line.")
        arguments.choice("key of a wall", key, KEYS)
    texts = table["wall"] if isinstance(table["wall"], list) else [table["wall"]]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"wall = {table['wall']!r:.60} must be conditions in quotes. Write it like {_example(side)}.")
    if needs_place and "at" not in table:
        raise InputError("at is missing. Between two walls, give each its place, as in at = 0 and at = 1.")
    return Wall("\n".join(texts), table.get("at", 0.0))


def require_values(wall: Wall, system: System, values: Mapping[str, float]) -> None:
    """Of the parameters in its conditions and in its place."""
    conditions = typed_conditions(wall, system)
    for name in conditions.parameters:
        if name not in values:
            remedy = f"If it is a parameter, put {name} = 1.0 under [params], or add {name}=1.0."
            raise conditions.missing_value(name, list(values), remedy)
    arguments.scalar("at", evaluated(wall.at, values))
