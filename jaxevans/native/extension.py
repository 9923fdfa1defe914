"""Finds the compiled module that suits this processor."""

import os
from functools import cache
from importlib import import_module
from typing import Any

from ..support import arguments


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
    return _kernels(os.environ.get("JAXEVANS_INSTRUCTIONS"))


@cache
def _kernels(setting: str | None) -> Any:
    """The setting only keys the cache."""
    return import_module(f"._{instruction_set()}", __package__)


def kernels_if_wanted() -> Any:
    """For work that NumPy can also do. None without the extension, or if JAXEVANS_BACKEND asks for JAX."""
    is_wanted = os.environ.get("JAXEVANS_BACKEND", "").strip().lower() != "jax"
    return kernels() if is_wanted and not isinstance(portable_kernels(), ImportError) else None
