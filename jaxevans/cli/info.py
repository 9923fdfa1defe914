"""`jaxevans info`: what is installed, and where the work will run.

With --check it also computes known values and times a scan, on the CPU and by the CUDA kernels.
"""

import platform
import time
from typing import NamedTuple

import jax
import numpy as np

from ..evans.evans import Evans
from ..models import burgers, parallel_mhd
from ..native import extension
from ..native.cuda import runtime
from ..native.cuda.libraries import Unavailable
from ..subspaces import placement
from ..subspaces.cuda import trust
from ..support.settings import default_platform, has_accelerator, has_complex128
from ..support.workers import thread_limit
from ..version import __version__
from ..zeros.newton import refine_zero
from ..zeros.regions import Semicircle


class Kernels(NamedTuple):
    """What a trial of the CUDA kernels has shown."""

    are_used: bool
    text: str
    """What they run on, or why they are not used."""


def describe_installation() -> str:
    devices = jax.local_devices()
    kernels = _cuda_kernels()
    on_kernels = f"{kernels.text}; they agree with the CPU" if kernels.are_used else f"not used, because {kernels.text}"
    lines = [
        f"jaxevans {__version__}, JAX {jax.__version__}, Python {platform.python_version()}",
        f"JAX devices: {len(devices)} x {devices[0].device_kind}",
        f"back end: {_back_end(has_kernels=kernels.are_used)}",
        "threads: {}, set by {}".format(*thread_limit()),
        f"compiled extension: {_extension()}",
        f"CUDA kernels: {on_kernels}",
    ]
    return "\n".join(lines)


def _back_end(has_kernels: bool) -> str:
    device = f"JAX's default device is a {default_platform().upper()}"
    wanted = placement.wanted()
    if wanted.startswith("cuda") and not has_kernels:
        return f"native, because JAXEVANS_BACKEND asks for {wanted}, whose kernels cannot serve"
    if wanted:
        return f"{wanted}, because JAXEVANS_BACKEND asks for it"
    if not extension.instruction_sets():
        return f"jax, because {placement.why_no_extension()}"
    if not has_complex128():
        return f"native, because {device}, which has no complex128"
    if not has_accelerator():
        return f"native, because the compiled extension is installed, and {device}"
    if size := placement.chosen_device_batch():
        return f"native below {size:,} frequencies and the GPU from there on, because of JAXEVANS_DEVICE_BATCH"
    smallest = placement.SMALLEST_DEVICE_BATCH
    return (
        f"native below {smallest:,} frequencies, and the GPU for more once they repay its compiling, because {device}"
    )


def _extension() -> str:
    available = extension.instruction_sets()
    if not available:
        return extension.why_missing()
    in_use = f"{extension.instruction_set()}, {extension.kernels().LANES} frequencies at a time"
    return f"{in_use} (this processor runs: {', '.join(available)})"


def _kernels_backend() -> str:
    return placement.wanted() or "cuda"


def _cuda_kernels() -> Kernels:
    """Where they are to be used, the smallest are compiled, launched and compared with the CPU."""
    if placement.wanted() in ("native", "jax"):
        return Kernels(False, "JAXEVANS_BACKEND asks for another back end")
    if not extension.instruction_sets():
        return Kernels(False, f"the compiled extension {extension.why_missing()}")
    where = placement.cuda_platform()
    try:
        description = runtime.describe(where or "cuda")
    except Unavailable as error:
        return Kernels(False, str(error))
    if where is None:
        return Kernels(False, "JAX's default device is not a GPU")
    with placement.forced(_kernels_backend()):
        Evans(burgers(dim=2), method="tabulated")(0.5, 0.5)
    return Kernels(False, trust.failures[-1]) if trust.failures else Kernels(True, description)


