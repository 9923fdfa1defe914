"""The equations of one shock in its own frame, as traceable numerics."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..program import Program
from ..tracing import Numbers, namespace

State = Float[Array, " n"]

POINTS = 32
"""States per compiled call of `local`."""


class Equations(eqx.Module):
    program: Program
    hyperbolic: int = eqx.field(static=True)
    left: State
    right: State
    speed: Float[Array, ""]

    @property
    def n(self) -> int:
        return self.program.shapes[1][1]

    @property
    def dim(self) -> int:
        return self.program.shapes[1][0]

    def laws(self, U: State) -> tuple[State, Float[Array, "d n"], Float[Array, "d d n n"]]:
        """f0, the fluxes with f^1 - s f0 in place of f^1, and the viscosities."""
        conserved, flux, viscosity = self.program(U)
        return conserved, flux.at[0].add(-self.speed * conserved), viscosity

    def excess(self, U: State) -> State:
        """The right side of the profile equation B^11 U' = f^1(U) - f^1(U_-), in the shock's frame."""
        return self.laws(U)[1][0] - self.laws(self.left)[1][0]

    def slope(self, U: State) -> State:
        """U' on a profile through U: the viscous rows, with the derivative of the algebraic ones."""
        r = self.hyperbolic
        rows = jnp.vstack([jax.jacfwd(self.excess)(U)[:r], self.laws(U)[2][0, 0, r:]])
        return jnp.linalg.solve(rows, self.excess(U).at[:r].set(0.0))

    def moved(self, **changes: Numbers) -> "Equations":
        """The same laws with other end states or another speed."""
        fields = {"left": self.left, "right": self.right, "speed": self.speed} | changes
        return Equations(self.program, self.hyperbolic, **fields)


class Local(NamedTuple):
    """The laws and their Jacobians at some states, in the shock's frame. The first axis runs over the states."""

    conserved: Numbers
    flux: Numbers
    viscosity: Numbers
    A0: Numbers
    A: Numbers

    def at(self, index: int) -> "Local":
        return Local(*(part[index] for part in self))


@jax.jit
def _local(equations: Equations, states: Float[Array, "m n"]) -> Local:
    def one(U: State) -> Local:
        return Local(*equations.laws(U), *jax.jacfwd(equations.laws)(U)[:2])

    return jax.vmap(one)(states)


def local(equations: Equations, states: Numbers) -> Local:
    """The laws at any number of states, through one compiled shape."""
    count = len(states)
    blocks = [_local(equations, states[index]) for index in np.resize(np.arange(count), (-(-count // POINTS), POINTS))]
    xp = namespace(blocks)
    return Local(*(xp.concatenate(parts)[:count] for parts in zip(*blocks)))


def at_ends(equations: Equations) -> Local:
    return local(equations, namespace(equations).stack([equations.left, equations.right]))
