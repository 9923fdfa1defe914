"""A function that depends on real parameters, and one of its zeros with its gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..errors import ConvergenceError, InputError, JaxEvansError
from ..evans.analytic import Analytic
from ..evans.determinant import Determinant
from ..support.progress import logger
from ..support.tracing import Numbers, numbers
from .functions import as_analytic
from .newton import NEWTON, converge, curvature, implicit_shift, newton_step

CORRECTOR_STEPS = 6
"""From a prediction. A probe that is allowed more steps starts from a mere guess."""
SETTLED = 1e-6
NEAR = 1e-5
"""The relative distance over which the bend is measured."""
BLURRED = 1e-3
"""Once a zero's error is this fraction of the way to its neighbour, the family goes on with a smaller rtol."""


class Point(NamedTuple):
    """A zero at one value of the parameters."""

    parameters: np.ndarray
    zero: complex
    error: float
    gradient: np.ndarray
    bend: complex
    """D'' / 2 D', which is about 1 / (zero - the nearest other zero or singularity)."""


class KindChanged(JaxEvansError):
    """The family has passed to functions of another kind, such as those of another type of shock."""


class Family:
    """`family(*parameters)` at `xi`, which may be a function of the parameters too.

    If `family` is itself a determinant, the parameters are the components of xi.
    """

    def __init__(self, family: Any, xi: Any) -> None:
        if not callable(family):
            raise InputError(
                f"family must be a function from parameters to an Evans function, not {type(family).__name__}."
            )
        self.build: Callable[..., Any] = family
        self.xi: Callable[..., Any] = xi if callable(xi) else lambda *_: xi
        if isinstance(family, Determinant):
            if callable(xi) or np.any(xi):
                self.xi = xi if callable(xi) else lambda size: size * np.asarray(xi) / np.linalg.norm(xi)
            else:
                self.xi = lambda *parts: list(parts) if len(parts) > 1 else parts[0]
            self.build = lambda *_: family
        self.kind: object = None
        self.by_autodiff: bool | None = None
        self.sharp = False

    def _at(self, parameters: Any) -> tuple[Analytic, Numbers]:
        core = as_analytic(self.build(*parameters))
        core = (self.sharp and core.sharper()) or core
        self.kind = self.kind or core.kind
        if core.kind != self.kind:
            raise KindChanged(f"the type changes from {self.kind} to {core.kind}")
        return core, core.single_xi(self.xi(*parameters))[None]

    def estimate(self, parameters: np.ndarray, lam: complex) -> tuple[complex, float]:
        """The zero that one Newton step from lam gives, and the error that D allows it."""
        point, _ = _examine(*self._at(parameters.tolist()), lam, 0, 0j)
        return point.zero, point.error

    def probe(self, parameters: np.ndarray, lam: complex, steps: int) -> Point:
        """The zero near lam, within this many Newton steps. With 0 steps it is only the `estimate`."""
        point = self._probe(parameters, lam, steps)
        if self.sharp or point.error * abs(point.bend) < BLURRED:
            return point
        self.sharp = True
        return self._probe(parameters, lam, steps)

    def _probe(self, parameters: np.ndarray, lam: complex, steps: int) -> Point:
        if self.by_autodiff is not False:
            try:
                point = self._differentiated(parameters, lam, steps)
                self.by_autodiff = True
                return point
            except (TypeError, InputError) as error:
                if self.by_autodiff:
                    raise
                self._at(parameters.tolist())  # raises if the fault has nothing to do with differentiation
                logger.info(f"the family cannot be differentiated by JAX ({error}), so finite differences are used")
                self.by_autodiff = False
        point, _ = _examine(*self._at(parameters.tolist()), lam, steps)
        sizes = 1e-6 * np.maximum(abs(parameters), 1e-2)
        moved = [self.estimate(parameters + step, point.zero if steps else lam)[0] for step in np.diag(sizes)]
        return point._replace(parameters=parameters, gradient=(np.array(moved) - point.zero) / sizes)

    def _differentiated(self, parameters: np.ndarray, lam: complex, steps: int) -> Point:
        examined: list[Any] = []

        def shift(*values: Numbers) -> Numbers:
            core, xi = self._at(values)
            point, (at, fixed) = _examine(core.detached(), numbers(xi), lam, steps)
            examined.append(point)
            return implicit_shift(core, at, xi, fixed)

        def along(*direction: Numbers) -> Numbers:
            return jax.jvp(shift, tuple(parameters.tolist()), direction)[1]

        # One pass builds the function once for all parameters.
        gradient = jax.vmap(along)(*np.eye(len(parameters))) if len(parameters) > 1 else along(1.0)
        return examined[0]._replace(parameters=parameters, gradient=np.array(gradient).ravel())


def _examine(
    core: Analytic, xi: np.ndarray, lam: complex, steps: int, bend: complex | None = None
) -> tuple[Point, Any]:
    """The zero, and the last place of evaluation with its values. A known `bend` saves an evaluation."""
    at = np.array([lam], complex)
    if steps > CORRECTOR_STEPS:
        at = converge(core, at, xi, steps).zero
    fixed = core.checked(at, xi, NEWTON)
    step, hidden = newton_step(core, at, fixed)
    offset = NEAR * np.maximum(abs(at), core.scale / 1000)
    if bend is None and steps and offset < abs(step) < 1000 * offset:
        # A short step has to be taken anyway, and measures the bend on its way.
        (bend,), fixed = curvature(core, at, xi, fixed, -step)
        at, bend = at - step, bend if abs(step * bend) < 0.03 else None
        step, hidden = newton_step(core, at, fixed)
    if bend is None:
        (bend,), _ = curvature(core, at, xi, fixed, offset)
    for _ in range(min(steps, CORRECTOR_STEPS)):
        # The step that remains is applied below. What it leaves is quadratic, and the gradient is off by step * bend.
        if abs(step) <= hidden or (abs(step * bend) <= SETTLED and abs(step**2 * bend) <= hidden / 100):
            break
        if not abs(step * bend) < 1:
            raise ConvergenceError("the prediction is too far from the zero")
        at = at - step / (1 - step * bend * (abs(step * bend) < 0.3))  # Halley's step
        fixed = core.checked(at, xi, NEWTON)
        step, hidden = newton_step(core, at, fixed)
    else:
        if steps:
            raise ConvergenceError("the corrector does not converge")
    return Point(np.zeros(0), complex((at - step)[0]), float(hidden[0]), np.zeros(0), complex(bend)), (at, fixed)
