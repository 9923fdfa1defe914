"""The conditions that make a profile unique: decay at both ends, a phase, and what the type of the shock adds."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .collocation import Conditions
from .guesses import Ends

NOTICEABLE = 1e-3
"""The smallest jump, relative to the largest, in a component that fixes the phase."""


class Pin(NamedTuple):
    """The value of one component at x = 0. None stands for midway between the end states."""

    component: int
    value: float | None


def family_size(ends: Ends, viscous: int) -> int:
    """The dimension that the manifolds of the two end states share, in general position."""
    return len(ends[0].rates) + len(ends[1].rates) - viscous


def first_pins(ends: Ends, r: int, phase: Mapping[int, float]) -> list[Pin]:
    """The caller's pins. Unless one of them fixes the translate, the first viscous component that jumps does."""
    jump = np.abs(ends[1].state - ends[0].state)
    jumps = jump > NOTICEABLE * jump.max()
    low, high = np.sort([end.state for end in ends], axis=0)
    pins = [Pin(component, value) for component, value in phase.items()]
    pins.sort(key=lambda pin: not (jumps[pin.component] and low[pin.component] < pin.value < high[pin.component]))
    count = max(1, family_size(ends, len(jump) - r))
    if len(pins) < count and not (pins and jumps[pins[0].component]):
        pins.insert(0, Pin(next(int(i) for i in np.roll(np.arange(len(jump)), -r) if jumps[i]), None))
    if len(pins) > count:
        raise InputError(
            f"this shock's profiles form a {count}-parameter family: give at most {count} phase condition(s)."
        )
    return pins


def assemble(ends: Ends, pins: list[Pin], gaps: np.ndarray, edges: np.ndarray) -> Conditions:
    n = len(ends[0].state)
    middle = int(np.argmin(np.abs(edges)))
    entries = [(row, 0, (1, 0), 0.0) for row in ends[0].conditions]
    entries += [(row, len(edges) - 1, (0, 1), 0.0) for row in ends[1].conditions]
    for component, value in pins:
        entries.append((np.eye(n)[component], middle, (0.5, 0.5) if value is None else (0, 0), value or 0.0))  # type: ignore[arg-type]
    rows, edge, blend, offset = (np.array(column) for column in zip(*entries))
    return Conditions(rows, edge, blend.astype(float), offset, np.array(middle), gaps)


def extra_components(matrix: np.ndarray, pins: list[Pin], count: int, middle: int, scale: np.ndarray) -> list[int]:
    """Components whose values at x = 0 best tell the members of an overcompressive family apart.

    `matrix` is the condensed Jacobian, whose last `count` rows are placeholders.
    """
    n = len(scale)
    rows = matrix[:-count] * np.tile(scale, len(matrix) // n)
    freedom = np.linalg.svd(rows / np.abs(rows).max(1, keepdims=True))[2][-count:, middle * n : (middle + 1) * n]
    chosen = []
    for _ in range(count):
        sizes = np.linalg.norm(freedom, axis=0)
        sizes[[pin.component for pin in pins]] = 0
        best = int(np.argmax(sizes > 0.3 * sizes.max()))  # the first good one, so that near ties do not flip
        chosen.append(best)
        freedom = freedom - np.outer(freedom[:, best], freedom[:, best] @ freedom) / sizes[best] ** 2
    return chosen


def gap_directions(
    matrix: np.ndarray, count: int, middle: int, scale: np.ndarray, constraint: np.ndarray
) -> np.ndarray:
    """Jumps at x = 0 that the manifolds of an undercompressive shock cannot make up.

    `matrix` is the condensed Jacobian, whose last `count` columns are placeholders. The jumps keep to the constraint.
    """
    n = len(scale)
    columns = matrix[:, :-count] * np.tile(scale, len(matrix[0, :-count]) // n)
    sizes = np.abs(columns).max(1, keepdims=True)
    unreachable = np.linalg.svd(columns / sizes)[0][:, -count:] / sizes
    unreachable = unreachable[(middle - 1) * n : middle * n] * scale[:, None]
    allowed = np.linalg.svd(constraint * scale)[2][len(constraint) :] if len(constraint) else np.eye(n)
    return np.linalg.qr(allowed.T @ (allowed @ unreachable))[0].T * scale
