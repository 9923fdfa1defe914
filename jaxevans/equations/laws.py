"""The equations of one shock or wave in its own frame, as traceable numerics.

Other coordinates along the front: they may slide with it, and have other units and other directions.

A wave exp(lam t + i xi . y) in such a *frame* has, in the user's coordinates,

    xi_user = axes xi,        lam_user = lam - i velocity . xi_user.

The profile is the same in all of them, and so is every growth rate Re lam.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics.linalg import inverse
from ..support.blocks import in_blocks
from ..support.program import Program
from ..support.pytrees import ByValue, pytree, static
from ..support.tracing import AnyArray, Numbers, array_module, is_traced
from ..text.algebra import Jet
from .separate_weights import SeparateWeights

if TYPE_CHECKING:
    from ..profiles.geometry import Geometry


class Frame(NamedTuple):
    velocity: Float[AnyArray, " transverse"]
    axes: Float[AnyArray, "transverse transverse"]

    def users_xi(self, xi: np.ndarray) -> np.ndarray:
        return xi @ self.axes.T

    def own_xi(self, users_xi: np.ndarray) -> np.ndarray:
        return users_xi @ np.linalg.inv(self.axes).T

    def origin(self, xi: np.ndarray) -> complex:
        """The user's lam that is 0 in this frame, at this frame's xi."""
        return complex(0, -self.users_xi(xi) @ self.velocity + 0.0)

    def applied_to(self, laws: "LocalLaws") -> "LocalLaws":
        """Laws in the user's coordinates, in this frame."""
        xp = array_module(self, laws)
        if xp is np and not self.velocity.any() and (self.axes == np.eye(len(self.axes))).all():
            return laws
        dim = 1 + len(self.axes)
        axes = xp.pad(self.axes, ((1, 0), (1, 0))) + np.diag(np.eye(dim)[0])
        velocity = xp.append(0, self.velocity)

        def turned(array: Numbers) -> Numbers:
            """Its second axis names a direction in space."""
            return (axes.T @ array.reshape(len(array), dim, math.prod(array.shape[2:]))).reshape(array.shape)

        return laws._replace(
            flux=turned(laws.flux - velocity[:, None] * laws.conserved[:, None]),
            A=turned(laws.A - velocity[:, None, None] * laws.A0[:, None]),
            viscosity=turned(turned(laws.viscosity).swapaxes(1, 2)).swapaxes(1, 2),
            on_slope=turned(laws.on_slope),
            dB=turned(laws.dB),
        )


State = Float[Array, " n"]

POINTS = (400, 800)
"""States per compiled call of `local`: the usual number, and that for one or two unknowns. Then the work of a call is
about as long as its overhead."""
BLOCK_ENTRIES = 2_000_000
"""With many unknowns there are fewer states, since the Jacobian of the viscosity has d^2 n^3 entries at each."""
BESIDE_AN_END = (0.0, 1e-13, 1e-10)
"""Shares of the way to the other end. At a kink, a Jacobian changes between the first two, and then no further."""
AT_AN_END = 1e-11
"""Nearer than this share, the error of a profile may put it on either side of a kink."""
MAX_UNKNOWNS = 128
"""The memory for one interval of a profile grows like the square of this, and the time like its cube."""


