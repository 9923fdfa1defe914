"""`jaxevans info`: what is installed, and where the work will run.

With --check it also computes known values and times a scan, on the device that is in use.
"""

import math
import platform
import time
from typing import NamedTuple

import jax
import numpy as np

from ..evans.evans import Evans
from ..models import parallel_mhd
from ..native import extension
from ..subspaces.backends import forced, placement
from ..support.settings import default_platform, has_complex128, smallest_device_batch
from ..support.workers import thread_limit
from ..version import __version__
from ..zeros.newton import refine_zero
from ..zeros.regions import Semicircle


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


KNOWN_ZEROS = {0.1: 0.001444922736, 0.2: 0.001714409087}
"""Of parallel_mhd(0.6, 2), by xi. They come from a SciPy Evans function, and from collocation of the equations."""
TOLERANCE = 1e-6
SCAN_SHAPE = (32, 256)
REPEATS = 3
DEVICE_COPIES = 2
"""An accelerator is timed on this many scans at once, which fill its largest chunk."""


def check_installation() -> bool:
    """Print each check as it ends. True if all of them pass."""
    D = Evans(parallel_mhd(0.6, 2.0), rtol=TOLERANCE / 10, method="tabulated")
    print("\nThe MHD shock parallel_mhd(0.6, 2):", flush=True)
    passed = [
        _compare(f"eigenvalue at xi = {xi}", abs(refine_zero(D, 1.1 * zero, xi).zero / zero - 1))
        for xi, zero in KNOWN_ZEROS.items()
    ]

    # The scan holds the known eigenvalues too, so its own program is checked.
    lam = np.tile(Semicircle(1).boundary(SCAN_SHAPE[1]), (SCAN_SHAPE[0], 1))
    xi = np.linspace(0.01, 1, SCAN_SHAPE[0])[:, None]
    for row, (wave, zero) in enumerate(KNOWN_ZEROS.items()):
        xi[row] = wave
        lam[row, :2] = zero, 2 * zero
    values, _ = _timed_scan(D, lam, xi)
    at_zeros, beside_zeros = values[: len(KNOWN_ZEROS), :2].T
    passed.append(_compare("the scan vanishes at those eigenvalues", abs(at_zeros / beside_zeros).max()))

    if default_platform() == "cpu" or not has_complex128():
        print("  JAX has no accelerator that we can use, so batches of every size stay on the CPU")
    elif 0 < placement()[0] < math.inf:
        passed.append(_race(D, lam, xi))
    print("All checks pass." if all(passed) else "A CHECK FAILED: do not trust results from this installation.")
    return all(passed)


def _compare(name: str, error: float) -> bool:
    passes = bool(error <= TOLERANCE)
    print(f"  {name}: error {error:.0e}, {'ok' if passes else 'FAILED'}", flush=True)
    return passes


class Timing(NamedTuple):
    """In seconds."""

    set_up: float
    each: float
    """For one frequency, once tables and programs are ready."""


def _race(D: Evans, lam: np.ndarray, xi: np.ndarray) -> bool:
    """Time a scan on the accelerator and on the extension, and say from which size the accelerator wins."""
    with forced("native"):
        on_host, host = _timed_scan(D, lam, xi)
    with forced("jax"):
        on_device, device = _timed_scan(D, np.tile(lam, DEVICE_COPIES), xi)
    print(f"  {break_even(host, device)}")
    return _compare("the two scans agree", abs(on_host[:, 2:] / on_device[:, 2 : lam.shape[1]] - 1).max())


def break_even(host: Timing, device: Timing) -> str:
    if device.each >= host.each:
        return "the accelerator is slower at every size: set JAXEVANS_BACKEND=native"
    size = float(f"{max((device.set_up - host.set_up) / (host.each - device.each), 1):.2g}")
    return (
        f"the accelerator wins from {size:,.0f} frequencies, its set-up included. For that rule, set "
        f"JAXEVANS_DEVICE_BATCH={size:.0f}; it is {smallest_device_batch()} now"
    )


def _timed_scan(D: Evans, lam: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, Timing]:
    times = []
    for _ in range(1 + REPEATS):
        started = time.perf_counter()
        values = np.asarray(D(lam, xi))
        times.append(time.perf_counter() - started)
    best = min(times[1:])
    timing = Timing(max(times[0] - best, 0), best / values.size)
    where = "native back end, CPU" if values.size <= placement()[0] else f"jax back end, {default_platform().upper()}"
    print(f"  {values.size:,} frequencies ({where}): {timing.each * 1e6:.1f} microseconds each, ", end="")
    print(f"after {timing.set_up:.1f} s of set-up", flush=True)
    return values, timing
