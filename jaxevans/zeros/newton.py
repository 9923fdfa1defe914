"""`refine_zero`: Newton's method, lam <- lam - D / D'. By the implicit function theorem, a parameter p moves a zero at

    d lam / dp = -D_p / D_lam.

That is also the derivative of one last Newton step from the zero, so only that step is differentiated.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..errors import ConvergenceError, FrequencyError
from ..evans.analytic import Analytic, describe
from ..subspaces.values import Lam, Request, Status, Values, Xi
from ..support.internals import varying_alike
from ..support.progress import long_work
from ..support.tracing import (
    Numbers,
    array_module,
    change_of,
    eagerly,
    first_order_only,
    frozen,
    is_abstract,
    is_traced,
    numbers,
)
from .functions import as_analytic

NEWTON = Request(slope=True, local=True)
MAX_STEPS = 60
RETREATS = 8
"""A step that leaves the domain of D is halved at most this often."""
ROUNDING = 4e-15
"""Relative to |lam|. No step can be trusted below a few units in the last place."""
VAGUE = 1e-2
CANCELLED = 0.05
"""At a zero, a determinant is less than this part of its size without cancellation."""
WANDER = 30
"""An iterate this many times the size of the guess, or of the natural scale, has lost its way."""
SIMPLE = 0.01
"""A zero counts as simple if its error is less than this share of the way to the next one."""


class Zero(NamedTuple):
    """The result of `refine_zero`. Both parts have the shape of the guess.

    Attributes:
        zero: the complex zero.
        error: an estimate of its absolute error.

    Example:
        >>> import jaxevans as je
        >>> zero, error = je.refine_zero(lambda lam: lam**2 - 2, 1.0)
        >>> print(f"{zero.real:.10f}")
        1.4142135624
    """

    zero: Numbers
    error: Numbers


class Found(NamedTuple):
    zero: complex
    multiplicity: int
    error: float


def newton_step(analytic: Analytic, lam: Lam, values: Values) -> tuple[Numbers, Numbers]:
    """D / D', and the distance within which the error of D hides a zero."""
    xp = array_module(values)
    with np.errstate(all="ignore"):
        hidden = analytic.rtol * values.size / abs(values.slope) + ROUNDING * xp.maximum(
            abs(lam), 1e-3 * analytic.scale
        )
        step = xp.where(values.mantissa == 0, 0, values.mantissa / values.slope)
    # A function that is lost in its own error over a wide area has not shown a zero.
    is_sharp = hidden < VAGUE * xp.maximum(abs(lam), analytic.scale)
    # At a branch point the step vanishes too, because the slope grows without bound.
    has_cancelled = (values.size == 0) | (abs(values.mantissa) <= CANCELLED * values.size)
    return step, xp.where(is_sharp & has_cancelled, hidden, 0.0)


def _has_stalled(values: Values, step: Numbers, previous: Numbers, reach: Numbers) -> Numbers:
    """A function that gives no estimate of its error has converged when tiny steps stop shrinking."""
    return (values.size == 0) & (abs(step) < 1e-9 * reach) & (abs(step) >= previous)


def converge(analytic: Analytic, guess: np.ndarray, xi: np.ndarray, steps: int = MAX_STEPS) -> Zero:
    """Newton's method on plain numbers. It raises unless every guess converges."""
    lam = guess.copy()
    errors = np.zeros(len(guess))
    active = np.arange(len(guess))
    values = analytic.checked(lam, xi, NEWTON)
    previous = np.full(len(guess), np.inf)
    reach = np.maximum(np.maximum(abs(guess), analytic.scale), np.linalg.norm(xi, axis=1))
    for _ in range(steps):
        step, hidden = newton_step(analytic, lam[active], values)
        done = (abs(step) <= hidden) | _has_stalled(values, step, previous[active], reach[active])
        lam[active[done]] -= step[done]
        errors[active] = hidden + abs(step)
        previous[active] = abs(step)
        active = active[~done]
        step = step[~done]
        if not len(active):
            return Zero(lam, errors)
        lost = np.isnan(step) | np.isinf(step) | (abs(lam[active]) > WANDER * reach[active])
        if lost.any():
            active = active[lost]
            break
        step = step * np.minimum(1, np.maximum(abs(lam[active]), reach[active]) / abs(step))
        for _ in range(RETREATS):
            values = analytic.evaluate(lam[active] - step, xi[active], NEWTON)
            if not values.status.any():
                break
            step = np.where(values.status, step / 2, step)
        else:
            index = int(np.argmax(values.status))
            refusal = analytic.refusal(Status(values.status[index]), (lam[active] - 2 * step)[index], xi[active][index])
            raise FrequencyError(f"Newton's method from {guess[active][index]:.6g} leaves the domain: {refusal}")
        lam[active] -= step
    raise ConvergenceError(
        f"Newton's method from {describe(guess[active[0]], xi[active[0]])} does not converge. "
        "There may be no zero nearby: find_zeros locates all of them without a guess."
    )


