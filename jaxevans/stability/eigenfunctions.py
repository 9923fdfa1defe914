"""`eigenfunction`: the mode that belongs to a zero, in the user's own variables."""

import copy
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from ..equations.by_name import shown
from ..errors import InputError
from ..evans.first_order import FirstOrderProblem, FunctionOfX
from ..subspaces.survey import SAMPLE_SIZE, Coefficients
from ..support import arguments
from ..support.blocks import in_blocks
from ..support.no_derivative import refusal
from ..support.progress import long_work, report
from ..support.pytrees import pytree
from ..support.tracing import Numbers, detach, eagerly, first_order_only, is_traced, numbers, numpy_or_jit
from ..zeros.newton import converge, with_derivatives
from ..zeros.peaks import peak_motion

NEARBY = 1e-3
"""The caller's zero may be off by this much, relative to its size or to a hundredth of the natural scale."""
TRANSLATION = 1e-7
"""A lam below this share of the natural one, at xi = 0, asks for the mode of translation."""
ZOOM = 65
"""Points between the neighbours of the largest sample. Two such rounds and a parabola find the crest."""
VISIBLE = 1e-3
"""An eigenfunction is above this share of its largest entry within its `domain`."""
ROUNDING = 1e-14
"""Two sizes that differ by less than this share are the same."""


@pytree
class _InUsersVariables:
    """The unknowns of a mode W. subspaces/pencil.py defines rho."""

    coefficients: Coefficients
    rho: Numbers
    mode: FunctionOfX

    @classmethod
    def of(cls, problem: FirstOrderProblem, lam: Numbers, xi: Numbers, mode: FunctionOfX) -> "_InUsersVariables":
        rho = problem.solver.pencil.rho(lam[None], problem.solver_xi(xi)[None])
        return cls(problem.solver.coefficients, rho, mode)

    def __call__(self, x: Numbers) -> Numbers:
        return self.coefficients.unknowns(x, self.rho, self.mode(x))


@numpy_or_jit
def _values(shape: FunctionOfX, x: Numbers) -> Numbers:
    return shape(x)


def _crest(size: Callable[[np.ndarray], np.ndarray], x: np.ndarray, best: int) -> float:
    """Where a size is largest, between the neighbours of x[best]. The samples x rise."""
    start = x[best]
    for _ in range(2):
        low = x[x < x[best]].max(initial=x[0])
        high = x[x > x[best]].min(initial=x[-1])
        x = np.linspace(low, high, ZOOM)
        sizes = size(x)
        best = int(np.argmax(sizes))
    candidates = [start, x[best]]
    if 0 < best < ZOOM - 1 and (bend := np.diff(sizes[best - 1 : best + 2], 2)[0]) < 0:
        candidates.append(x[best] - (x[1] - x[0]) * (sizes[best + 1] - sizes[best - 1]) / (2 * bend))
    # Of those that are as large but for rounding, the sample is taken, since it may be a centre of symmetry.
    sizes = size(np.array(candidates))
    is_largest = sizes > (1 - ROUNDING) * sizes.max()
    if is_largest[0]:
        return float(start)
    return float(candidates[-1] if is_largest[-1] else candidates[1])


