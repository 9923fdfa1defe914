"""`jaxevans info`: what is installed, and where the work will run."""

import math
import platform

import jax

from ..subspaces.backends import placement
from ..subspaces.native import extension
from ..support.workers import thread_limit
from ..version import __version__


def describe_installation() -> str:
    largest, reason = placement()
    devices = jax.local_devices()
    lines = [
        f"jaxevans {__version__}, JAX {jax.__version__}, Python {platform.python_version()}",
        f"JAX devices: {len(devices)} x {devices[0].device_kind}",
        f"back end: {_back_end(largest)}, because {reason}",
        "threads: {}, set by {}".format(*thread_limit()),
        f"compiled extension: {_extension()}",
    ]
    return "\n".join(lines)


def _back_end(largest_native_batch: float) -> str:
    if largest_native_batch in (0, math.inf):
        return "native" if largest_native_batch else "jax"
    return f"native below {largest_native_batch + 1:,} frequencies, and jax from there on and under jax.jit"


def _extension() -> str:
    available = extension.instruction_sets()
    if not available:
        return extension.why_missing()
    in_use = f"{extension.instruction_set()}, {extension.kernels().LANES} frequencies at a time"
    return f"{in_use} (this processor runs: {', '.join(available)})"
