"""JAX's settings: those that our numerics need, and how the caller's reach a worker thread.

Also its devices. Small and sequential work runs on the CPU, while the caller's *default* device is kept in mind for
large batches.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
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


PLATFORMS = ("cpu", "gpu", "cuda", "rocm")
"""Those that have complex numbers in double precision. A TPU and Apple's Metal do not."""
MEMORY_SETTINGS = ("XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_PYTHON_CLIENT_MEM_FRACTION", "XLA_CLIENT_MEM_FRACTION")

_displaced: ContextVar[tuple[Any, ...]] = ContextVar("jaxevans_displaced_device", default=())
"""Inside `on_the_cpu`, it holds the caller's own setting of the default device."""


def _callers_choice() -> Any:
    """A device, the name of a platform, or None."""
    displaced = _displaced.get()
    return displaced[0] if displaced else setting("default_device")


def _platform_of(choice: Any) -> str:
    return jax.default_backend() if choice is None else getattr(choice, "platform", choice)


def current_platform() -> str:
    """The kind of device that JAX computes on just now, such as "cpu" or "gpu"."""
    return _platform_of(setting("default_device"))


def default_platform() -> str:
    """The one that it computes on for the caller."""
    return _platform_of(_callers_choice())


def has_complex128() -> bool:
    return default_platform() in PLATFORMS


def has_accelerator() -> bool:
    """Whether the caller's default device is one that we can use."""
    return default_platform() != "cpu" and has_complex128()


def default_devices() -> tuple[Any, ...]:
    """All of the default platform, unless the caller has chosen one."""
    if not has_complex128():
        return devices_of("cpu")[:1]
    chosen = _callers_choice()
    return tuple(jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen])


def devices_of(platform: str) -> tuple[Any, ...]:
    """There are none if JAX lacks that platform, or if JAX_PLATFORMS leaves it out."""
    try:
        return tuple(jax.local_devices(backend=platform))
    except RuntimeError:
        return ()


def on_the_cpu() -> AbstractContextManager:
    """For small programs between steps in NumPy, which would only wait for an accelerator."""
    if current_platform() == "cpu" or not devices_of("cpu"):
        return nullcontext()
    return _displacing_the_default(devices_of("cpu")[0])


@contextmanager
def _displacing_the_default(device: Any) -> Iterator[None]:
    token = _displaced.set((_callers_choice(),))
    try:
        with jax.default_device(device):
            yield
    finally:
        _displaced.reset(token)


def on_the_default_device() -> AbstractContextManager:
    """For a large batch. It undoes `on_the_cpu`."""
    return jax.default_device(_callers_choice()) if _displaced.get() and has_complex128() else nullcontext()


def take_gpu_memory_as_needed() -> None:
    """Left to itself, JAX reserves three quarters of a GPU for each process. The user's own settings win."""
    if not any(name in os.environ for name in MEMORY_SETTINGS):
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"


def leave_accelerators_alone() -> None:
    """For a process that only gives verdicts. It has no effect once JAX has started, or if the user has chosen."""
    asks_for_a_device = os.environ.get("JAXEVANS_BACKEND", "").strip().lower() in ("jax", "cuda")
    if not (has_started() or setting("platforms") or asks_for_a_device):
        jax.config.update("jax_platforms", "cpu")
