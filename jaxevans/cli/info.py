"""`jaxevans info`: what is installed, and where the work will run."""

import platform

import jax

from ..subspaces.backends import choose_backend
from ..subspaces.native import extension
from ..support.workers import cores
from ..version import __version__


def describe_installation() -> str:
    backend, reason = choose_backend()
    devices = jax.local_devices()
    lines = [
        f"jaxevans {__version__}, JAX {jax.__version__}, Python {platform.python_version()}",
        f"JAX devices: {len(devices)} x {devices[0].device_kind}",
        f"back end: {backend.name}, because {reason}",
        f"compiled extension: {_extension()}",
        "Calls under jax.jit or jax.vmap always run in JAX.",
    ]
    return "\n".join(lines)


def _extension() -> str:
    available = extension.instruction_sets()
    if not available:
        return extension.why_missing()
    in_use = f"{extension.instruction_set()}, {extension.kernels().LANES} frequencies at a time on {cores()} core(s)"
    return f"{in_use} (this processor runs: {', '.join(available)})"
