"""Laws that change abruptly at a *threshold*, where a switch such as T - Ti in where(T > Ti, ...) passes through 0.

At a *step* the laws themselves jump, and at a *kink* only their Jacobians do. A perturbation u of the profile moves the
place of a threshold s = 0 by

    shift = -(grad s . u) / (grad s . U').

U and the total flux F stay continuous, so at a step their perturbations jump by -shift [U'] and by -shift [g]. These
are the delta functions of the linearised equations. docs/mathematics.md has the formulas.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..errors import HypothesisError
from ..support.blocks import in_blocks
from ..support.pytrees import pytree, static
from ..support.tracing import AnyArray, Numbers, array_module
from .laws import Equations, LocalLaws, local

NEAR_REST = (1e-9, 1e-7)
"""Relative distances from a rest state. At a kink, the Jacobians are the same at both."""
KINK = 1e-6
"""A smaller relative jump of a Jacobian is none."""


@pytree
class Passes:
    """The places, in rising order, at which a profile passes a step or a kink. Each lies within a tiny bracket."""

    before: Float[AnyArray, " k"]
    after: Float[AnyArray, " k"]
    switch: Int[AnyArray, " k"]
    is_step: Bool[AnyArray, " k"]
    reach: Float[AnyArray, " 2"]
    """The ends of the domain of the Evans function."""
    has_steps: bool = static()

    def count_before(self, x: Numbers) -> Numbers:
        return (x[:, None] > (self.before + self.after) / 2).sum(1)

    def following(self, x: Numbers, shifts: Numbers) -> tuple[Numbers, Numbers]:
        """A change of x that moves each place by its shift, and leaves the ends. With its derivative in x."""
        knots = jnp.concatenate([self.reach[:1], (self.before + self.after) / 2, self.reach[1:]])
        moves = jnp.pad(shifts, 1)
        slopes = jnp.diff(moves) / jnp.diff(knots)
        stretch = self.count_before(x)
        is_inside = (knots[0] <= x) & (x <= knots[-1])
        slope = jnp.where(is_inside, slopes[stretch], 0)
        return x + jnp.where(is_inside, moves[stretch], 0) + slope * (x - knots[stretch]), 1 + slope


@jax.jit
def _switch_gradients(equations: Equations, states: Numbers, switch: Numbers) -> Numbers:
    def value(U: jax.Array, index: jax.Array) -> jax.Array:
        return jnp.concatenate(equations.program.switches(U))[index]

    return jax.vmap(jax.grad(value))(states, switch)


def switch_gradients(equations: Equations, states: Numbers, switch: Numbers) -> Float[AnyArray, "k n"]:
    """Of one switch at each state."""
    return in_blocks(_switch_gradients, 2, equations.moved(frame=None), states[:, : equations.n], switch)


def switch_values(equations: Equations, states: Numbers, switch: Numbers) -> Float[AnyArray, " k"]:
    every = local(equations, states).switches
    return array_module(every, switch).asarray(every)[np.arange(len(states)), switch]


class Step(NamedTuple):
    """What a profile does at some steps."""

    shift: Float[AnyArray, "k n"]
    """Times a perturbation of U just before a step, this gives the shift."""
    rate: Float[AnyArray, " k"]
    """Of the switch in x, just before."""
    slope_jump: Float[AnyArray, "k n"]
    source_jump: Float[AnyArray, "k n"]

    @classmethod
    def between(cls, before: LocalLaws, after: LocalLaws, gradients: Numbers, r: int) -> "Step":
        slope = before.slope(r)
        rate = (gradients * slope).sum(1)
        return cls(-gradients / rate[:, None], rate, after.slope(r) - slope, after.source - before.source)


def values_of(laws: LocalLaws) -> np.ndarray:
    """The laws themselves at each state, as one row."""
    parts = laws.conserved, laws.flux, laws.viscosity, laws.source
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def jacobians_of(laws: LocalLaws) -> np.ndarray:
    """All that the linearised equations take from each state, as one row."""
    parts = laws.A0, laws.A, laws.dg, laws.viscosity, laws.on_slope
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def kink_at(equations: Equations, state: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
    """If the Jacobians jump at this very state: by how much each entry of `jacobians_of` does."""
    if not equations.program.thresholds.any():
        return None
    (jumps,) = jumps_at(equations, state[None], sizes, jacobians_of)
    return jumps if jumps.any() else None


def jumps_at(
    equations: Equations, states: np.ndarray, sizes: np.ndarray, entries_of: Callable[[LocalLaws], np.ndarray]
) -> np.ndarray:
    """By how much each of these entries of the laws jumps at each of the states. The components have these sizes."""
    direction = np.cos(1 + np.arange(equations.n)) * sizes  # in general position, so it crosses any threshold
    offsets = np.outer(NEAR_REST, [1, -1]).reshape(-1, 1, 1)
    beside = (states + offsets * direction).reshape(-1, equations.n)
    above, below, far_above, far_below = np.split(entries_of(local(equations, beside)), len(offsets))
    with np.errstate(invalid="ignore"):
        jumps = abs(above - below)
        is_steady = abs(far_above - above) + abs(far_below - below) < 1e-2 * jumps
        return np.where(is_steady & (jumps > KINK * (abs(above) + abs(below))), jumps, 0)


def sides_with_a_kink(equations: Equations) -> list[int]:
    """Those whose end state lies on one."""
    ends = np.array([equations.left, equations.right])
    sizes = np.where(ends.any(0), abs(ends).max(0), abs(ends).max() or 1.0)
    return [side for side, state in enumerate(ends) if kink_at(equations, state, sizes) is not None]


def refuse_kink_at_rest(equations: Equations) -> None:
    """For a question about the left state alone, where no profile says which side of a kink is meant."""
    if sides_with_a_kink(equations):
        raise HypothesisError(
            "the laws have a kink at this state, from a max, min, abs or where, so they have no one linearisation "
            "there. Write them as they are on the side that the perturbation lies on."
        )