KNOWN_ZEROS = {0.1: 0.001444922736, 0.2: 0.001714409087}
"""Of parallel_mhd(0.6, 2), by xi. They come from a SciPy Evans function, and from collocation of the equations."""
CHECK_TOLERANCE = 1e-6
"""The relative error up to which a check passes."""
SCAN_SHAPE = (32, 256)
"""The numbers of xi and of lam in the scan that is timed."""
REPEATS = 3
"""The scan is timed this often after its first run, and the best time counts."""
GPU_COPIES = 32
"""A GPU is timed on this many scans at once, which fill a chunk."""


def check_installation() -> bool:
    """Print each check as it ends. True if all of them pass."""
    D = Evans(parallel_mhd(0.6, 2.0), rtol=CHECK_TOLERANCE / 10, method="tabulated")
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
    has_extension = placement.wanted() != "jax" and bool(extension.instruction_sets())
    values, timing = _timed_scan(D, lam, xi, "native" if has_extension else "jax")
    at_zeros, beside_zeros = values[: len(KNOWN_ZEROS), :2].T
    passed.append(_compare("the scan vanishes at those eigenvalues", abs(at_zeros / beside_zeros).max()))

    if has_extension and placement.cuda_platform():
        passed.append(_race(D, lam, xi, values, timing))
    elif not has_accelerator():
        print("  JAX has no accelerator that we can use, so batches of every size stay on the CPU")
    if not all(passed):
        print("A CHECK FAILED: do not trust results from this installation.")
    else:
        print("The values are right, but THE CUDA KERNELS CANNOT SERVE." if trust.failures else "All checks pass.")
    return all(passed) and not trust.failures


def _compare(name: str, error: float) -> bool:
    passes = bool(error <= CHECK_TOLERANCE)
    print(f"  {name}: error {error:.0e}, {'ok' if passes else 'FAILED'}", flush=True)
    return passes


class Timing(NamedTuple):
    """In seconds."""

    set_up: float
    each: float
    """For one frequency, once tables and programs are ready."""


def _race(D: Evans, lam: np.ndarray, xi: np.ndarray, on_cpu: np.ndarray, host: Timing) -> bool:
    """Time the scan by the CUDA kernels too, and say from which size they win."""
    copies = GPU_COPIES if placement.cuda_platform() == "cuda" else 1
    with placement.forced(_kernels_backend()):
        started = time.perf_counter()
        D(lam[:, :1], xi)
        compiling = time.perf_counter() - started
    if trust.failures:
        print(f"  the CUDA kernels are not used, because {trust.failures[-1]}")
        return True
    by_kernels, device = _timed_scan(D, np.tile(lam, copies), xi, _kernels_backend(), compiling)
    print(f"  {break_even(host, device)}")
    return _compare("the two scans agree", abs(on_cpu[:, 2:] / by_kernels[:, 2 : lam.shape[1]] - 1).max())


def break_even(host: Timing, device: Timing) -> str:
    if device.each >= host.each:
        return "the CUDA kernels are slower at every size: set JAXEVANS_BACKEND=native"
    size = float(f"{max((device.set_up - host.set_up) / (host.each - device.each), 1):.2g}")
    return (
        f"the CUDA kernels win from {size:,.0f} frequencies, their set-up included. For that rule, set "
        f"JAXEVANS_DEVICE_BATCH={size:.0f}"
    )


def _timed_scan(
    D: Evans, lam: np.ndarray, xi: np.ndarray, backend: str, earlier_set_up: float = 0.0
) -> tuple[np.ndarray, Timing]:
    times = []
    with placement.forced(backend):
        for _ in range(1 + REPEATS):
            started = time.perf_counter()
            values = np.asarray(D(lam, xi))
            times.append(time.perf_counter() - started)
    best = min(times[1:])
    timing = Timing(earlier_set_up + max(times[0] - best, 0), best / values.size)
    print(f"  {values.size:,} frequencies ({backend} back end): {timing.each * 1e6:.2g} microseconds each, ", end="")
    print(f"after {timing.set_up:.1f} s of set-up", flush=True)
    return values, timing
