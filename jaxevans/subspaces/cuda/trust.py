"""No kernel serves before its first launch has been compared with the CPU.

Kernels that differ, or that cannot be compiled, loaded or launched, are set aside with one warning.
"""

import threading
from functools import partial

import jax
import numpy as np

from ...native.cuda import runtime
from ...native.cuda.libraries import Unavailable
from ...native.cuda.runtime import Pipeline
from ...support.progress import logger
from ...support.settings import devices_of
from ...support.tracing import eagerly
from ..crossings import ByTables, Line
from ..native import evaluation as native
from ..values import Lam, Request, Status, WithSlopes, Xi
from . import program
from .preparation import scan_of

SHARE_OF_RTOL = 0.1
"""The back ends sum the same table, so they differ by its rounding error. That is far below this share of rtol."""
LEAST_TOLERANCE = 1e-9
RUN = 20
"""The trial has two runs of xi that are this long, and then as many frequencies that each have their own."""
LEFT_OF_THE_AXIS = 8
FEWEST_COMPARED = 8
BORDERLINE = 3
"""Of its frequencies, this many may fail on one back end alone, as those beside a branch point can."""

_lock = threading.RLock()
_is_trusted: dict[tuple[Pipeline, str], bool] = {}
failures: list[str] = []
"""Why kernels have been set aside in this process."""


def is_trusted(line: Line, tables: tuple[ByTables, ...], derivatives: int, platform: str) -> bool:
    """The first time for each size, this compiles the kernels and tries them on these tables."""
    key = (Pipeline(scan_of(line, tables).sizes, derivatives > 0), platform)
    with _lock:
        if key not in _is_trusted:
            try:
                runtime.load(*key)
                if not _passes_trial(line, tables, derivatives > 0, platform):
                    return False
                _is_trusted[key] = True
            except (Unavailable, jax.errors.JaxRuntimeError) as error:
                set_aside(*key, error)
        return _is_trusted[key]


def set_aside(pipeline: Pipeline, platform: str, error: Exception) -> None:
    reason = str(error) if isinstance(error, Unavailable) else f"a launch failed ({str(error).splitlines()[0]})"
    with _lock:
        _is_trusted[pipeline, platform] = False
        if not failures:
            logger.warning(f"jaxevans: the CUDA kernels are not used, because {reason}. The other back ends serve.")
        if reason not in failures:
            failures.append(reason)


def _trial_frequencies(table: ByTables) -> tuple[Lam, Xi]:
    """Spread over the table's box, right of the imaginary axis and just left of it."""
    random = np.random.default_rng(0)
    count = 3 * RUN
    angles = random.uniform(-np.pi / 2, np.pi / 2, count)
    angles[:LEFT_OF_THE_AXIS] = np.sign(angles[:LEFT_OF_THE_AXIS]) * (np.pi / 2 + 1e-4)
    lam = table.radii[0] * random.uniform(0.05, 1, count) * np.exp(1j * angles)
    along_directions = table.radii[1:] * random.uniform(-1, 1, (2 + RUN, len(table.radii) - 1))
    return lam, along_directions.repeat([RUN, RUN, *[1] * RUN], 0) @ table.directions.T


def _passes_trial(line: Line, tables: tuple[ByTables, ...], with_slopes: bool, platform: str) -> bool:
    """False if too few of the frequencies have a value to tell. A difference raises."""
    lam, xi = _trial_frequencies(tables[0])
    in_xi = with_slopes and xi.shape[1] > 0
    request = Request(slope=with_slopes, sensitive=False, projected=(False, True))
    derivatives = with_slopes + in_xi * xi.shape[1]
    # So little room makes several slabs, of which the last is not full.
    compute = jax.jit(partial(program.traced, request=request, derivatives=derivatives, room_bytes=1))
    with eagerly():
        expected = native.with_slopes(line, tables, lam, xi, request, in_xi)
        found = jax.device_get(compute(*jax.device_put((scan_of(line, tables), lam, xi), devices_of(platform)[0])))

    sizes = f"N = {line.problem.ends[0].order}"
    if (found.values.status != expected.values.status).sum() > BORDERLINE:
        raise Unavailable(f"for {sizes} they fail at other frequencies than the CPU does")
    has_value = (found.values.status == Status.OK) & (expected.values.status == Status.OK)
    difference = _differences(found, expected, tables[0].radii)[has_value].max(initial=0)
    if not difference <= max(SHARE_OF_RTOL * float(line.problem.rtol), LEAST_TOLERANCE):
        raise Unavailable(f"for {sizes} they differ from the CPU by {difference:.0e}")
    return bool(has_value.sum() >= FEWEST_COMPARED)


def _differences(found: WithSlopes, expected: WithSlopes, radii: np.ndarray) -> np.ndarray:
    """Relative to the size of D without cancellation. A slope counts by the change that it makes across the box."""

    def numbers(own: WithSlopes) -> np.ndarray:
        return np.column_stack([own.values.mantissa, radii[0] * own.values.slope, radii[-1] * own.in_xi])

    with np.errstate(all="ignore"):
        in_same_unit = numbers(found) * np.exp(found.values.exponent - expected.values.exponent)[:, None]
        scale = np.maximum(expected.values.size, abs(numbers(expected)).max(1))
        return abs(in_same_unit - numbers(expected)).max(1) / scale