@pytree
class Equations:
    program: Program
    hyperbolic: int = static()
    left: State
    right: State
    speed: Float[Array, ""]
    geometry: "Geometry"
    """All that depends on the kind of wave. On a side without an end state, `left` or `right` is a typical state."""
    frame: Frame | None = None
    """The coordinates along the front in which `local` gives the laws, if they are not the user's."""
    strength: Numbers = None
    """A factor of the source, if any. The search for a profile starts from easier problems with it."""
    added: tuple[Jet, ...] = static(default=())
    """The last components of U, if they are derivatives of the user's unknowns."""
    weight: Numbers = None
    """If given, perturbations are measured times exp(weight x), with one weight on the left and one on the right.
    It is that pair, or `SeparateWeights`."""
    inwards: Numbers = None
    """For a pulse with a kink at its end state: a step from each end towards the profile."""
    added_rates: tuple[float, ...] = static(default=())
    """Of the modes exp(rate x) that the reduction of typed equations has added: see added_modes.py."""

    @property
    def n(self) -> int:
        return self.program.shapes[1][1]

    @property
    def shown(self) -> int:
        """The number of the user's own components."""
        return self.n - len(self.added)

    @property
    def dim(self) -> int:
        return self.program.shapes[1][0]

    @property
    def block(self) -> int:
        """States per compiled call."""
        return min(max(BLOCK_ENTRIES // (self.dim**2 * self.n**3), 2), POINTS[self.n <= 2])

    def laws(self, U: State) -> tuple[State, Float[Array, "d n"], Float[Array, "d d n n"], State]:
        """f0, the fluxes with f^1 - s f0 in place of f^1, the viscosities and the source, in the user's coordinates."""
        conserved, flux, viscosity, *sources = self.program(U)
        flux = flux.at[0].add(-self.speed * conserved)
        source = sources[0] if sources else jnp.zeros_like(U)
        return conserved, flux, viscosity, source if self.strength is None else self.strength * source

    def moved(self, **changes: Any) -> "Equations":
        """The same laws with other end states, another speed or another frame."""
        return replace(self, **changes)


class LocalLaws(NamedTuple):
    """The laws and their Jacobians at some states, in the shock's frame. The first axis runs over the states."""

    conserved: Numbers
    flux: Numbers
    viscosity: Numbers
    A0: Numbers
    A: Numbers
    on_slope: Numbers
    """The Jacobian in U of each B^j1(U) U', for the slope U' that was given with the state."""
    dB: Numbers
    """The derivative of each B^j1 along that slope."""
    excess: Numbers
    """The right side of the profile equation B^11 U' = f^1(U) - F. For a shock, F = f^1(U_-)."""
    source: Numbers
    dg: Numbers
    switches: Numbers
    """See support/switches.py."""

    def at(self, index: Any) -> "LocalLaws":
        return LocalLaws(*(part[index] for part in self))

    def faster(self, extra_speed: Numbers) -> "LocalLaws":
        """In the frame of a wave that is faster by this much. It is for plain numbers, and leaves `excess` alone."""
        flux = self.flux.copy()
        A = self.A.copy()
        flux[:, 0] -= extra_speed * self.conserved
        A[:, 0] -= extra_speed * self.A0
        return self._replace(flux=flux, A=A)

    def weighted(self, weights: Numbers) -> "LocalLaws":
        """For perturbations of each state times exp(weight x). Only what a plane wave feels is changed."""
        if weights is None:
            return self
        # Equations with different weights act on each other one way only, which no rate feels.
        w = weights.of_rows[:, :, None] if isinstance(weights, SeparateWeights) else weights[:, None, None]
        B = self.viscosity
        dg = self.dg + w * self.A[:, 0] + w**2 * B[:, 0, 0]
        return self._replace(A=self.A + w[:, None] * (B[:, 0] + B[:, :, 0]), dg=dg)

    def profile_matrix(self, r: int) -> Numbers:
        """The rows that multiply U' in the profile equation. (H1') says that they are independent."""
        return array_module(self).concatenate([self.A[..., 0, :r, :], self.viscosity[..., 0, 0, r:, :]], -2)

    def slope(self, r: int) -> Numbers:
        """U' on a profile through each state: the viscous rows, with the derivative of the algebraic ones."""
        return (inverse(self.profile_matrix(r)) * self.forcing(r)[..., None, :]).sum(-1)

    def flow(self, r: int) -> Numbers:
        """The Jacobian of (U', F') in (U, F), where U' is 0."""
        xp = array_module(self)
        is_viscous = (np.arange(self.dg.shape[-1]) >= r)[:, None]
        to_slope = inverse(self.profile_matrix(r))
        by_U = to_slope @ xp.where(is_viscous, self.A[..., 0, :, :], self.dg)
        return xp.block([[by_U, -to_slope * is_viscous.T], [self.dg, 0 * self.dg]])

    def forcing(self, r: int) -> Numbers:
        """The `profile_matrix` times U'."""
        return array_module(self).concatenate([self.source[..., :r], self.excess[..., r:]], -1)


@jax.jit
def _local(equations: Equations, states: Float[Array, "m n"], slopes: Float[Array, "m n"]) -> LocalLaws:
    def both(U: State) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        conserved, flux, viscosity, source = equations.laws(U)
        return (conserved, flux, viscosity[:, 0], source), (conserved, flux, viscosity, source)

    states = jnp.vstack([states, equations.left])
    differentiated = jax.vmap(jax.jacfwd(both, has_aux=True))
    if equations.geometry.open_sides and equations.program.thresholds.any():
        jacobians, values = _facing_inwards(differentiated, equations, states)
    else:
        jacobians, values = differentiated(states)
    A0, A, dB, dg = jacobians
    conserved, flux, viscosity, source = values
    slopes = jnp.pad(slopes, ((0, 1), (0, 0)))[:, None, None]
    on_slope = (dB * slopes[..., :, None]).sum(-2)
    along = (dB * slopes[..., None, :]).sum(-1)
    excess = flux[:, 0] - flux[-1, 0]
    switches = jax.vmap(lambda U: jnp.concatenate([U[:0], *equations.program.switches(U)]))(states)
    return LocalLaws(conserved, flux, viscosity, A0, A, on_slope, along, excess, source, dg, switches).at(slice(-1))


def _facing_inwards(differentiated: Any, equations: Equations, states: Float[Array, "m n"]) -> tuple[Any, Any]:
    """The Jacobians and the values. A kink at an end state is taken from the side that faces the profile."""
    ends = jnp.stack([equations.left, equations.right])
    inwards = ends[::-1] - ends if equations.inwards is None else equations.inwards
    beside = jnp.vstack([ends + distance * inwards for distance in BESIDE_AN_END])
    jacobians, values = differentiated(jnp.vstack([states, beside]))
    is_at_end = abs(states - ends[:, None]).max(-1) <= AT_AN_END * abs(inwards).max()

    def one_sided(jacobian: Array) -> Array:
        result = jacobian[: len(states)]
        at_end, near, further = jacobian[len(states) :].reshape(3, 2, *jacobian.shape[1:])
        is_kink = abs(further - near) < 1e-3 * abs(near - at_end)
        for side in range(2):
            is_there = is_at_end[side].reshape(-1, *[1] * (jacobian.ndim - 1))
            result = jnp.where(is_there & is_kink[side], near[side], result)
        return result

    return jax.tree.map(one_sided, jacobians), jax.tree.map(lambda part: part[: len(states)], values)


def local(equations: Equations, states: Numbers, slopes: Numbers = None) -> LocalLaws:
    """The laws at any number of states. For most systems no other compiled function holds the user's code.

    A state of a wave's profile has 2 n components, (U, F). The slopes U' are 0 unless they are given.
    """
    n = equations.n
    if states.shape[1] > n:
        laws = local(equations, states[:, :n], slopes)
        return laws._replace(excess=laws.flux[:, 0] - states[:, n:])
    frame = equations.frame
    if frame is None:
        return in_blocks(
            _local, equations.block, equations, states, np.zeros(states.shape) if slopes is None else slopes
        )
    return frame.applied_to(local(equations.moved(frame=None), states, slopes))


def on_profile(equations: Equations, states: Numbers) -> LocalLaws:
    """The laws at states of a profile, with the slopes that its equation gives them."""
    plain = equations.moved(frame=None)
    if is_traced(equations, states):
        return local(equations, states, local(plain, states).slope(equations.hyperbolic))
    # Slopes in general position show whether the viscosity varies. If it does not, the true ones change nothing.
    laws = local(plain, states, np.tile(np.cos(1 + np.arange(equations.n)), (len(states), 1)))
    if laws.on_slope.any() or laws.dB.any():
        return local(equations, states, laws.slope(equations.hyperbolic))
    return laws if equations.frame is None else equations.frame.applied_to(laws)


def viscosity_and_excess(equations: Equations, states: Float[Array, "m n"]) -> tuple[Array, Array]:
    """B^11 and f^1(U) - f^1(U_-) at traced states. Without the Jacobians, they compile much sooner than `local`."""
    _, flux, viscosity, _ = jax.vmap(equations.laws)(jnp.vstack([states, equations.left]))
    return viscosity[:-1, 0, 0], flux[:-1, 0] - flux[-1, 0]


def at_ends(equations: Equations) -> LocalLaws:
    """The laws at the left and at the right state."""
    if is_traced(equations):
        return local(equations, jnp.stack([equations.left, equations.right]))
    if not equations.speed:
        return _at_plain_ends(ByValue(equations))
    # The search for a wave tries many speeds.
    ends = _at_plain_ends(ByValue(equations.moved(speed=np.zeros(())))).faster(float(equations.speed))
    return ends._replace(excess=ends.flux[:, 0] - ends.flux[0, 0])


@lru_cache(maxsize=8)
def _at_plain_ends(key: ByValue[Equations]) -> LocalLaws:
    """Many checks ask for these, and a call of `local` costs the same for two states as for hundreds."""
    return local(key.tree, np.stack([key.tree.left, key.tree.right]))
