"""`eigenfunction`: the mode that belongs to a zero, in the user's own variables."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Complex

from ..equations.by_name import shown
from ..equations.laws import local
from ..errors import InputError
from ..evans.linear_evans import OfLinearSystem
from ..evans.of_profile import OfProfile
from ..evans.periodic import Periodic
from ..subspaces.modes import decaying_mode
from ..subspaces.survey import SAMPLE_SIZE
from ..support import arguments
from ..support.blocks import in_blocks
from ..support.progress import long_work, report
from ..support.tracing import Numbers, eagerly, numbers, numpy_or_jit
from ..zeros.newton import converge

NEARBY = 1e-3
"""The caller's zero may be off by this much, relative to its size or to a hundredth of the natural scale."""
TRANSLATION = 1e-7
"""A lam below this share of the natural one, at xi = 0, asks for the mode of translation."""


@numpy_or_jit
def _unknowns(problem: tuple[Any, Numbers, Callable[[Numbers], Numbers] | None], x: Numbers) -> Numbers:
    """Without a mode, the derivative of the profile."""
    coefficients, rho, mode = problem
    if mode is None:
        return local(coefficients.equations, coefficients.curve(x)).slope(coefficients.equations.hyperbolic) + 0j
    return coefficients.unknowns(x, rho, mode(x))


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
        self, core: OfProfile | OfLinearSystem, zero: complex, xi: np.ndarray, mode: Callable[[Numbers], Numbers] | None
    ) -> None:
        self.zero = zero
        self.xi = xi
        self._system = core.profile.shock.system if isinstance(core, OfProfile) else None
        self.names = self._system.names if self._system else None
        self._coefficients = core.linearisation if isinstance(core, OfProfile) else core.inputs
        self._mode = mode
        self._factor = 1.0
        own_xi = core.solver_xi(xi) if isinstance(core, OfProfile) else xi
        self._rho = core.solver.pencil.weights(np.array([zero]), own_xi[None])[1]
        self._center = float(core.inputs.center) if isinstance(core, OfLinearSystem) else 0.0
        left, right = (np.sort(half.side * half.distances.ravel()) for half in core.solver.discretisation.surveys)
        stretch = np.geomspace(1, 1e6, 121)
        x = self._center + np.concatenate([left[0] * stretch[::-1], left, right, right[-1] * stretch])
        is_weighted = isinstance(core, OfProfile) and core.linearisation.equations.weight is not None
        if isinstance(core, OfProfile) and (is_weighted or isinstance(core, Periodic)):  # it need not decay
            x = core.along_the_profile()[0]
        values = np.asarray(self(x))
        self._factor = 1 / values.flat[np.argmax(abs(values))]
        visible = x[abs(values * self._factor).max(1) > 1e-3]
        visible = x if isinstance(core, Periodic) else visible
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
        return f"Eigenfunction(zero={self.zero:.8g})"


def eigenfunction(function: Any, zero: Any, xi: Any = 0.0) -> Eigenfunction:
    """The function U of the perturbation U(x_1) exp(lam t + i xi . y) at an eigenvalue lam. y runs along the front.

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
    if not isinstance(core, OfProfile | OfLinearSystem):
        raise InputError(f"only an Evans or a LinearEvans has eigenfunctions, not {type(function).__name__}.")
    with eagerly(), long_work():
        given = complex(numbers(arguments.scalar("zero", zero, complex)))
        wave = numbers(core.single_xi(xi))
        core = core.detached()
        if isinstance(core, OfProfile):
            core = core if core.profile.shock.equations.is_wave else core.formulated("modified_balanced")
            if not core.solver_xi(wave).any() and abs(given) < TRANSLATION * core.scale and core.profile.has_symmetries:
                return Eigenfunction(core, 0j, wave, None)
        found = converge(core, np.array([given]), wave[None])
        lam = complex(found.zero[0])
        error = float(found.error[0])
        if abs(lam - given) > NEARBY * max(abs(lam), core.scale / 100):
            raise InputError(f"lam = {given:.6g} is not a zero. Newton's method leads from it to {lam:.8g}: pass that.")
        report("computing the eigenfunction")
        mode = (
            core.mode(lam, wave, error) if isinstance(core, OfProfile) else decaying_mode(core.solver, lam, wave, error)
        )
        return Eigenfunction(core, lam, wave, mode)
