"""The coefficients of W' = A(x, lam) W, from a matrix function that a user has written."""

from collections.abc import Callable

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..support.tracing import AnyArray, Numbers, array_module, frozen, is_traced
from .matrix_functions import MatrixFunction
from .pencil import Samples
from .survey import FAR, Coefficients
from .walls import Wall

TYPICAL_LAM = 1.3 + 0.7j


class Given(Coefficients):
    matrix: MatrixFunction
    walls: tuple[Wall | None, Wall | None]
    center: Float[AnyArray, ""]
    """The user's x at which the two half lines meet."""
    span: Float[AnyArray, " 2"]
    """Measured from the center. The matrix is taken as constant beyond it."""
    unsettled: Float[AnyArray, ""]
    """The larger of its changes near the ends without a wall, relative to its size."""
    degree: int | None = eqx.field(static=True)
    """In lam, or None if the matrix is no polynomial or a wall depends on lam."""
    is_real: bool = eqx.field(static=True)

    def at(self, x: Numbers, lam: Numbers) -> Numbers:
        """The matrix at an x and a lam that broadcast."""
        return self._call(self.matrix.values, Wall.limit, x, lam)

    def slope_at(self, x: Numbers, lam: Numbers) -> Numbers:
        """Its derivative in lam."""
        return self._call(self.matrix.slopes, Wall.limit_slope, x, lam)

    def _call(
        self, inside: Callable[..., Numbers], at_wall: Callable[..., Numbers], x: Numbers, lam: Numbers
    ) -> Numbers:
        xp = array_module(self, x, lam)
        users_x, every_lam = xp.broadcast_arrays(self.center + xp.clip(x, self.span[0], self.span[1]), lam + 0j)
        matrices = inside(users_x.ravel(), every_lam.ravel()).reshape(*users_x.shape, *self.matrix.shape)
        for side, wall in zip((-1, 1), self.walls):
            is_limit = side * x >= FAR
            if wall is not None and (is_traced(x) or is_limit.any()):
                limits = at_wall(wall, lam.ravel() + 0j).reshape(*lam.shape, *self.matrix.shape)
                matrices = xp.where(is_limit[..., None, None], limits, matrices)
        return matrices

    def samples(self, x: Numbers) -> Samples:
        return x if self.degree is None else super().samples(x)

    def terms(self, x: Numbers) -> Numbers:
        if self.degree is None:
            return self.at(x[:, None], np.array([TYPICAL_LAM]))
        roots = np.exp(2j * np.pi * np.arange(self.degree + 1) / (self.degree + 1))
        values = self.at(x[:, None], roots)
        xp = array_module(values)
        terms = xp.einsum("ta,maij->mtij", np.linalg.inv(np.vander(roots, increasing=True)), values)
        # A large lam would magnify the rounding error of a term that is really zero.
        is_noise = abs(terms) < 2e-15 * abs(values).max(1, keepdims=True)
        terms = terms - frozen(xp.where(is_noise, terms, 0))
        return terms.real if self.is_real else terms

    def unknowns(self, x: Numbers, rho: Numbers, W: Numbers) -> Numbers:
        """Nothing lies behind a wall."""
        for side, wall, end in zip((-1, 1), self.walls, self.span):
            if wall is not None:
                W = W * (side * x <= abs(end) * (1 + 1e-12))[:, None]
        return W
