"""`eigenfunction`: the mode that belongs to a zero, in the user's own variables."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from ..equations.by_name import shown
from ..equations.laws import local
from ..errors import InputError
from ..evans.linear_evans import OfLinearSystem
from ..evans.problem import EigenvalueProblem
from ..kinds.train.spectrum import TrainEigenvalueProblem, Unfolded
from ..subspaces.mode_changes import changing_mode
from ..subspaces.modes import Mode, decaying_mode
from ..subspaces.survey import SAMPLE_SIZE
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


@numpy_or_jit
def _unknowns(problem: tuple[Any, Numbers, Callable[[Numbers], Numbers] | None], x: Numbers) -> Numbers:
    """Without a mode, the derivative of the profile."""
    coefficients, rho, mode = problem
    if mode is None:
        return local(coefficients.equations, coefficients.curve(x)).slope(coefficients.equations.hyperbolic) + 0j
    return coefficients.unknowns(x, rho, mode(x))


@pytree
class _Stretched:
    """The mode of a wave train whose period has changed by this factor since it was measured."""

    mode: Unfolded
    stretch: Numbers

    def __call__(self, x: Numbers) -> Numbers:
        return self.mode(x / self.stretch)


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
    if sizes[0] > (1 - 1e-14) * sizes.max():
        return float(start)
    return float(candidates[-1] if sizes[-1] > (1 - 1e-14) * sizes.max() else candidates[1])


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

    def __init__(
        self,
        core: EigenvalueProblem | OfLinearSystem,
        zero: complex,
        xi: np.ndarray,
        mode: Callable[[Numbers], Numbers] | None,
    ) -> None:
        self.zero = zero
        self.xi = xi
        self._system = core.profile.shock.system if isinstance(core, EigenvalueProblem) else None
        self.names = self._system.names if self._system else None
        self._coefficients = core.linearisation if isinstance(core, EigenvalueProblem) else core.inputs
        self._mode = mode
        self._factor = 1.0
        own_xi = core.solver_xi(xi) if isinstance(core, EigenvalueProblem) else xi
        self._rho = core.solver.pencil.rho(np.array([zero]), own_xi[None])
        self._center = float(core.inputs.center) if isinstance(core, OfLinearSystem) else 0.0
        left, right = (np.sort(half.side * half.distances.ravel()) for half in core.solver.discretisation.surveys)
        stretch = np.geomspace(1, 1e6, 121)
        x = self._center + np.concatenate([left[0] * stretch[::-1], left, right, right[-1] * stretch])
        is_weighted = isinstance(core, EigenvalueProblem) and core.linearisation.equations.weight is not None
        if isinstance(core, EigenvalueProblem) and (
            is_weighted or isinstance(core, TrainEigenvalueProblem)
        ):  # it need not decay
            x = core.along_the_profile()[0]
        values = np.asarray(self(x))
        best, component = np.unravel_index(np.argmax(abs(values)), values.shape)
        crest = _crest(lambda points: abs(np.asarray(self(points))[:, component]), x, int(best))
        self._largest = crest, int(component)
        self._factor = 1 / np.asarray(self(crest))[component]
        visible = x[abs(values * self._factor).max(1) > 1e-3]
        visible = x if isinstance(core, TrainEigenvalueProblem) else visible
        self.domain = float(visible[0]), float(visible[-1])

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
        flat = x.ravel() - self._center if x.size else np.zeros(1)
        problem = self._coefficients, self._rho, self._mode
        values = in_blocks(_unknowns, SAMPLE_SIZE, problem, flat)[: x.size]
        values = self._factor * values.reshape(*x.shape, values.shape[-1])
        if self._system is None and name is not None:
            raise InputError("the components of a LinearEvans have no names. Leave the name out.")
        return jax.device_put(shown(self._system, values, name) if self._system else values)

    def __repr__(self) -> str:
        return f"Eigenfunction(zero={complex(numbers(self.zero)):.8g})"

    def _differentiated(self, core: EigenvalueProblem | OfLinearSystem, zero: Numbers, xi: Numbers) -> "Eigenfunction":
        """The same, with the derivatives of the function, of its zero and of xi."""
        other = copy.copy(self)
        other.zero = zero
        other.xi = xi
        other._coefficients = core.linearisation if isinstance(core, EigenvalueProblem) else core.inputs
        if self._mode is not None:
            other._rho = core.solver.pencil.rho(zero[None], core.solver_xi(xi)[None])
            other._mode = _changing(core, self._mode, zero, xi)

        # The largest entry stays 1, although its place moves. It stays put if it is at a wall or at a jump.
        crest, component = self._largest

        def logs_at(offsets: np.ndarray) -> Numbers:
            return jnp.log(other(crest + offsets[:, 0])[:, component])

        log = logs_at(np.zeros((1, 1)))[0]
        if peak := peak_motion(logs_at, complex(numbers(log)), np.array([np.ptp(self.domain)])):
            log = log + peak.shift @ peak.slopes
        other._factor = first_order_only(self._factor * jnp.exp(numbers(log) - log))
        return other


def _changing(
    core: EigenvalueProblem | OfLinearSystem, mode: Any, zero: Numbers, xi: Numbers
) -> Callable[[Numbers], Numbers]:
    """The mode with its derivative. That of a train or of a jump holds one on the solver's own line."""
    own = changing_mode(core.solver, mode if isinstance(mode, Mode) else mode.mode, zero, core.solver_xi(xi))
    if isinstance(core, TrainEigenvalueProblem):
        folded = core.folded
        return _Stretched(Unfolded(own, folded.cell, core.floquet * folded.stretch), folded.stretch)  # type: ignore[arg-type]
    return own if isinstance(mode, Mode) else replace(mode, mode=own)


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
    core = getattr(function, "core", None)
    if not isinstance(core, EigenvalueProblem | OfLinearSystem):
        raise InputError(f"only an Evans or a LinearEvans has eigenfunctions, not {type(function).__name__}.")
    if isinstance(core, EigenvalueProblem) and not core.profile.shock.equations.is_wave:
        core = core.formulated("modified_balanced")
    with eagerly(core.inputs, xi), long_work():
        given = complex(arguments.scalar("zero", detach(zero), complex))
        wave = core.single_xi(xi)
        with eagerly():
            found, error = _plain_eigenfunction(core.detached(), given, numbers(wave))
        if not is_traced(core.inputs, wave):
            return found
        if error is not None:
            (lam,) = with_derivatives(core, np.array([found.zero]), np.array([error]), wave[None])
            return found._differentiated(core, lam, wave)
        if is_traced(core.solver_xi(wave)) and core.solver_xi(wave).size:
            raise refusal("the mode of translation, as a function of its wave numbers,", "Move them away from 0.")
        return found._differentiated(core, 0j, wave)


def _plain_eigenfunction(
    core: EigenvalueProblem | OfLinearSystem, given: complex, xi: np.ndarray
) -> tuple[Eigenfunction, float | None]:
    """And the error of its zero. That of translation has none."""
    is_at_origin = not core.solver_xi(xi).any() and abs(given) < TRANSLATION * core.scale
    if is_at_origin and isinstance(core, EigenvalueProblem) and core.profile.has_symmetries:
        return Eigenfunction(core, 0j, xi, None), None
    found = converge(core, np.array([given]), xi[None])
    lam = complex(found.zero[0])
    error = float(found.error[0])
    if abs(lam - given) > NEARBY * max(abs(lam), core.scale / 100):
        raise InputError(f"lam = {given:.6g} is not a zero. Newton's method leads from it to {lam:.8g}: pass that.")
    report("computing the eigenfunction")
    mode = (
        core.mode(lam, xi, error) if isinstance(core, EigenvalueProblem) else decaying_mode(core.solver, lam, xi, error)
    )
    return Eigenfunction(core, lam, xi, mode), error