class Eigenfunction:
    """The shape of a growing or decaying perturbation, from `eigenfunction`. Call it with x. Its largest entry is 1.

    Attributes:
        zero: the eigenvalue, polished.
        xi: the wave number.
        domain: an interval outside which the function is below a thousandth. For a wave train, one period.
        names: of its components, if the system has any.

    Example:
        >>> import jaxevans as je
        >>> je.eigenfunction(je.Evans(je.models.burgers()), 0.0).names
        ('u',)
    """

    def __init__(self, problem: FirstOrderProblem, zero: complex, xi: np.ndarray, shape: FunctionOfX) -> None:
        self.zero = zero
        self.xi = xi
        self._system = problem.system
        self.names = self._system.names if self._system else None
        self._shape = shape
        self._origin = problem.x_origin
        self._factor = 1.0
        x = self._origin + problem.mode_samples()
        values = np.asarray(self(x))
        best, component = np.unravel_index(np.argmax(abs(values)), values.shape)
        crest = _crest(lambda points: abs(np.asarray(self(points))[:, component]), x, int(best))
        self._largest = crest, int(component)
        self._factor = 1 / np.asarray(self(crest))[component]
        self.domain = problem.mode_domain(x, abs(values * self._factor).max(1) > VISIBLE)

    def __call__(self, x: Any, name: str | None = None) -> Complex[Array, "..."]:
        """The values at x.

        Args:
            x: any real numbers.
            name: of one unknown, if only that is wanted. For a complex psi you get psi.re + i psi.im, which is its
                factor of exp(lam t). The factor of exp(conj(lam) t) is the conjugate of psi.re - i psi.im.

        Returns:
            Complex values, of shape `x.shape + (n,)`, or with a name of the shape of x.

        Example:
            >>> import jaxevans as je
            >>> mode = je.eigenfunction(je.Evans(je.models.burgers()), 0.0)
            >>> mode([-1.0, 0.0, 1.0]).shape
            (3, 1)
        """
        x = arguments.array("x", x)
        flat = x.ravel() - self._origin if x.size else np.zeros(1)
        values = in_blocks(_values, SAMPLE_SIZE, self._shape, flat)[: x.size]
        values = self._factor * values.reshape(*x.shape, values.shape[-1])
        if self._system is None and name is not None:
            raise InputError("the components of a LinearEvans have no names. Leave the name out.")
        return jax.device_put(shown(self._system, values, name) if self._system else values)

    def __repr__(self) -> str:
        return f"Eigenfunction(zero={complex(numbers(self.zero)):.8g})"

    def _differentiated(self, problem: FirstOrderProblem, zero: Numbers, xi: Numbers) -> "Eigenfunction":
        """The same, with the derivatives of the problem, of its zero and of xi."""
        other = copy.copy(self)
        other.zero = zero
        other.xi = xi
        other._origin = problem.x_origin
        if isinstance(self._shape, _InUsersVariables):
            other._shape = _InUsersVariables.of(problem, zero, xi, problem.changing_mode(self._shape.mode, zero, xi))
        else:
            other._shape = problem.translation_mode() or self._shape

        # The largest entry stays 1, although its place moves. It stays put if it is at a wall or at a jump.
        crest, component = self._largest

        def logs_at(offsets: np.ndarray) -> Numbers:
            return jnp.log(other(crest + offsets[:, 0])[:, component])

        log = logs_at(np.zeros((1, 1)))[0]
        if peak := peak_motion(logs_at, complex(numbers(log)), np.array([np.ptp(self.domain)])):
            log = log + peak.shift @ peak.slopes
        other._factor = first_order_only(self._factor * jnp.exp(numbers(log) - log))
        return other


def eigenfunction(function: Any, zero: Any, xi: Any = 0.0) -> Eigenfunction:
    """The function U of the perturbation U(x_1) exp(lam t + i xi . y) at an eigenvalue lam. y runs along the front.

    At a simple eigenvalue it is differentiable in xi and in whatever `function` was built from.

    Args:
        function: an `Evans`, for U in the system's own variables; or a `LinearEvans`, for its W.
        zero: the eigenvalue, to about three digits or more. At a multiple one, you get one of its eigenfunctions.
        xi: the wave number.

    Returns:
        An `Eigenfunction`.

    Raises:
        InputError: if `zero` is not a zero of the function.

    Example:
        >>> import jaxevans as je
        >>> mode = je.eigenfunction(je.Evans(je.models.burgers()), 0.0)  # it is sech(x / 2)^2
        >>> print(f"{(mode(2.0) / mode(0.0)).real[0]:.6f}")
        0.419974
    """
    problem = getattr(function, "core", None)
    if not isinstance(problem, FirstOrderProblem):
        raise InputError(f"only an Evans or a LinearEvans has eigenfunctions, not {type(function).__name__}.")
    problem = problem.for_modes()
    with eagerly(problem.inputs, xi), long_work():
        given = complex(arguments.scalar("zero", detach(zero), complex))
        wave = problem.single_xi(xi)
        with eagerly():
            found, error = _plain_eigenfunction(problem.detached(), given, numbers(wave))
        if not is_traced(problem.inputs, wave):
            return found
        if error is not None:
            (lam,) = with_derivatives(problem, np.array([found.zero]), np.array([error]), wave[None])
            return found._differentiated(problem, lam, wave)
        if is_traced(problem.solver_xi(wave)) and problem.solver_xi(wave).size:
            raise refusal("the mode of translation, as a function of its wave numbers,", "Move them away from 0.")
        return found._differentiated(problem, 0j, wave)


def _plain_eigenfunction(
    problem: FirstOrderProblem, given: complex, xi: np.ndarray
) -> tuple[Eigenfunction, float | None]:
    """And the error of its zero. That of translation has none."""
    is_at_origin = not problem.solver_xi(xi).any() and abs(given) < TRANSLATION * problem.scale
    if is_at_origin and (translation := problem.translation_mode()):
        return Eigenfunction(problem, 0j, xi, translation), None
    found = converge(problem, np.array([given]), xi[None])
    lam = complex(found.zero[0])
    error = float(found.error[0])
    if abs(lam - given) > NEARBY * max(abs(lam), problem.scale / 100):
        raise InputError(f"lam = {given:.6g} is not a zero. Newton's method leads from it to {lam:.8g}: pass that.")
    report("computing the eigenfunction")
    shape = _InUsersVariables.of(problem, np.array(lam), xi, problem.mode(lam, xi, error))
    return Eigenfunction(problem, lam, xi, shape), error
