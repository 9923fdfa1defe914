"""The parameter grid of a sweep: its axes, the parameters that are held fixed, and its points."""

import json
import math
from collections.abc import Mapping, Sized
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..support import arguments

MAX_POINTS = 100_000
COLUMNS = ("verdict", "count", "growth_rate", "frequency", "most_unstable_xi", "margin", "reason")
"""The results at each point. No parameter may have one of these names."""


class Grid(NamedTuple):
    """Values are plain data: numbers, True and False, text, or lists of numbers."""

    axes: dict[str, list[Any]]
    fixed: dict[str, Any]

    @classmethod
    def checked(cls, grid: Any) -> "Grid":
        if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
            raise InputError('grid must map names to values, such as {"u_plus": [0.6, 0.7], "h1": 2.0}.')
        names = [name for name, values in grid.items() if _is_list(values)]
        if not names or set(names) & set(COLUMNS):
            raise InputError(
                f"give a list of values for at least one parameter, and name none of them {', '.join(COLUMNS)}."
            )
        if (size := math.prod(len(grid[name]) for name in names)) > MAX_POINTS:
            raise InputError(
                f"the grid has {size:,} points, beyond the limit of {MAX_POINTS:,}. Split it into several sweeps."
            )
        axes = {name: _axis(name, grid[name]) for name in names}
        return cls(axes, {name: _plain(name, value) for name, value in grid.items() if name not in axes})


def points_of(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """The last parameter varies fastest."""
    return [dict(zip(axes, values)) for values in product(*axes.values())]


def _is_list(values: Any) -> bool:
    return isinstance(values, Sized) and not isinstance(values, str) and getattr(values, "ndim", 1) > 0


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, str | bool | np.bool_):
        return np.asarray(value).item()
    arguments.array(name, value)
    return np.asarray(value).tolist()


def _axis(name: str, values: Any) -> list[Any]:
    plain = [_plain(name, value) for value in values]
    kinds = {type(value) for value in plain}
    if kinds == {int, float}:
        plain = [float(value) for value in plain]
    elif len(kinds) != 1:
        raise InputError(f"the values of {name} must be of one kind, such as numbers, and there must be some.")
    if len(set(map(json.dumps, plain))) < len(plain):
        raise InputError(f"{name} holds a value twice. Give a list of different values.")
    return plain
