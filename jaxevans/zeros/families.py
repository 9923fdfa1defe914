"""A *family* is a function D(lam; p) of real parameters p. A *probe* finds one of its zeros at one p, with

    gradient = -D_p / D_lam,        bend = D_lamlam / (2 D_lam).

The bend is about 1 / (the distance to the nearest other zero), so it says how far a step may safely go.

A family may close over a further number that the caller is differentiating. Probes leave that derivative out, and
`Family.zero_at` gives it for the zeros that a study ends with.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float

from ..errors import ConvergenceError, InputError, JaxEvansError
from ..evans.analytic import Analytic
from ..evans.determinant import Determinant
from ..profiles.memory import Memory, remembering
from ..subspaces.values import Values
from ..support import arguments
from ..support.no_derivative import has_met_a_tracer
from ..support.progress import logger, long_work
from ..support.tracing import Numbers, change_of, detach, eagerly, is_traced, numbers
from .functions import as_analytic, traced_inputs
from .newton import NEWTON, ROUNDING, converge, curvature, implicit_shift, newton_step, with_derivatives

CORRECTOR_STEPS = 6
"""From a prediction. A probe that is allowed more steps starts from a mere guess."""
GRADIENT_ERROR = 1e-6
"""The relative error that the last step of a probe may leave in its gradient."""
BEND_STEP = 1e-5
"""The relative distance over which the bend is measured."""
HALLEY = 0.3
"""Newton's step becomes Halley's once it is below this fraction of the way to the neighbouring zero."""
BLURRED = 1e-3
"""Once a zero's error is this fraction of the way to its neighbour, the family goes on with a smaller rtol."""
CENTRAL_STEP = 1e-4
"""Relative to a parameter. Its square is the error of a central difference."""

Parameters = Float[np.ndarray, " parameters"]


class Point(NamedTuple):
    """A zero at one value of the parameters."""

    parameters: Parameters
    zero: complex
    error: float
    gradient: Complex[np.ndarray, " parameters"]
    bend: complex
    """D'' / 2 D', which is about 1 / (zero - the nearest other zero or singularity)."""


class Motion(NamedTuple):
    """How the zero of a `Point` moves, for a caller who differentiates a study."""

    change: Numbers
    """It is 0, with the caller's derivative of the zero at fixed parameters."""
    gradient: Complex[np.ndarray, " parameters"]


class KindChanged(JaxEvansError):
    """The family has passed to functions of another kind, such as those of another type of shock."""


def parameter_names(family: Any, defaults: tuple[str, ...]) -> tuple[str, ...]:
    """What the user has called the first arguments of `family`, or else the defaults."""
    if isinstance(family, Determinant):
        return ("xi",) if len(defaults) == 1 else ("xi_1", "xi_2")
    names: list[str] = []
    with suppress(TypeError, ValueError):  # some callables have no signature
        for parameter in inspect.signature(family).parameters.values():
            if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
                names.append(parameter.name)
    return tuple(names[: len(defaults)]) if len(names) >= len(defaults) else defaults


