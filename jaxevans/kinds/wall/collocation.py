"""The second method for a wave with walls: collocation at Chebyshev points.

Each equation is imposed on all its Legendre coefficients but the highest: one less for each derivative in x. The
conditions at the two ends take those rows, so none need belong to any one equation.
"""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...evans.problem import EigenvalueProblem
from ...profiles.line import INWARDS
from ...stability.collocation import LOCALISED, Collocation
from ...subspaces.survey import FAR
from .bound import each_wall, factors_along, linearised_on
from .frozen import at_frequency, sorted_modes

FEWEST_E_FOLDINGS = 12
"""Of the end state's slowest mode, which a grid on a half line spans."""


class ChebyshevCollocation(Collocation):
    """A half line is cut off. There the perturbation holds no mode that grows outwards at the natural lam."""

    def __init__(self, problem: Any, points: int, reach: float = 1.0) -> None:
        super().__init__(problem, points, reach)
        self._problem = problem
        self._equations = problem.linearisation.equations
        self._to_series = np.linalg.inv(legendre.legvander(chebyshev.chebpts2(points), points - 1))
        curve = problem.linearisation.curve
        self._jacobians = {side: linearised_on(self._equations, curve, side) for side, _ in each_wall(self._equations)}

    def _grid(self, problem: EigenvalueProblem, points: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        t = (chebyshev.chebpts2(points) + 1) / 2
        curve = problem.linearisation.curve
        x = curve.edges[0] + np.ptp(curve.edges) * t
        for side in problem.open_sides:
            place = curve.edges[side - 1]
            length = reach * max(FEWEST_E_FOLDINGS / curve.rates[side], np.ptp(curve.edges) / 2)
            depths = abs(place) * np.sinh(np.arcsinh(length / abs(place)) * (t if side else 1 - t))
            x = place - INWARDS[side] * depths
        factors = (-1.0) ** np.arange(points) * np.r_[2, np.ones(points - 2), 2]
        in_t = np.outer(factors, 1 / factors) / (np.subtract.outer(t, t) + np.eye(points))
        in_t -= np.diag(in_t.sum(1))
        return x, in_t / (in_t @ x)[:, None]

    def _has_constraints(self) -> bool:
        return True

    def _matrices(self, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, n = self.laws.source.shape
        L, E = ((self._to_series @ part.reshape(points, -1)).reshape(part.shape) for part in super()._matrices(xi))
        ends = [self._at_wall(side, xi) if side in self._jacobians else self._far_away(side, xi) for side in (0, 1)]
        orders = np.where(np.arange(n) < self._equations.hyperbolic, 1, 2)
        is_freed = (np.arange(points)[:, None] >= points - orders).ravel()
        of_L, of_E = (np.vstack(rows) for rows in zip(*ends))
        L = L.astype(np.result_type(L, of_L))
        L[is_freed] = of_L
        E[is_freed] = of_E
        return L, E

    def _rows(self, side: int, of_values: np.ndarray, of_slopes: np.ndarray) -> np.ndarray:
        """Conditions on U and U' at one end of the grid."""
        at_end = np.eye(len(self.derivative))[-side]
        return np.kron(at_end, of_values) + np.kron(self.derivative[-side], of_slopes)

    def _at_wall(self, side: int, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of L and of E."""
        h = self._jacobians[side]
        factors = factors_along(self._equations, h)
        of_values = at_frequency(factors, 0.0, xi) if xi.any() else factors[0]
        of_slopes = h.in_slope(self._equations.speed)
        return self._rows(side, of_values, of_slopes), -self._rows(side, factors[1], 0 * of_slopes)

    def _far_away(self, side: int, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows annihilate (U, U') of the modes that decay."""
        linearisation = self._problem.linearisation
        terms, to_U = linearisation.parts(np.array([-INWARDS[side] * FAR]))
        ((_, wall),) = each_wall(self._equations)
        A = at_frequency(terms[0], float(self._problem.pencil.base), xi)
        rates, vectors = sorted_modes(A if xi.any() else A.real, -INWARDS[side])
        # W has all the information that (U, U') has, so the amounts of the modes are linear in those.
        states = np.vstack([to_U[0] @ vectors, to_U[0] @ vectors * (rates - self._weight())])
        of_values, of_slopes = np.split(np.linalg.pinv(states)[wall.count :], 2, 1)
        rows = self._rows(side, of_values, of_slopes)
        return rows, np.zeros(rows.shape)

    def _weight(self) -> float:
        weight = self._equations.weight
        return 0.0 if weight is None else float(weight[0])

    def _lives_on_the_wave(self, sizes: np.ndarray) -> bool:
        far_away = [sizes[[-side, 1 - 3 * side]].max() for side in self._problem.open_sides]
        return bool(max(far_away, default=0) < LOCALISED * sizes.max())
