"""Finds the compiled module that suits this processor, hands it our records, and shares the cores among its calls."""

import os
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from ...support import arguments
from ...support.workers import each
from ..pencil import Matrices


@cache
def portable_kernels() -> Any:
    """The module that runs everywhere, or the error that importing it gives."""
    try:
        return import_module("._portable", __package__)
    except ImportError as error:
        return error


def instruction_sets() -> list[str]:
    """Those that this processor has, fastest first. There are none without the extension."""
    module = portable_kernels()
    return [] if isinstance(module, ImportError) else module.instruction_sets()


def why_missing() -> str:
    error = portable_kernels()
    return "was not built" if isinstance(error, ModuleNotFoundError) else f"cannot be loaded ({error})"


def instruction_set() -> str:
    """The one in use: the fastest, unless JAXEVANS_INSTRUCTIONS names another."""
    available = instruction_sets()
    forced = os.environ.get("JAXEVANS_INSTRUCTIONS", "").strip().lower()
    return arguments.choice("JAXEVANS_INSTRUCTIONS", forced, available) if forced else available[0]


def kernels() -> Any:
    return import_module(f"._{instruction_set()}", __package__)


def packed(matrices: Matrices) -> tuple[np.ndarray, np.ndarray, np.ndarray, int, bool]:
    """The fields as the kernels take them. A complex term T with weight w becomes Re T with w, and Im T with i w."""
    terms = np.asarray(matrices.terms)
    weights = np.asarray(matrices.weights, complex)
    if np.iscomplexobj(terms):
        terms = np.concatenate([terms.real, terms.imag], 2)
        weights = np.concatenate([weights, 1j * weights], 1)
    return terms, weights, np.asarray(matrices.rho, complex), matrices.split, bool(matrices.adjoint)


def unpacked_gradient(matrices: Matrices, gradient: tuple[np.ndarray, np.ndarray, np.ndarray]) -> Matrices:
    """A gradient in the `packed` fields, as one in the fields of `matrices`."""
    in_terms, in_weights, in_rho = gradient
    if np.iscomplexobj(matrices.terms):
        count = matrices.terms.shape[2]
        in_terms = in_terms[:, :, :count]
        in_weights = in_weights[:, :count] + 1j * in_weights[:, count:]
    return Matrices(in_terms, in_weights, in_rho, matrices.adjoint, matrices.split)


EachHalf = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def in_turn(function: Callable[[Any], Any], halves: Sequence[Any]) -> list[Any]:
    return [function(half) for half in halves]


def _side_by_side(function: Callable[[Any], Any], halves: Sequence[Any]) -> list[Any]:
    return each(np.errstate(all="ignore")(function), halves)


def for_halves(batch: int) -> EachHalf:
    """A batch that fits one vector keeps only one core busy in a kernel, so its halves take one core each."""
    return _side_by_side if batch <= kernels().LANES else in_turn
