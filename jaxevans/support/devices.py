"""JAX's devices, and the size from which a batch is worth sending to an accelerator."""

import os
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax

from ..errors import InputError
from .internals import setting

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
