"""A determinant of solutions of W' = A W, as `Evans` and `LinearEvans` are. Its zeros have eigenfunctions.

A *mode* is the solution W(x) at a zero. Its x is that of the mesh, to which the user's adds `x_origin`.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ..equations.system import System
from ..subspaces.mode_changes import changing_mode
from ..subspaces.modes import decaying_mode
from ..subspaces.normalisation import volume_ratio
from ..subspaces.solver import Solver
from ..support.tracing import Numbers
from .analytic import Analytic

FunctionOfX = Callable[[Numbers], Numbers]
"""It is a pytree."""

ALONG_A_TAIL = np.geomspace(1, 1e6, 121)
"""Multiples of the length of a half line, at which a mode that decays slowly is looked at."""


class FirstOrderProblem(Analytic):
    solver: Solver

    @property
    def inputs(self) -> Any:
        return self.solver.coefficients

    def detached(self) -> Self:
        return self

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return volume_ratio(self.solver.problem.ends, lam, nearby, xi)

    @property
    def system(self) -> System | None:
        """That whose unknowns an eigenfunction holds. Without one it holds W."""
        return None

    @property
    def x_origin(self) -> Numbers:
        """The user's x at which the two half lines meet."""
        return 0.0

    def for_modes(self) -> Self:
        """In the formulation that the solver integrates."""
        return self

    def translation_mode(self) -> FunctionOfX | None:
        """The derivative of the profile, if that is an eigenfunction at lam = xi = 0."""
        return None

    def mode(self, lam: complex, xi: np.ndarray, error: float) -> FunctionOfX:
        """lam is an eigenvalue to within the error."""
        return decaying_mode(self.solver, lam, self.solver_xi(xi), error)

    def changing_mode(self, mode: Any, lam: Numbers, xi: Numbers) -> FunctionOfX:
        """The `mode` of the detached problem, with the derivatives of this one, of its eigenvalue and of xi."""
        return changing_mode(self.solver, mode, lam, self.solver_xi(xi))

    def mode_samples(self) -> np.ndarray:
        """Rising x, which resolve a mode and hold its largest value."""
        left, right = (np.sort(half.side * half.distances.ravel()) for half in self.solver.discretisation.surveys)
        parts = [left, right]
        if self.solver.coefficients.has_tail(0):
            parts.insert(0, left[0] * ALONG_A_TAIL[::-1])
        if self.solver.coefficients.has_tail(1):
            parts.append(right[-1] * ALONG_A_TAIL)
        return np.concatenate(parts)

    def mode_domain(self, x: np.ndarray, is_visible: np.ndarray) -> tuple[float, float]:
        """The interval that shows a mode, which can be seen at some of these rising x."""
        visible = x[is_visible]
        return float(visible[0]), float(visible[-1])
