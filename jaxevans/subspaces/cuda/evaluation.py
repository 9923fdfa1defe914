"""Plain numbers through the CUDA kernels. A compiled program serves any batch, a chunk at a time on each GPU."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from ...native.cuda.runtime import Pipeline
from ...support.progress import report
from ...support.settings import default_devices, devices_of
from ..crossings import ByTables, Line
from ..placement import cuda_room
from ..values import Lam, Request, WithSlopes, Xi
from ..xla.evaluation import kept_on
from . import program, trust
from .arrays import Scan
from .preparation import scan_of

CHUNKS = {"cuda": (2**12, 2**18), "cpu": (2**10, 2**10)}
"""For a small batch, and for any other. Frequencies that fill a chunk up cost the kernels nothing, but are copied."""

Result = TypeVar("Result")


def evaluate(
    line: Line, tables: tuple[ByTables, ...], lam: Lam, xi: Xi, request: Request, derivatives: int, platform: str
) -> WithSlopes | None:
    """None if the kernels cannot serve."""
    compute = partial(_chunk, request=request, derivatives=derivatives, room_bytes=cuda_room())
    return in_chunks(compute, line, tables, lam, xi, derivatives, platform)


_chunk = jax.jit(program.traced, static_argnames=("request", "derivatives", "room_bytes"))


def in_chunks(
    compute: Callable[[Scan, Lam, Xi], Result],
    line: Line,
    tables: tuple[ByTables, ...],
    lam: Lam,
    xi: Xi,
    derivatives: int,
    platform: str,
) -> Result | None:
    """A compiled function that launches the kernels, for a whole batch. None if they cannot serve."""
    if not trust.is_trusted(line, tables, derivatives, platform):
        return None
    scan = scan_of(line, tables)
    devices = _devices(platform)
    small, large = CHUNKS[platform]
    size = small if len(lam) <= small else large
    started: list[tuple[Result, int]] = []
    whole = None

    def finish_oldest() -> None:
        nonlocal whole
        result, first = started.pop(0)
        if whole is None:
            whole = jax.tree.map(lambda part: np.empty((len(lam), *part.shape[1:]), part.dtype), result)
        for array, part in zip(jax.tree.leaves(whole), jax.tree.leaves(jax.device_get(result))):
            array[first : first + size] = part[: len(lam) - first]

    try:
        for number, first in enumerate(range(0, len(lam), size)):
            device = devices[number % len(devices)]
            count = min(size, len(lam) - first)
            report(f"the CUDA kernels take frequencies {first + 1:,} to {first + count:,} of {len(lam):,}")
            own_lam = lam[first : first + count]
            own_xi = xi[first : first + count]
            if count < size:
                own_lam = np.pad(own_lam, (0, size - count), constant_values=np.nan)
                own_xi = np.pad(own_xi, ((0, size - count), (0, 0)))
            started.append((compute(kept_on(scan, (device,)), *jax.device_put((own_lam, own_xi), device)), first))
            # Each device has a further chunk to go on with while a result is fetched.
            if len(started) > len(devices):
                finish_oldest()
        while started:
            finish_oldest()
    except jax.errors.JaxRuntimeError as error:
        trust.set_aside(Pipeline(scan.sizes, derivatives > 0), platform, error)
        return None
    return whole


def _devices(platform: str) -> tuple[Any, ...]:
    """The caller's choice among those of the platform, or else all of them."""
    available = devices_of(platform)
    return tuple(device for device in default_devices() if device in available) or available
