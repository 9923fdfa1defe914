"""Checks of the numbers that users pass."""

import operator
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from .tracing import Numbers, array_module, is_abstract, is_traced, nan_unless, numbers

_stacked = jax.jit(jnp.asarray)
"""Outside jit, JAX would compile and run several small programs for each entry of a list."""


def array(name: str, value: Any, dtype: type = float) -> Numbers:
    """`value` as a finite array in double precision."""
    try:
        result = (
            _stacked(value)
            if is_traced(value) and isinstance(value, list | tuple)
            else array_module(value).asarray(value)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number or a regular array of numbers, not {value!r}.") from error
    if result.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        raise InputError(f"{name} must hold {'' if dtype is complex else 'real '}numbers, not {value!r}.")
    if not is_abstract(result) and not np.isfinite(numbers(result)).all():
        raise InputError(f"{name} must be finite, but it holds NaN or infinity.")
    return result.astype(dtype)


def scalar(name: str, value: Any, dtype: type = float) -> Numbers:
    result = array(name, value, dtype)
    if result.ndim:
        raise InputError(f"{name} must be a single number, not an array of shape {result.shape}.")
    return result


def between(name: str, value: Any, low: Numbers = -np.inf, high: Numbers = np.inf, *, closed: bool = False) -> Numbers:
    """A real number in (low, high), or in [low, high] if `closed`. Out of range under `jit` it becomes NaN."""
    value = scalar(name, value)
    inside = (low <= value) & (value <= high) if closed else (low < value) & (value < high)
    if is_abstract(inside):
        return nan_unless(inside, value)
    if not numbers(inside):
        sign = "<=" if closed else "<"
        lower = f"{numbers(low):.6g} {sign} " if np.isfinite(numbers(low)) else ""
        upper = f" {sign} {numbers(high):.6g}" if np.isfinite(numbers(high)) else ""
        raise InputError(f"{name} = {numbers(value):.10g} is out of range: choose {lower}{name}{upper}.")
    return value


def integer(name: str, value: Any, low: int, high: int) -> int:
    try:
        result = operator.index(value)
    except TypeError:
        result = None
    if result is None or isinstance(value, bool | np.bool_) or not low <= result <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    return result


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    by_lower_case = {option.lower(): option for option in options}
    close = get_close_matches(str(value).lower(), list(by_lower_case), n=1)
    hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    raise InputError(f"unknown {name} {value!r}.{hint} Choose from: {', '.join(options) or '(none)'}.")


def instance(value: Any, kind: Any, wanted: str) -> None:
    """`wanted` says what is expected and where to get it, as in "a Count, from je.count_zeros"."""
    if not isinstance(value, kind):
        raise InputError(f"expected {wanted}, not {type(value).__name__}.")


def wave_numbers(xi: Any, transverse: int) -> Numbers:
    """The caller's xi, with a last axis of length `transverse`."""
    xi = array("xi", xi)
    is_known = not is_abstract(xi)
    if transverse == 1:
        return xi[..., None]
    if transverse == 0:
        if is_known and numbers(xi).any():
            raise InputError("this problem has one space dimension, so there is no xi. Leave it out, or set dim=2.")
        return array_module(xi).zeros((*xi.shape, 0))
    if xi.ndim == 0 and is_known and numbers(xi) == 0:
        return np.zeros(2)
    if xi.ndim == 0 and not is_known:
        return nan_unless(xi == 0, xi * np.zeros(2))
    if xi.shape[-1:] != (2,):
        raise InputError(f"in three dimensions xi needs a last axis of length 2, but its shape is {xi.shape}.")
    return xi
