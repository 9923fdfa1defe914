"""`LinearEvans`: the Evans function of any travelling wave, from its first-order eigenvalue problem."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..linear.given import examine
from ..support import arguments
from ..support.progress import long_work
from ..support.tracing import eagerly, numbers
from .determinant import Determinant
from .general import General
from .options import declared_range, tabulates, tolerance


class LinearEvans(Determinant):
    """The Evans function `G(lam)` of W' = matrix(x, lam) W.

    Args:
        matrix: a JAX function of one x and one lam, analytic in lam, with limits at both ends.
        span: an interval (a, b) outside which the matrix is taken to be constant.
        rtol: the error aimed at, relative to the size of the function nearby.
        method: "tabulated" serves a polynomial in lam of degree up to 6. Any other matrix takes the "adaptive" path.
        max_lam: a bound on |lam| under `jit` and `vmap`, as for `Evans`.
    """

    _core: General

    def __init__(
        self,
        matrix: Callable[[Any, Any], Any],
        span: tuple[float, float],
        rtol: float = 1e-8,
        *,
        method: str = "tabulated",
        max_lam: float | None = None,
    ) -> None:
        ends = numbers(arguments.array("span", span))
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"span must be a pair (a, b) with a < b, not {span!r}.")
        options = tolerance(rtol), tabulates(method), declared_range(max_lam)
        with long_work():
            coefficients = examine(matrix, *ends)
            with eagerly(coefficients):
                self._core = General(coefficients, *options)

    @property
    def method(self) -> str:
        """The path that is taken: "tabulated" or "adaptive"."""
        return "tabulated" if self._core.engine.atlas else "adaptive"

    def __repr__(self) -> str:
        return f"LinearEvans(method={self.method!r}, rtol={self.rtol:g})"
