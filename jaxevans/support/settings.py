"""JAX's settings: those that our numerics need, and how the caller's reach a worker thread."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import jax

from ..errors import InputError
from .internals import has_started, setting

LOCAL = (
    "enable_x64",
    "default_device",
    "default_matmul_precision",
    "numpy_rank_promotion",
    "numpy_dtype_promotion",
    "debug_nans",
    "debug_infs",
    "disable_jit",
    "log_compiles",
    "check_tracer_leaks",
    "enable_checks",
)
"""Each can be set for one thread, as in `with jax.enable_x64(True)`."""
NEEDED = {
    "numpy_rank_promotion": "allow",
    "numpy_dtype_promotion": "standard",
    "debug_nans": False,
    "debug_infs": False,
}
"""Our own code broadcasts, mixes real and complex numbers, and marks failures by NaN."""


def current_settings() -> dict[str, Any]:
    return {name: setting(name) for name in LOCAL}


@contextmanager
def with_settings(settings: Mapping[str, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in settings.items():
            if setting(name) != value:
                stack.enter_context(getattr(jax, name)(value))
        yield


_fork = {"was_running": False, "is_child": False}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lambda: _fork.update(was_running=has_started()),
        after_in_child=lambda: _fork.update(is_child=_fork["was_running"]),
    )


def require_unforked() -> None:
    """A forked process lacks the threads of its parent's JAX, and would wait for them for ever."""
    if _fork["is_child"]:
        raise InputError(
            "this process was forked from one in which JAX was running, so it would hang. Start processes with "
            'multiprocessing.get_context("spawn"), or use je.sweep, which can run on a Dask cluster.'
        )


def require_double_precision() -> None:
    if not setting("enable_x64"):
        raise InputError(
            "jaxevans needs double precision, which has been turned off. "
            'Call jax.config.update("jax_enable_x64", True), or work inside `with jax.enable_x64(True):`.'
        )
