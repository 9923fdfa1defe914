"""What a verdict is asked: the bounds, the wave numbers and the Floquet exponents that the user has given."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..evans.analytic import LARGEST_NUMBER
from ..support import arguments
from ..support.tracing import numbers
from ..zeros.regions import Semicircle

MOST_LISTED = 10_000
"""Values of xi, or Floquet exponents, that a user may list."""


class Bounds(NamedTuple):
    """Those that the user has given."""

    radius: float | None
    max_xi: float | None
    inner: float

    @classmethod
    def checked(cls, radius: Any, max_xi: Any, inner: Any) -> "Bounds":
        region = Semicircle(LARGEST_NUMBER / 2 if radius is None else radius, inner)
        max_xi = None if max_xi is None else float(arguments.between("max_xi", max_xi, 0))
        return cls(None if radius is None else region.radius, max_xi, region.inner)


class Question(NamedTuple):
    bounds: Bounds
    listed: np.ndarray | None
    """The user's wave numbers, as rows. None stands for all."""
    exponents: np.ndarray | None
    """The Floquet exponents, for the period that the user gave. None stands for all."""


def listed_wave_numbers(xi: Any, transverse: int) -> np.ndarray | None:
    """The wave numbers to which the question is restricted, as rows. In one dimension there is one, and it is empty."""
    if xi is None and transverse:
        return None
    waves = numbers(arguments.wave_numbers(0.0 if xi is None else xi, transverse))
    count = int(np.prod(waves.shape[:-1]))
    require_list_length("xi", count)
    return waves.reshape(count, transverse)


def require_list_length(name: str, count: int) -> None:
    if not 0 < count <= MOST_LISTED:
        raise InputError(f"give from 1 to {MOST_LISTED:,} values of {name}, not {count:,}; or none, for all of them.")
