"""`jaxevans info --check`: known values and a timed scan, on the device that is in use."""

import time

import jax
import numpy as np

from ..evans.evans import Evans
from ..models import parallel_mhd
from ..subspaces.backends import NATIVE, choose_backend
from ..support.workers import default_platform
from ..zeros.newton import refine_zero
from ..zeros.regions import Semicircle

KNOWN_ZEROS = {0.1: 0.001444922736, 0.2: 0.001714409087}
"""Of parallel_mhd(0.6, 2), by xi. They come from a SciPy Evans function, and from collocation of the equations."""
TOLERANCE = 1e-6
SCAN_SHAPE = (32, 256)
REPEATS = 3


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
    values, seconds = _timed_scan(D, lam, xi)
    at_zeros, beside_zeros = values[: len(KNOWN_ZEROS), :2].T
    passed.append(_compare("the scan vanishes at those eigenvalues", abs(at_zeros / beside_zeros).max()))

    if default_platform() != "cpu":
        with jax.default_device(jax.devices("cpu")[0]):
            if choose_backend()[0] is NATIVE:
                on_cpu, cpu_seconds = _timed_scan(D, lam, xi)
                passed.append(_compare("the two scans agree", abs(on_cpu[:, 2:] / values[:, 2:] - 1).max()))
                print(f"  the accelerator runs at {cpu_seconds / seconds:.2g} times the speed of the CPU")
    print("All checks pass." if all(passed) else "A CHECK FAILED: do not trust results from this installation.")
    return all(passed)


def _compare(name: str, error: float) -> bool:
    passes = bool(error <= TOLERANCE)
    print(f"  {name}: error {error:.0e}, {'ok' if passes else 'FAILED'}", flush=True)
    return passes


def _timed_scan(D: Evans, lam: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, float]:
    """The values, and the best time once tables and programs are ready."""
    times = []
    for _ in range(1 + REPEATS):
        started = time.perf_counter()
        values = np.asarray(D(lam, xi))
        times.append(time.perf_counter() - started)
    best = min(times[1:])
    where = f"{choose_backend()[0].name} back end, {default_platform().upper()}"
    print(f"  {values.size:,} frequencies ({where}): {best / values.size * 1e6:.1f} microseconds each, ", end="")
    print(f"after {max(times[0] - best, 0):.1f} s of set-up", flush=True)
    return values, best
