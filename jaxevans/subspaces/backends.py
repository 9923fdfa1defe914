"""Which back end serves a batch.

Plain numbers on a CPU go to the compiled extension. Anything traced, or on an accelerator, goes to JAX. The exception
is a first derivative outside `jit` and `vmap`, whose numbers are known: the extension has an adjoint for that.
"""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..support import arguments
from ..support.tracing import detach, is_abstract, is_differentiated_once, is_traced, numbers
from ..support.workers import default_platform
from .bases import Basis
from .crossings import Crossing
from .native import evaluation as native
from .native import extension
from .problem import End, Problem
from .values import Lam, Request, Values, Xi
from .xla import evaluation as xla
from .xla.adaptive import ByDiffrax

FEW = 64
"""The extension's gradient in A takes a few megabytes for each frequency, so it serves at most this many."""


class Backend(NamedTuple):
    name: str
    evaluate: Callable[[Problem, tuple[Crossing, ...], Lam, Xi, Request], Values]
    basis: Callable[[End, Lam, Xi, int], Basis]
    riccati_cost: float
    """Riccati steps for one frequency take as long as this many crossings of a tabulated segment. Measured on a CPU."""
    build_cost: float
    """Likewise, building the table of one segment."""


NATIVE = Backend("native", native.evaluate, native.basis, riccati_cost=350, build_cost=8000)
JAX = Backend("jax", xla.evaluate, xla.basis, riccati_cost=1500, build_cost=1500)


def choose_backend() -> tuple[Backend, str]:
    """The back end for plain numbers, and the reason for it."""
    forced = os.environ.get("JAXEVANS_BACKEND", "").strip().lower()
    if forced:
        arguments.choice("JAXEVANS_BACKEND", forced, ("native", "jax"))
    if forced == "jax":
        return JAX, "JAXEVANS_BACKEND asks for it"
    if not extension.instruction_sets():
        missing = f"the compiled extension {extension.why_missing()}. Install jaxevans again with GCC or Clang at hand"
        if forced:
            raise InputError(f"JAXEVANS_BACKEND asks for the native back end, but {missing}, or unset the variable.")
        return JAX, missing
    if forced:
        return NATIVE, "JAXEVANS_BACKEND asks for it"
    if default_platform() != "cpu":
        return JAX, f"JAX's default device is a {default_platform().upper()}"
    return NATIVE, "the compiled extension is installed, and JAX's default device is a CPU"


def backend_for(end: End) -> Backend:
    backend, _ = choose_backend()
    return JAX if backend is NATIVE and end.order > extension.kernels().MAX_ORDER else backend


def evaluate(problem: Problem, crossings: tuple[Crossing, ...], lam: Lam, xi: Xi, request: Request) -> Values:
    """The determinant at a batch that is not empty. Any input may be traced, but the slope has no derivative."""
    backend = JAX if isinstance(crossings[0], ByDiffrax) else backend_for(problem.ends[0])
    if not is_traced(problem, crossings, lam, xi):
        return backend.evaluate(problem, crossings, lam, xi, request)
    if is_abstract(problem, crossings, lam, xi):
        return JAX.evaluate(problem, crossings, lam, xi, request)
    if backend is NATIVE and request.local and len(lam) <= FEW:
        return native.evaluate_with_derivative(problem, crossings, lam, xi, request)
    in_lam_alone = is_differentiated_once(lam) and not is_traced(problem, crossings, xi)
    if not in_lam_alone and not request.slope:
        return JAX.evaluate(problem, crossings, lam, xi, request)
    plain = backend.evaluate(*detach((problem, crossings)), numbers(lam), numbers(xi), request._replace(slope=True))
    if in_lam_alone:
        return plain._replace(mantissa=plain.mantissa + plain.slope * (lam - numbers(lam)))
    values = JAX.evaluate(problem, crossings, lam, xi, request._replace(slope=False))
    factor = np.exp(plain.exponent - numbers(values.exponent))
    return values._replace(slope=plain.slope * factor, size=plain.size * abs(factor))
