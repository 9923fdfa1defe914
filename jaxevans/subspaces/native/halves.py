"""Whether the two half lines of a batch run in turn or side by side."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...support.workers import each
from .extension import kernels

EachHalf = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def in_turn(function: Callable[[Any], Any], halves: Sequence[Any]) -> list[Any]:
    return [function(half) for half in halves]


def _side_by_side(function: Callable[[Any], Any], halves: Sequence[Any]) -> list[Any]:
    return each(np.errstate(all="ignore")(function), halves)


def for_halves(batch: int) -> EachHalf:
    """A batch that fits one vector keeps only one core busy in a kernel, so its halves take one core each."""
    return _side_by_side if batch <= kernels().LANES else in_turn