def attempt(analytic: Analytic, guess: np.ndarray, xi: np.ndarray, steps: int) -> Zero:
    """A few plain Newton steps from many guesses at once. The zero is NaN where they do not converge."""
    lam = guess.copy()
    zeros = np.full(len(lam), complex(np.nan))
    errors = np.full(len(lam), np.nan)
    active = np.flatnonzero(np.isfinite(lam))
    for _ in range(steps):
        if not len(active):
            break
        values = analytic.evaluate(lam[active], xi[active], NEWTON)
        step, hidden = newton_step(analytic, lam[active], values)
        lam[active] -= step
        is_sound = (values.status == Status.OK) & (abs(step) < WANDER * np.maximum(abs(guess[active]), analytic.scale))
        is_done = is_sound & (abs(step) <= hidden)
        zeros[active[is_done]] = lam[active[is_done]]
        errors[active[is_done]] = (hidden + abs(step))[is_done]
        active = active[is_sound & ~is_done]
    return Zero(zeros, errors)


def curvature(analytic: Analytic, lams: np.ndarray, xi: np.ndarray, here: Values, there: Values) -> np.ndarray:
    """D'' / 2 D', which is about 1 / (lam - the nearest other zero or singularity).

    It is measured from the values at two close sets of frequencies, `lams[0]` and `lams[1]`.
    """
    with np.errstate(all="ignore"):
        growth = there.slope / here.slope * np.exp(there.exponent - here.exponent)
        # The bases may have a pole nearby, which is no singularity of the problem.
        return (growth / analytic.rescaling(lams[0], lams[1], xi) - 1) / (2 * (lams[1] - lams[0]))


@jax.jit
def _shift(mantissa: Numbers, exponent: Numbers, slope: Numbers) -> Numbers:
    return -mantissa * jnp.exp(exponent - lax.stop_gradient(exponent)) / lax.stop_gradient(slope)


def implicit_shift(values: Values) -> Numbers:
    """Nearly zero at a zero, with the derivative -D_p / D_lam in whatever the values carry."""
    return _shift(values.mantissa, values.exponent, values.slope)


def refine_zero(function: Any, guess: Any, xi: Any = 0.0) -> Zero:
    """The zero that Newton's method finds from a guess.

    It is differentiable, forward and in reverse, in xi and in whatever `function` was built from.

    Args:
        function: an `Evans`, a `Lopatinski`, a `LinearEvans`, or any analytic function of an array of lam.
        guess: one or more values of lam.
        xi: wave numbers, which broadcast with the guesses.

    Returns:
        A `Zero`.

    Raises:
        ConvergenceError: if a guess leads to no zero. Under `jit` and `vmap` the result is NaN instead.

    Example:
        >>> import jax
        >>> import jaxevans as je
        >>> D = je.Evans(je.models.burgers(dim=2))  # it has the zero -xi^2
        >>> slope = jax.grad(lambda xi: je.refine_zero(D, 0.0, xi).zero.real)(0.1)
        >>> print(f"{slope:.6f}")
        -0.200000
    """
    analytic = as_analytic(function)
    inputs = analytic.inputs
    with eagerly(inputs, guess, xi), long_work():
        lam, waves, shape = analytic.frequencies(guess, xi)
        if is_abstract(inputs, lam, waves):
            zero, error = _traced(analytic, jnp.asarray(lam), waves)
        else:
            plain = analytic.detached()
            zero, error = converge(plain, numbers(lam), numbers(waves))
            if is_traced(inputs, waves):
                zero = with_derivatives(analytic, zero, error, waves)
        return Zero(zero.reshape(shape)[()], error.reshape(shape)[()])


