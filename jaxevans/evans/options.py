"""Checks of the options that `Evans` and `LinearEvans` share."""

from typing import Any

from ..subspaces.methods import METHODS
from ..subspaces.solver import Range
from ..support import arguments
from .analytic import LARGEST_NUMBER


def tolerance(rtol: Any) -> float:
    return float(arguments.between("rtol", rtol, 1e-13, 1e-2, closed=True))


def method_name(method: Any) -> str:
    return arguments.choice("method", method, METHODS)


def declared_range(max_lam: Any, max_xi: Any = None) -> Range:
    lam = None if max_lam is None else float(arguments.between("max_lam", max_lam, 0, LARGEST_NUMBER))
    return Range(
        lam, 0.0 if max_xi is None else float(arguments.between("max_xi", max_xi, 0, LARGEST_NUMBER, closed=True))
    )
