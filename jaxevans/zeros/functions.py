"""Any callable as an `Analytic`, so that every tool here also takes a user's own function."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..errors import InputError, JaxEvansError
from ..evans.analytic import LARGEST_NUMBER, Analytic
from ..evans.determinant import Determinant
from ..subspaces.values import PLAIN, Request, Status, Values, plain_values
from ..support.no_derivative import has_met_a_tracer
from ..support.tracing import Numbers, array_module, detach, eagerly, is_abstract, is_traced, padded, padded_size
from ..support.user_errors import explained

PADDING = 64
"""Batches are padded to a power of two, at least this, since eager JAX compiles for every new shape."""


class _Callable(Analytic):
    rtol = 1e-14
    largest_frequency = LARGEST_NUMBER

    def __init__(self, function: Callable[..., Any], plain: bool = False) -> None:
        self.function = function
        self.plain = plain
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            parameters = []
        second = parameters[1] if len(parameters) > 1 else None
        positional = second and second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
        self.transverse = int(bool(second and positional and (second.name == "xi" or second.default is second.empty)))

    @property
    def inputs(self) -> Any:
        return () if self.plain else self._call(np.ones(PADDING, complex), np.zeros((PADDING, self.transverse)))

    def detached(self) -> Analytic:
        return _Callable(self.function, plain=True)

    def frozen(self) -> Analytic:
        return self

    def _call(self, lam: Numbers, xi: Numbers) -> Numbers:
        with np.errstate(all="ignore"):
            arrays = (lam, xi[:, 0]) if self.transverse else (lam,)
            try:
                value = self.function(*arrays)
            except (TypeError, ValueError) as error:
                if is_traced(arrays) or isinstance(error, JaxEvansError):
                    raise
                value = np.array([self._call_one(*own) for own in zip(*(array.tolist() for array in arrays))])
        if np.shape(value) not in ((), lam.shape):
            raise InputError(f"the function must return one value for each lam, not shape {np.shape(value)}.")
        return value + 0 * lam

    def _call_one(self, *frequency: complex) -> complex:
        """For a function of single numbers, such as one written with cmath."""
        try:
            return complex(self.function(*frequency))
        except ArithmeticError:
            return complex(np.nan)
        except (TypeError, ValueError) as error:
            raise explained(error, "the function", self.function) from error

    def must_be_analytic(self, lam: np.ndarray, xi: np.ndarray) -> np.ndarray:
        return np.asarray(self.evaluate(lam, np.tile(xi, (len(lam), 1))).mantissa)[:, None]

    def _with_slope(self, lam: Numbers, xi: Numbers) -> tuple[Numbers, Numbers]:
        try:
            return jax.jvp(lambda lam: self._call(lam, xi), (lam,), (np.ones(lam.shape, complex),))
        except (jax.errors.JAXTypeError, TypeError):
            # It is not written in JAX. Cauchy's formula on four points is of fourth order.
            step = 1e-4 * np.maximum(abs(lam), 1e-3)
            return self._call(lam, xi), sum(self._call(lam + step * u, xi) / u for u in (1, 1j, -1, -1j)) / (4 * step)

    def evaluate(self, lam: Numbers, xi: Numbers, request: Request = PLAIN) -> Values:
        count = len(lam)
        if not is_abstract(lam, xi):
            index = padded(count, padded_size(count, PADDING)).ravel()
            lam = lam[index]
            xi = xi[index]
        parts = self._with_slope(lam, xi) if request.slope else (self._call(lam, xi),) * 2
        parts = detach(parts) if self.plain else parts
        xp = array_module(parts)
        value, slope = (xp.asarray(part)[:count] for part in parts)
        return plain_values(value, slope, np.zeros(count), xp.where(xp.isfinite(value), 0, int(Status.NOT_FINITE)))


def as_analytic(function: Any) -> Analytic:
    if isinstance(function, Determinant):
        analytic = function.core
    elif callable(function):
        analytic = _Callable(function)
    else:
        raise InputError(
            f"expected an Evans, a Lopatinski, a LinearEvans or an analytic function, not {type(function).__name__}. "
            "For a shock, pass je.Evans(shock)."
        )
    analytic.require_analytic()
    return analytic


def traced_inputs(analytic: Analytic) -> Any:
    """Its inputs if any of them is traced, and otherwise nothing.

    A user's own function shows them only when it is called. That is first tried outside any trace, since inside `jit`
    even a function of constants would seem traced.
    """
    try:
        with eagerly():
            inputs = analytic.inputs
    except Exception as error:
        # Any other error may be due to the lam that was tried. If it is not, it will come again.
        inputs = analytic.inputs if has_met_a_tracer(error) else ()
    return inputs if is_traced(inputs) else ()