def are_simple(plain: Analytic, zeros: np.ndarray, errors: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Which of these are simple zeros. Another method may have found them, with errors that this D cannot match."""
    here = plain.evaluate(zeros, xi, NEWTON)
    step, hidden = newton_step(plain, zeros, here)
    errors = np.maximum(errors, np.maximum(hidden, np.nan_to_num(abs(step), posinf=0)))
    lams = np.stack([zeros, zeros + 30 * errors])
    there = plain.evaluate(lams[1], xi, NEWTON)
    is_sound = (here.status == Status.OK) & (there.status == Status.OK)
    return is_sound & (abs(curvature(plain, lams, xi, here, there)) * errors < SIMPLE)


def with_derivatives(analytic: Analytic, zeros: np.ndarray, errors: np.ndarray, xi: Xi) -> Lam:
    """The same zeros, with their derivatives in xi and in whatever `analytic` was built from. Each has a row of xi."""
    if not len(zeros):
        return zeros
    is_simple = are_simple(analytic.detached(), zeros, errors, numbers(xi))
    if not is_simple.all():
        raise ConvergenceError(
            f"the zero {zeros[~is_simple][0]:.6g} is multiple, or nearly so, and therefore has no derivative. "
            "For that of a simple zero, use refine_zero, or find_zeros in a region that holds no other kind."
        )
    return first_order_only(zeros + change_of(implicit_shift(analytic.checked(zeros, xi, NEWTON))))


class _Iteration(NamedTuple):
    """Of `converge` under a trace, for each guess."""

    lam: Numbers
    """The last point with a value."""
    step: Numbers
    """The one to try next."""
    previous: Numbers
    """The size of the last full step."""
    error: Numbers
    """NaN until it has converged."""
    is_active: Numbers
    exponent: Numbers
    slope: Numbers


def _traced(analytic: Analytic, guess: Lam, xi: Xi) -> Zero:
    fixed = analytic.frozen()
    start, fixed_xi = frozen((guess, xi))
    reach = jnp.maximum(jnp.maximum(abs(start), fixed.scale), jnp.linalg.norm(fixed_xi, axis=1))

    def iterate(state: tuple[Numbers, _Iteration]) -> tuple[Numbers, _Iteration]:
        count, old = state
        lam = old.lam - old.step
        # The kernels spend nothing on a frequency that is NaN.
        values = lax.stop_gradient(fixed.evaluate(jnp.where(old.is_active, lam, jnp.nan), fixed_xi, NEWTON))
        step, hidden = newton_step(fixed, lam, values)
        is_done = (abs(step) <= hidden) | _has_stalled(values, step, old.previous, reach)
        is_lost = ~jnp.isfinite(step) | (abs(lam) > WANDER * reach)
        new = _Iteration(
            lam=lam,
            step=step * jnp.minimum(1, jnp.maximum(abs(lam), reach) / abs(step)),
            previous=abs(step),
            error=jnp.where(is_done, hidden + abs(step), jnp.nan),
            is_active=~(is_done | is_lost),
            exponent=values.exponent,
            slope=values.slope,
        )
        may_retreat = abs(old.step) > old.previous / 2**RETREATS
        retreated = old._replace(step=old.step / 2, is_active=may_retreat)
        new = _where(values.status == Status.OK, new, retreated)
        return count + 1, _where(old.is_active, new, old)

    zeros = jnp.zeros(guess.shape, complex)
    first = _Iteration(start, zeros, zeros.real + jnp.inf, zeros.real + jnp.nan, zeros == 0, zeros, zeros)
    first = varying_alike(first, fixed_xi, fixed.inputs)
    _, last = lax.while_loop(lambda state: (state[0] < MAX_STEPS) & state[1].is_active.any(), iterate, (0, first))
    zero = jnp.where(jnp.isnan(last.error), jnp.nan, last.lam - last.step)
    moving = analytic.checked(zero, xi, Request(local=True))
    shift = implicit_shift(moving._replace(slope=last.slope * jnp.exp(last.exponent - moving.exponent)))
    return Zero(first_order_only(zero + shift - lax.stop_gradient(shift)), last.error)


def _where(condition: Numbers, first: _Iteration, second: _Iteration) -> _Iteration:
    return _Iteration(*(jnp.where(condition, one, other) for one, other in zip(first, second)))
