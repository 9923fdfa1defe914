"""The walls of one wave as numerics: what their conditions say of a steady state, and of its perturbations.

A wall's conditions are h(U, dU) = 0, where the rows of dU are the derivatives of U in t, x, y and z, and then its
second ones along the wall. On a profile those follow from V = (U, F) at the wall. A perturbation must meet
C(lam, xi) W = 0 there, and C has the same terms as A.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...equations.laws import Equations, Frame, local
from ...equations.linearisation import Linearisation
from ...equations.pencils import pairs
from ...equations.system import System
from ...numerics.linalg import inverse
from ...numerics.nodes import interpolation, lobatto
from ...profiles.curves import Curve
from ...support.program import Program
from ...support.pytrees import ByValue, pytree
from ...support.tracing import AnyArray, Numbers, array_module, is_traced
from .conditions import conditions_of, hidden_constraints, place_of, with_recorded_function, without_function

if TYPE_CHECKING:
    from .profile import WallGeometry
    from .wave import Wall

IN_T, IN_X = 0, 1
"""Rows of dU. Those along the wall follow."""
BESIDE_THE_WALL = 0.05 * lobatto(7)
"""The points from which a derivative at the wall is taken, as shares of the interval there. None lies behind it."""
TO_SLOPE = interpolation(lobatto(7), np.zeros(1), 1)[0] / BESIDE_THE_WALL[-1]


@pytree
class BoundWall:
    """A wall with the values of its parameters."""

    wall: "Wall"
    """Without its function, if it has one."""
    place: Float[AnyArray, ""]
    conditions: Program
    constraints: Program | None
    """Those that the reduction of typed equations hides, if this wall must impose them."""

    @property
    def count(self) -> int:
        """Of the user's conditions."""
        return self.conditions.shapes[0][0]

    @property
    def hidden_count(self) -> int:
        return self.constraints.shapes[0][0] if self.constraints else 0

    def stated(self, params: Any) -> "Wall":
        """The `wall` with a function again. It was bound to these params."""
        return with_recorded_function(self.wall, self.conditions, params)

    def __call__(self, U: Numbers, dU: Numbers) -> Numbers:
        programs = [self.conditions, self.constraints] if self.constraints else [self.conditions]
        return jnp.concatenate([program(U, dU)[0] for program in programs])


Walls = tuple[BoundWall | None, ...]
"""On the left and on the right. An open side has None."""


def bind_walls(walls: Sequence["Wall | None"], system: System, equations: Equations, params: Any) -> Walls:
    """Between two walls no decay excludes the modes that the reduction adds. They grow towards the right one."""
    bound: list[BoundWall | None] = [None, None]
    for side, wall in enumerate(walls):
        if wall is not None:
            conditions = conditions_of(wall, system, equations, params)
            constraints = hidden_constraints(system, equations, params) if side == 1 and walls[0] else None
            bound[side] = BoundWall(without_function(wall), place_of(wall, params), conditions, constraints)
    return tuple(bound)


def walls_of(equations: Equations) -> Walls:
    return cast("WallGeometry", equations.geometry).walls


def each_wall(equations: Equations) -> list[tuple[int, BoundWall]]:
    """With its side."""
    return [(side, wall) for side, wall in enumerate(walls_of(equations)) if wall is not None]


class WallJacobians(NamedTuple):
    """h and its Jacobians."""

    values: Float[AnyArray, " k"]
    in_U: Float[AnyArray, "k n"]
    in_dU: Float[AnyArray, "k rows n"]

    def in_slope(self, speed: Numbers) -> Float[AnyArray, "k n"]:
        """In the frame of the wave, d/dt holds -speed d/dx."""
        return self.in_dU[:, IN_X] - speed * self.in_dU[:, IN_T]


@jax.jit
def _linearised(wall: BoundWall, U: Numbers, dU: Numbers) -> WallJacobians:
    return WallJacobians(wall(U, dU), *jax.jacfwd(wall, (0, 1))(U, dU))


def linearised(wall: BoundWall, equations: Equations, U: Numbers, slope: Numbers) -> WallJacobians:
    """About a steady planar state with this slope in x."""
    xp = array_module(slope, equations.speed)
    transverse = equations.dim - 1
    along_the_wall = np.zeros((transverse + len(pairs(transverse)), equations.n))
    dU = xp.vstack([-equations.speed * slope, slope, along_the_wall])
    found = _linearised(wall, U, dU)
    return found if is_traced(found) else WallJacobians(*map(np.asarray, found))


