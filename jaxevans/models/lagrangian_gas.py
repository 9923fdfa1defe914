"""Gas dynamics in mass coordinates with any equation of state e(tau, S), where p = -e_tau and T = e_S."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from ..equations.system import System
from ..errors import InputError
from ..kinds.shock.wave import Shock
from ..support.arguments import array, between, choice


def polytropic(tau: Array, S: Array) -> Array:
    return jnp.exp(S) * tau ** (-2 / 3)


def _entropy(energy: Callable, tau: Array, T: Array, start: Array) -> Array:
    """The S at which e_S = T. It is unique where e_SS > 0."""

    def newton(excess: Callable, S: Array) -> Array:
        return lax.fori_loop(0, 40, lambda _, S: S - jnp.clip(excess(S) / jax.grad(excess)(S), -1, 1), S)

    return lax.custom_root(lambda S: jax.grad(energy, 1)(tau, S) - T, start, newton, lambda slope, y: y / slope(1.0))


def _state(energy: Callable, in_temperature: bool, U: Array, gas: dict) -> tuple[Array, Array, Array]:
    """e, p and T."""
    S = _entropy(energy, U[0], U[2], gas["entropy"]) if in_temperature else U[2]
    e, (e_tau, T) = jax.value_and_grad(energy, (0, 1))(U[0], S)
    return e, -e_tau, T


def _system(energy: Callable, in_temperature: bool) -> System:
    state = partial(_state, energy, in_temperature)

    def conserved(U: Array, gas: dict) -> Array:
        return U.at[2].set(state(U, gas)[0] + U[1] ** 2 / 2)

    def flux(U: Array, gas: dict) -> Array:
        p = state(U, gas)[1]
        return jnp.array([[-U[1], p, p * U[1]]])

    def viscosity(U: Array, gas: dict) -> Array:
        stress = jnp.array([0, gas["mu"], 0])
        heat = gas["kappa"] * (jnp.eye(3)[2] if in_temperature else jax.grad(lambda U: state(U, gas)[2])(U))
        return jnp.stack([0 * stress, stress, U[1] * stress + heat])[None, None] / U[0]

    return System(conserved, flux, viscosity, hyperbolic=1, names=("tau", "v", "T" if in_temperature else "S"))


def lagrangian_gas(
    energy: Callable = polytropic,
    left: Any = (1.0, 0.0),
    right: Any = None,
    speed: Any = None,
    mu: Any = 1.0,
    kappa: Any = 1.0,
    variables: str = "entropy",
) -> Shock:
    """1-D gas with any `energy(tau, S)`, U = (tau, v, S) or (tau, v, T). Give `speed`, `right` as (tau, S), or both.

    Args:
        energy: the internal energy, as a function of the specific volume tau and the entropy S.
        left: the pair (tau, S) on the left.
        right: the pair on the right. If it is left out, it is found from the speed.
        speed: the speed. If it is left out, it is found from the states.
        mu: the viscosity.
        kappa: the heat conductivity.
        variables: "entropy" or "temperature": the third unknown.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> je.models.lagrangian_gas(speed=-2.0).kind
        'lax'
    """
    in_temperature = choice("variables", variables, ("entropy", "temperature")) == "temperature"
    ends = [array("an end state", end) for end in (left, right) if end is not None]
    if not callable(energy) or any(end.shape != (2,) for end in ends) or (right is None and speed is None):
        raise InputError("give energy as a function of (tau, S), states as pairs (tau, S), and speed or right.")
    gas = {"mu": between("mu", mu, 0), "kappa": between("kappa", kappa, 0), "entropy": ends[0][1]}
    taus = [between("tau", end[0], 0) for end in ends]
    slopes = [jax.grad(energy, (0, 1))(*end) for end in ends]
    third = [slope[1] if in_temperature else end[1] for slope, end in zip(slopes, ends)]
    system = _system(energy, in_temperature)
    if right is None:
        return Shock.from_left(system, [taus[0], 0.0, third[0]], speed, gas)
    if speed is None:  # the shock moves into the state of lower entropy
        speed = jnp.sign(ends[0][1] - ends[1][1]) * jnp.sqrt((slopes[1][0] - slopes[0][0]) / (taus[1] - taus[0]))
    return Shock(system, [taus[0], 0.0, third[0]], [taus[1], speed * (taus[0] - taus[1]), third[1]], speed, gas)