def _xi_as_parameter(xi: Any) -> Callable[..., Any]:
    """The parameters are the components of xi, or its length in a given direction, unless the user says otherwise."""
    if callable(xi):
        return xi
    direction = arguments.array("xi", xi)
    if numbers(direction).any():
        return lambda size: size * direction / (direction**2).sum() ** 0.5
    return lambda *parts: list(parts) if len(parts) > 1 else parts[0]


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
            self.xi = _xi_as_parameter(xi)
            self.build = lambda *_: family
        self.kind: object = None
        """That of the first function. All later ones must share it."""
        self.by_autodiff: bool | None = None
        """Whether JAX can differentiate the family. It is None until that has been tried."""
        self.is_fine = False
        """Whether it has gone on to a smaller rtol."""
        self.memory = Memory()
        self.is_fixed = isinstance(family, Determinant)
        """Whether only xi depends on the parameters."""
        self.tracers: Any = ()
        """Of the first function and its xi, if the caller is differentiating something that they depend on."""

    @contextmanager
    def studied(self, first: Parameters) -> Iterator[None]:
        """A study runs inside this. It stays within the caller's transformation only if the family needs that."""
        with long_work():
            self.tracers = self._tracers_at(first.tolist())
            # A gradient inside the caller's own would be a second derivative, which profiles do not have.
            if self.tracers and (not self.is_fixed or is_traced(self.tracers[1])):
                self.by_autodiff = False
            with eagerly(self.tracers):
                yield

    def _tracers_at(self, parameters: list[float]) -> Any:
        try:
            with eagerly():
                problem, xi = self._built(parameters)
        except Exception as error:
            if not has_met_a_tracer(error):
                raise
            problem, xi = self._built(parameters)
        tracers = traced_inputs(problem), xi
        detach(tracers)  # it refuses those of jit and vmap
        return tracers if is_traced(tracers) else ()

    def _at(self, parameters: Any) -> tuple[Analytic, Numbers]:
        """The function and its xi, without the caller's derivative."""
        problem, xi = self._built(parameters)
        if not self.tracers:
            return problem, xi
        return problem.detached(), detach(xi) if self.by_autodiff is False else xi

    def _built(self, parameters: Any) -> tuple[Analytic, Numbers]:
        with remembering(self.memory):
            problem = as_analytic(self.build(*parameters))
        if self.is_fine:
            problem = problem.sharper() or problem
        self.kind = self.kind or problem.kind
        if problem.kind != self.kind:
            raise KindChanged(f"the type changes from {self.kind} to {problem.kind}")
        return problem, problem.single_xi(self.xi(*parameters))[None]

    def zero_at(self, parameters: Parameters, lam: complex) -> Numbers:
        """The zero that lies close to lam, with the caller's derivative at these fixed parameters."""
        problem, xi = self._built(parameters.tolist())
        point, _ = _examine(problem.detached(), numbers(xi), lam, CORRECTOR_STEPS)
        return with_derivatives(problem, np.array([point.zero]), np.array([point.error]), xi)[0]

    def _fine_gradient(self, point: Point) -> np.ndarray:
        """A point may hold the gradient of an earlier probe, or one from one-sided differences."""
        if self.by_autodiff:
            return self.probe(point.parameters, point.zero, 0).gradient
        gradient = point.gradient.copy()
        sizes = CENTRAL_STEP * np.maximum(abs(point.parameters), 1e-2)
        for index, step in enumerate(np.diag(sizes)):
            with suppress(JaxEvansError):  # the family may end on one side
                ahead, _ = self.estimate(point.parameters + step, point.zero + point.gradient @ step)
                behind, _ = self.estimate(point.parameters - step, point.zero - point.gradient @ step)
                gradient[index] = (ahead - behind) / (2 * sizes[index])
        return gradient

    def motion(self, point: Point) -> Motion:
        """The last probe must have been near the point, since each profile starts from the one before."""
        change = change_of(self.zero_at(point.parameters, point.zero)) if self.tracers else 0j
        return Motion(change, self._fine_gradient(point))

    def estimate(self, parameters: Parameters, lam: complex) -> tuple[complex, float]:
        """The zero that one Newton step from lam gives, and the error that D allows it."""
        point, _ = _examine(*self._at(parameters.tolist()), lam, 0, measure_bend=False)
        return point.zero, point.error

    def probe(self, parameters: Parameters, lam: complex, steps: int) -> Point:
        """The zero near lam, within this many Newton steps. With 0 steps it is only the `estimate`."""
        point = self._probe(parameters, lam, steps)
        if self.is_fine or point.error * abs(point.bend) < BLURRED:
            return point
        self.is_fine = True
        return self._probe(parameters, lam, steps)

    def _probe(self, parameters: Parameters, lam: complex, steps: int) -> Point:
        point = self._with_gradient(parameters, lam, steps)
        # The parameters are themselves rounded, which is all the error that an exact function has.
        return point._replace(error=point.error + ROUNDING * float(abs(point.gradient) @ abs(parameters)))

    def _with_gradient(self, parameters: Parameters, lam: complex, steps: int) -> Point:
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

    def _differentiated(self, parameters: Parameters, lam: complex, steps: int) -> Point:
        examined: list[Any] = []

        def shift(*values: Numbers) -> Numbers:
            point, last = _examine(*self._at(values), lam, steps)
            examined.append(point)
            return implicit_shift(last)

        def along(*direction: Numbers) -> Numbers:
            return jax.jvp(shift, tuple(parameters.tolist()), direction)[1]

        # One pass builds the function once for all parameters.
        gradient = jax.vmap(along)(*np.eye(len(parameters))) if len(parameters) > 1 else along(1.0)
        return examined[0]._replace(
            parameters=parameters, gradient=np.array(gradient).reshape(len(parameters), -1)[:, 0]
        )


def _examine(
    problem: Analytic, xi: Numbers, lam: complex, steps: int, measure_bend: bool = True
) -> tuple[Point, Values]:
    """The zero within this many steps of lam, and the last values with any derivatives of `problem` and xi.

    Each batch holds a point and one next to it. The second costs next to nothing, and gives the bend.
    """
    plain = problem.detached()
    if steps > CORRECTOR_STEPS:
        (lam,) = converge(plain, np.array([lam], complex), numbers(xi), steps).zero
    bend = 0j
    for _ in range(min(steps, CORRECTOR_STEPS) + 1):
        pair = lam + np.array([0, BEND_STEP * max(abs(lam), problem.scale / 1000)], complex)
        values = problem.checked(pair, xi * np.ones((2, 1)), NEWTON)
        fixed = Values(*map(numbers, detach(values)))
        (step, _), (hidden, _) = newton_step(plain, pair, fixed)
        if measure_bend:
            (bend,) = curvature(plain, pair[:, None], numbers(xi), fixed.take([0]), fixed.take([1]))
            measure_bend = abs(step * bend) > 0.03
        # The step that remains is applied below. What it leaves is quadratic, and the gradient is off by step * bend.
        leaves_little = abs(step * bend) <= GRADIENT_ERROR and abs(step**2 * bend) <= hidden / 100
        is_settled = abs(step) <= hidden or leaves_little
        if is_settled or not steps:
            return Point(np.zeros(0), complex(lam - step), float(hidden), np.zeros(0), complex(bend)), values
        if not abs(step * bend) < 1:
            raise ConvergenceError("the prediction is too far from the zero")
        if abs(step * bend) < HALLEY:
            step = step / (1 - step * bend)
        lam = lam - step
    raise ConvergenceError("the corrector does not converge")
