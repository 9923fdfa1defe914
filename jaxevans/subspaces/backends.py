"""Which back end serves a batch: the compiled extension on the CPU, or its twin in JAX on JAX's default device.

The extension serves wherever it can, except for a large batch on a machine with an accelerator.
"""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ..errors import InputError
from ..native import extension
from ..support import arguments
from ..support.settings import default_platform, has_complex128, smallest_device_batch
from .bases import Basis
from .crossings import Line, Tabulated
from .native import evaluation as native
from .problem import End
from .values import SLAB, Lam, Request, Values, Xi
from .xla import evaluation as xla
from .xla.adaptive import ByDiffrax


class Backend(NamedTuple):
    name: str
    evaluate: Callable[[Line, Tabulated, Lam, Xi, Request], Values]
    basis: Callable[[End, Lam, Xi, int], Basis]
    step_cost: float
    """One Riccati step takes as long as this many crossings of a tabulated segment. Measured on a CPU."""
    build_cost: float
    """Likewise, building the table of one segment."""


NATIVE = Backend("native", native.evaluate, native.basis, step_cost=40, build_cost=12_000)
JAX = Backend("jax", xla.evaluate, xla.basis, step_cost=120, build_cost=1500)


_forced: ContextVar[str] = ContextVar("jaxevans_forced_backend", default="")


@contextmanager
def forced(name: str) -> Iterator[None]:
    """Inside it, this back end serves plain batches of every size."""
    token = _forced.set(name)
    try:
        yield
    finally:
        _forced.reset(token)


def placement() -> tuple[float, str]:
    """The largest batch that the extension serves, and the reason for it."""
    wanted = _forced.get() or os.environ.get("JAXEVANS_BACKEND", "").strip().lower()
    if wanted:
        arguments.choice("JAXEVANS_BACKEND", wanted, ("native", "jax"))
    if wanted == "jax":
        return 0, "JAXEVANS_BACKEND asks for it"
    if not extension.instruction_sets():
        missing = f"the compiled extension {extension.why_missing()}. Install jaxevans again with GCC or Clang at hand"
        if wanted:
            raise InputError(f"JAXEVANS_BACKEND asks for the native back end, but {missing}, or unset the variable.")
        return 0, missing
    if wanted:
        return math.inf, "JAXEVANS_BACKEND asks for it"
    if not has_complex128():
        return math.inf, f"JAX's default device is a {default_platform().upper()}, which has no complex128"
    if default_platform() != "cpu":
        return smallest_device_batch() - 1, f"JAX's default device is a {default_platform().upper()}"
    return math.inf, "the compiled extension is installed, and JAX's default device is a CPU"


def slab_size() -> int:
    """The frequencies of a huge batch that are in flight at once. A slab goes where the whole batch would."""
    largest, _ = placement()
    return SLAB if largest == math.inf else max(SLAB, int(largest) + 1)


def largest_native_batch(end: End) -> float:
    largest, _ = placement()
    return 0 if largest and end.order > extension.kernels().MAX_ORDER else largest


def largest_native_batch_of(line: Line) -> float:
    return 0 if isinstance(line.crossings[0], ByDiffrax) else largest_native_batch(line.problem.ends[0])


def backend_for(end: End, count: int) -> Backend:
    return NATIVE if count <= largest_native_batch(end) else JAX
