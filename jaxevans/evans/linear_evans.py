"""`LinearEvans`: the Evans function of any travelling wave, from its first-order eigenvalue problem."""

from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..subspaces.examining import examine
from ..support import arguments
from ..support.progress import long_work
from ..support.tracing import detach, eagerly, is_traced, numbers
from .determinant import Determinant
from .general import General, attainable_rtol
from .options import declared_range, method_name, tolerance


class LinearEvans(Determinant):
    """The Evans function `G(lam)` of an eigenvalue problem that you have written as W' = matrix(x, lam) W.

    Args:
        matrix: a function of one x and one lam, analytic in lam. Written with JAX it is fastest and differentiable;
            NumPy, SciPy and cmath work too.
        span: an interval (a, b) outside which the matrix is taken to be constant, unless that end is a wall.
        rtol: the error aimed at, relative to the size of the function nearby.
        method: as for `Evans`. Tables need a polynomial in lam of degree up to 6. For any other matrix, "auto" takes
            Riccati steps and "tabulated" takes the "adaptive" path.
        max_lam: a bound on |lam| for a jitted program on an accelerator, as for `Evans`.
        boundary: a pair (left, right). Each is None if solutions decay beyond that end; or a matrix C, or a function
            C(lam), for a wall at which C W = 0.

    Returns:
        The function. It is called like an `Evans`, without xi, and every tool for zeros takes it.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxevans as je
        >>> def matrix(x, lam):  # u'' + 2 sech(x)^2 u = lam u
        ...     return jnp.array([[0, 1], [lam - 2 / jnp.cosh(x) ** 2, 0]])
        >>> G = je.LinearEvans(matrix, span=(-20, 20))
        >>> print(f"{je.refine_zero(G, 0.8).zero.real:.6f}")
        1.000000
    """

    core: General

    def __init__(
        self,
        matrix: Callable[[Any, Any], Any],
        span: tuple[float, float],
        rtol: float = 1e-8,
        *,
        method: str = "auto",
        max_lam: float | None = None,
        boundary: tuple[Any, Any] | None = None,
    ) -> None:
        ends = numbers(arguments.array("span", span))
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"span must be a pair (a, b) with a < b, not {span!r}.")
        _refuse_moving_walls(span, boundary)
        rtol = tolerance(rtol)
        method = method_name(method)
        declared = declared_range(max_lam)
        with long_work():
            coefficients = examine(matrix, ends[0], ends[1], (None, None) if boundary is None else boundary)
            if method == "tabulated" and coefficients.degree is None:
                method = "adaptive"
            with eagerly():
                rtol = attainable_rtol(detach(coefficients), rtol)
            with eagerly(coefficients):
                self.core = General(coefficients, rtol, method, declared)

    @property
    def method(self) -> str:
        """Which of "tabulated", "riccati" and "adaptive" a large batch of moderate frequencies takes."""
        solver = self.core.solver
        if solver.method != "auto":
            return solver.method
        return "riccati" if solver.pencil.exponents is None else "tabulated"

    def __repr__(self) -> str:
        return f"LinearEvans(method={self.method!r}, rtol={self.rtol:g})"


def _refuse_moving_walls(span: Any, boundary: Any) -> None:
    """The span is fixed before any derivative is taken. That is harmless at an end where solutions decay."""
    walls = boundary if isinstance(boundary, tuple | list) else ()
    if any(wall is not None and is_traced(end) for end, wall in zip(span, walls)):
        raise InputError(
            "JAX cannot differentiate in the place of a wall. Rescale x so that the span is fixed, and the length "
            "appears in the matrix."
        )
