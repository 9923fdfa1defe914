"""Where a batch runs: in the compiled extension on the CPU, in the CUDA kernels, or in their twin in JAX.

A GPU must first compile, which takes seconds for the kernels and up to minutes for the twin. So work goes there only
if the CPU would take longer than that. The times here are estimates from counts, and never come from a clock.
"""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from ..errors import InputError
from ..native import extension
from ..native.cuda.build import MAX_ORDER as MAX_CUDA_ORDER
from ..support import arguments
from ..support.progress import logger
from ..support.settings import has_accelerator
from ..support.workers import cores
from .crossings import Line
from .problem import End
from .values import SLAB, Request
from .xla.adaptive import ByDiffrax

BACKENDS = ("native", "jax", "cuda", "cuda_on_host")
SMALLEST_DEVICE_BATCH = 50_000
"""Below this, even kernels that are ready would save hardly any time."""
RICCATI_FACTOR = 6
"""On the CPU, Riccati steps take about this many times as long as a table."""
SLOPE_FACTOR = 3
"""Likewise a value with its slopes."""
TWIN_SECONDS = 100
"""XLA takes from ten seconds to a minute and a half to compile the twin for an H100."""
TWIN_CORES = 12
"""Once it is compiled, the twin on an H100 is about as fast as the extension on this many cores."""

_forced: ContextVar[str] = ContextVar("jaxevans_forced_backend", default="")


@contextmanager
def forced(name: str) -> Iterator[None]:
    """Inside it, JAXEVANS_BACKEND seems to have this value."""
    token = _forced.set(name)
    try:
        yield
    finally:
        _forced.reset(token)


def wanted() -> str:
    """The back end that the user has asked for, or "" to leave the choice to us."""
    chosen_device_batch()  # a mistake there is named on every machine, and not only beside a GPU
    name = _forced.get() or os.environ.get("JAXEVANS_BACKEND", "").strip().lower()
    if name:
        arguments.choice("JAXEVANS_BACKEND", name, BACKENDS)
    if name not in ("", "jax") and not extension.instruction_sets():
        raise InputError(
            f"JAXEVANS_BACKEND asks for the {name} back end, but {why_no_extension()}, or unset the variable."
        )
    return name


def why_no_extension() -> str:
    return f"the compiled extension {extension.why_missing()}. Install jaxevans again with GCC or Clang at hand"


def chosen_device_batch() -> int | None:
    """The size from which the user wants a batch to go to an accelerator, whatever the compiling costs."""
    text = os.environ.get("JAXEVANS_DEVICE_BATCH", "").strip()
    if not text:
        return None
    try:
        if float(text) >= 1:
            return int(min(float(text), 1e18))
    except ValueError:
        pass
    raise InputError(f"JAXEVANS_DEVICE_BATCH must be a number of frequencies, such as 50000, not {text!r}.")


def is_large(count: int) -> bool:
    return count >= (chosen_device_batch() or SMALLEST_DEVICE_BATCH)


def seconds_on_cpu(order: int, by_table: bool = True, core_count: int | None = None) -> float:
    """For one value, fitted to the scans in docs/performance.md. The cores do not share NumPy's part."""
    on_one_core = 2e-6 + 1.2e-8 * order**3
    return 5e-7 + on_one_core * (1 if by_table else RICCATI_FACTOR) / (core_count or cores())


def seconds_of_set_up(order: int, with_slopes: bool) -> float:
    """For NVRTC, for XLA, and for the comparison with the CPU."""
    return (5 + 0.5 * order) * (1.5 if with_slopes else 1)


# The extension, or the twin


def extension_serves(end: End) -> bool:
    if wanted() == "jax":
        return False
    if not extension.instruction_sets():
        _warn_of_missing_extension()
        return False
    return bool(end.order <= extension.kernels().MAX_ORDER)


@cache
def _warn_of_missing_extension() -> None:
    logger.warning(f"jaxevans: everything runs about ten times more slowly, because {why_no_extension()}.")


def largest_native_batch(line: Line, beside_accelerator: bool) -> float:
    """A larger one goes to the twin, unless the CUDA kernels take it."""
    end = line.problem.ends[0]
    if isinstance(line.crossings[0], ByDiffrax) or not extension_serves(end):
        return 0
    if wanted() or not beside_accelerator:
        return math.inf
    if chosen := chosen_device_batch():
        return chosen - 1
    by_table = line.tabulation is not None
    saved = seconds_on_cpu(end.order, by_table) - seconds_on_cpu(end.order, by_table, TWIN_CORES)
    return TWIN_SECONDS / saved if saved > 0 else math.inf


def slab_size(line: Line, count: int) -> int:
    """The frequencies of a huge batch that are in flight at once. A slab goes where the whole batch would."""
    largest = largest_native_batch(line, has_accelerator())
    return SLAB if count <= largest else max(SLAB, int(largest) + 1)


# The CUDA kernels


def cuda_covers(line: Line, request: Request) -> bool:
    """Whether they could serve the frequencies that go by a table. They are compared with the extension."""
    end = line.problem.ends[0]
    is_covered = line.tabulation is not None and request.may_tabulate and request.hops == 1
    return is_covered and end.order <= MAX_CUDA_ORDER and extension_serves(end)


def cuda_platform() -> str | None:
    """Where they would run for a plain call: see native/cuda/runtime.py. None if they are not to be tried."""
    name = wanted()
    if name == "cuda_on_host":
        return "cpu"
    return "cuda" if name == "cuda" or (not name and has_accelerator()) else None


def cuda_room(backend: str | None = None) -> int:
    """The bytes that one call of them may work in. On a GPU, that serves more threads than run at once."""
    return 20_000_000 if (wanted() if backend is None else backend) == "cuda_on_host" else 2_000_000_000


_spent_on_cpu: dict[tuple[int, ...], float] = defaultdict(float)
"""For each size of the kernels, the seconds of the large batches that the CPU has served in their place."""


def repays_cuda(line: Line, count: int, with_slopes: bool, is_last_offer: bool = True) -> bool:
    """Whether a plain batch goes to the kernels. If not, and this is its `last offer`, it counts as the CPU's work.

    They are set up once the CPU would otherwise have worked for longer than that takes, this batch included.
    """
    if wanted():
        return True
    if chosen_device_batch() or not is_large(count):
        return is_large(count)
    end = line.problem.ends[0]
    size = (end.order, end.rank, line.pencil.split, with_slopes)
    seconds = _spent_on_cpu[size] + count * seconds_on_cpu(end.order) * (SLOPE_FACTOR if with_slopes else 1)
    repays = seconds >= seconds_of_set_up(end.order, with_slopes)
    if repays or is_last_offer:
        _spent_on_cpu[size] = seconds
    return repays