@partial(jax.jit, static_argnums=1)
def _steady_defects(equations: Equations, side: int, V: Numbers) -> Numbers:
    """It takes U' from the laws themselves, which compile much sooner than `local`."""
    wall = walls_of(equations)[side]
    assert wall is not None
    r = equations.hyperbolic
    U, F = jnp.split(V, 2)
    _, flux, viscosity, source = equations.laws(U)
    excess = flux[0] - F
    rows = viscosity[0, 0]
    if r:
        rows = rows.at[:r].set(jax.jacfwd(lambda state: equations.laws(state)[1][0, :r])(U))
    slope = inverse(rows) @ jnp.append(source[:r], excess[r:])
    values = linearised(wall, equations, U, slope).values
    return values if side else jnp.append(values, excess[:r])


@partial(jax.jit, static_argnums=1)
def _with_jacobian(equations: Equations, side: int, V: Numbers) -> tuple[Numbers, Numbers]:
    return _steady_defects(equations, side, V), jax.jacfwd(_steady_defects, 2)(equations, side, V)


@lru_cache(maxsize=4)
def _at_plain_state(key: ByValue[tuple[Equations, np.ndarray]], side: int) -> tuple[np.ndarray, np.ndarray]:
    """Each step of the search asks three times about one state."""
    equations, V = key.tree
    defects, jacobian = _with_jacobian(equations, side, V)
    return np.asarray(defects), np.asarray(jacobian)


def steady_defects(equations: Equations, side: int, V: Numbers) -> Numbers:
    """Of the conditions on a profile that has this V at the wall on that side.

    Collocation leaves out the algebraic rows at the first node of the mesh, so on the left they follow.
    """
    if is_traced(equations, V):
        return _steady_defects(equations, side, V)
    return _at_plain_state(ByValue((equations, V)), side)[0]


def steady_jacobian(equations: Equations, side: int, V: Numbers) -> Numbers:
    """Of the `steady_defects` in V."""
    if is_traced(equations, V):
        return _with_jacobian(equations, side, V)[1]
    return _at_plain_state(ByValue((equations, V)), side)[1]


def linearised_on(equations: Equations, curve: Curve, side: int) -> WallJacobians:
    """About the end of a curve of V."""
    wall = walls_of(equations)[side]
    assert wall is not None
    V = curve.nodes[-side, -side]
    return linearised(wall, equations, V[: equations.n], local(equations, V[None]).slope(equations.hyperbolic)[0])


def factors_along(equations: Equations, h: WallJacobians) -> Float[AnyArray, "t k n"]:
    """What multiplies the perturbation of U itself in the linearised conditions, for each term of A."""
    xp = array_module(h, equations.frame)
    transverse = equations.dim - 1
    frame = equations.frame or Frame(np.zeros(transverse), np.eye(transverse))
    in_t = h.in_dU[:, IN_T]
    # For the user, d/dt is lam - i velocity . xi_user, and xi_user = axes xi.
    in_first, in_second = xp.split(h.in_dU[:, IN_X + 1 :], [transverse], 1)
    in_users_xi = in_first - frame.velocity[:, None] * in_t[:, None]
    in_xi = xp.einsum("kan,aj->jkn", in_users_xi, frame.axes)
    # A product of two of the user's xi holds xi_j xi_k in both orders, unless j = k.
    j, k = np.array(pairs(transverse), int).reshape(-1, 2).T
    in_both_orders = frame.axes[j][:, j] * frame.axes[k][:, k] + frame.axes[j][:, k] * frame.axes[k][:, j]
    in_products = xp.einsum("kan,ap->pkn", in_second, in_both_orders / np.where(j == k, 2, 1))
    return xp.concatenate([h.in_U[None], in_t[None], in_xi, in_products])


def perturbation_rows(linearisation: Linearisation, side: int) -> Float[AnyArray, "t k N"]:
    """The terms of C at the wall on that side. A weight for all unknowns does not change them."""
    equations = linearisation.equations.moved(weight=None)
    curve = cast(Curve, linearisation.curve)
    inwards = curve.edges[-2] - curve.edges[-1] if side else curve.edges[1] - curve.edges[0]
    terms, to_U = replace(linearisation, equations=equations).parts(curve.edges[-side] + inwards * BESIDE_THE_WALL)
    xp = array_module(terms, to_U)
    # U = to_U W, so U' = (to_U' + to_U A) W.
    change_of_to_U = xp.tensordot(TO_SLOPE, to_U - to_U[0], 1) / inwards
    to_slope = to_U[0] @ terms[0] + np.eye(terms.shape[1], 1)[..., None] * change_of_to_U
    h = linearised_on(equations, curve, side)
    return factors_along(equations, h) @ to_U[0] + h.in_slope(equations.speed) @ to_slope
