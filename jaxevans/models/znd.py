"""The Euler equations of an ideal gas, with p = rho T, whose fuel z burns at the rate K z exp(-E / T).

A shock heats the gas, and the reaction behind it drives the shock. Nothing reacts ahead of it.
"""

from typing import Any

import numpy as np

from ..equations.system import System
from ..errors import InputError
from ..kinds.front.wave import Wave
from ..numerics.nodes import gauss
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, integer, scalar
from ..support.tracing import array_module, numbers

NODES, WEIGHTS = gauss(64)


def equations(dim: int) -> str:
    velocities = dict(zip("xyz", "uvw"[:dim]))

    def balance(density: str, pressure: dict[str, str]) -> str:
        fluxes = (f"({density}*{own}{pressure.get(axis, '')})_{axis}" for axis, own in velocities.items())
        return f"({density})_t + {' + '.join(fluxes)}"

    return "\n".join(
        [
            f"energy := p/(gamma - 1) + rho*({' + '.join(f'{own}^2' for own in velocities.values())})/2 + Q*rho*z",
            f"{balance('rho', {})} = 0",
            *(f"{balance(f'rho*{own}', {axis: ' + p'})} = 0" for axis, own in velocities.items()),
            f"{balance('energy', {axis: f' + p*{own}' for axis, own in velocities.items()})} = 0",
            f"{balance('rho*z', {})} = -K*rho*z*where(p > ignition*rho, exp(-E*rho/p), 0)",
        ]
    )


def znd(gamma: Any = 1.2, Q: Any = 50.0, E: Any = 50.0, overdrive: Any = 1.6, dim: int = 1) -> Profile:
    """The detonation of Zeldovich, von Neumann and Doering, U = (rho, u, p, z), with its shock as a jump.

    The gas ahead is at rest, with rho = p = T = 1. Half of the fuel has burnt at the distance 1 behind the shock.

    Args:
        gamma: the ratio of specific heats.
        Q: the heat release.
        E: the activation energy.
        overdrive: the square of the speed over that of the Chapman-Jouguet detonation. It must exceed 1.
        dim: the number of space dimensions. The further velocities v and w follow u.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> print(f"{je.check_stability(je.models.znd()).eigenvalues[0]:.6f}")
        0.125327+0.885358j
    """
    gamma, Q, E = between("gamma", gamma, 1), between("Q", Q, 0), between("E", E, 0, closed=True)
    if numbers(scalar("overdrive", overdrive)) == 1:
        raise InputError("at overdrive 1 it is a Chapman-Jouguet wave, whose burnt state is sonic. Give more than 1.")
    xp = array_module(gamma, Q, E, overdrive)
    heat = (gamma**2 - 1) * Q / 2
    speed = xp.sqrt(between("overdrive", overdrive, 1)) * (xp.sqrt(gamma + heat) + xp.sqrt(heat))

    def volume_and_pressure(z: Any) -> tuple[Any, Any]:
        """Behind the shock, from the conservation of mass, momentum and energy."""
        enthalpy = gamma / (gamma - 1)
        square, linear = speed**2 * (enthalpy - 1 / 2), enthalpy * (1 + speed**2)
        constant = enthalpy + speed**2 / 2 + Q * (1 - z)
        volume = (linear - xp.sqrt(linear**2 - 4 * square * constant)) / (2 * square)
        return volume, 1 + speed**2 * (1 - volume)

    z = (1 + NODES) / 2
    volume, pressure = volume_and_pressure(z)
    K = (speed * volume * xp.exp(E / (pressure * volume)) / z) @ WEIGHTS / 2
    shocked, burnt = volume_and_pressure(1.0), volume_and_pressure(0.0)
    p = {"gamma": gamma, "Q": Q, "E": E, "K": K, "ignition": (1 + shocked[0] * shocked[1]) / 2}

    across = [0.0] * (integer("dim", dim, 1, 3) - 1)
    system = System.parse(equations(dim), dim, ["rho", *"uvw"[:dim], "p", "z"])
    left = [1 / burnt[0], speed * (1 - burnt[0]), *across, burnt[1], 0.0]
    return solve_profile(Wave(system, left, np.array([1, 0, *across, 1, 1]), speed, p), jump=True)
