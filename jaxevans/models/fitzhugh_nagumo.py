"""u_t = Laplace u + u (u - a) (1 - u) - w and w_t = epsilon (u - gamma w)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..errors import ProfileError
from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, choice, integer
from ..support.tracing import detach, numbers
from ._reaction import reaction_diffusion


def source(U: Array, p: dict) -> Array:
    w, u = U
    return jnp.array([p["epsilon"] * (u - p["gamma"] * w), u * (u - p["a"]) * (1 - u) - w])


def _guess(branch: str, a: float, epsilon: float) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    """For small epsilon, the fast pulse is a Nagumo front and a back, and the slow one a standing Nagumo pulse."""
    front_speed = (1 - 2 * a) / np.sqrt(2)
    if branch == "slow":
        speed = min(4 * np.sqrt(epsilon), front_speed / 2)
        x = np.linspace(-30, 30, 600) / np.sqrt(a)
        u = min(1.6 * a + 0.9 * speed, 0.8) / np.cosh(np.sqrt(a + speed**2) * x / 2) ** 2
        return speed, (x, np.column_stack([0 * u, u]))
    # The back comes where w has grown to this height. Behind it, w decays on the branch of negative u.
    height = 2 * (1 + a) * (1 - 2 * a) * (2 - a) / 27
    length = height * front_speed / (0.85 * epsilon)
    x = np.concatenate(
        [np.linspace(-12 * length - 60, -length - 30, 300, endpoint=False), np.linspace(-length - 30, 40, 1500)]
    )
    w = height * np.where(x > -length, np.maximum(-x, 0) / length, np.exp((x + length) / (1.2 * length)))
    excited = (np.tanh((x + length) / 2.8) - np.tanh(x / 2.8)) / 2
    u = excited - (1 + a) / 3 * w / height * np.where(x > -length, 1 - 0.3 * excited, 1)
    return 0.95 * front_speed, (x, np.column_stack([w, u]))


def fitzhugh_nagumo(
    a: Any = 0.1, epsilon: Any = 0.005, gamma: Any = 1.0, branch: str = "fast", dim: int = 1
) -> Profile:
    """A nerve pulse, U = (w, u), on the "fast" or the "slow" branch. Its speed is solved for.

    Args:
        a: the threshold, between 0 and 1/2.
        epsilon: the rate of the recovery variable w.
        gamma: its rate of decay, relative to epsilon.
        branch: "fast" or "slow".
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> je.models.fitzhugh_nagumo(branch="slow").shock.kind
        'pulse'
    """
    p = {"a": between("a", a, 0, 0.5), "epsilon": between("epsilon", epsilon, 0), "gamma": between("gamma", gamma, 0)}
    speed, guess = _guess(
        choice("branch", branch, ("fast", "slow")), float(numbers(p["a"])), float(numbers(p["epsilon"]))
    )
    p |= {"diffusivities": [0.0, 1.0], "dim": integer("dim", dim, 1, 3)}
    system = reaction_diffusion(source, ("w", "u"), hyperbolic=1)
    rest = [0.0, 0.0]
    profile = solve_profile(Wave(system, rest, rest, speed, p), guess, free="speed")

    # The branches meet at a largest epsilon. On the way there the fast pulse slows down, and the slow one speeds up.
    found = detach(profile)
    nearby = Wave(system, rest, rest, found.shock.speed, detach(p | {"epsilon": 0.9999 * p["epsilon"]}))
    is_fast = solve_profile(nearby, found, free="speed").shock.speed > found.shock.speed
    if is_fast != (branch == "fast"):
        raise ProfileError(
            f"no {branch} pulse was found, only the other. Pass solve_profile a nearby one as its guess."
        )
    return profile
