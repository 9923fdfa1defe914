"""JAX's settings: those that our numerics need, and how the caller's reach a worker thread.

Also its devices, and the size from which a batch is worth sending to an accelerator.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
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


DEVICE_BATCH = 50_000
"""An accelerator first compiles for ten seconds or more. The extension evaluates this many frequencies in about one."""


PLATFORMS = ("cpu", "gpu", "cuda", "rocm")
"""Those that have complex numbers in double precision. A TPU and Apple's Metal do not."""


def default_platform() -> str:
    """The kind of device that JAX computes on just now, such as "cpu" or "gpu"."""
    device = setting("default_device")
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def has_complex128() -> bool:
    return default_platform() in PLATFORMS


def on_a_fit_device() -> AbstractContextManager:
    return nullcontext() if has_complex128() else on_the_cpu()


def default_devices() -> tuple[Any, ...]:
    """All of them, unless the caller has chosen one."""
    chosen = setting("default_device")
    return tuple(jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen])


def on_the_cpu() -> AbstractContextManager:
    """For small programs between steps in NumPy, which would only wait for an accelerator."""
    if default_platform() == "cpu":
        return nullcontext()
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return nullcontext()


def smallest_device_batch() -> int:
    """The number of frequencies from which a batch goes to an accelerator."""
    text = os.environ.get("JAXEVANS_DEVICE_BATCH", "").strip()
    try:
        size = float(text or DEVICE_BATCH)
        if size >= 1:
            return int(min(size, 1e18))
    except ValueError:
        pass
    raise InputError(f"JAXEVANS_DEVICE_BATCH must be a number of frequencies, such as 50000, not {text!r}.")
