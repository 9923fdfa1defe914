"""u_t = Laplace u + u (u - a) (1 - u) - w and w_t = epsilon (u - gamma w)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..equations.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, choice, integer
from ..support.tracing import numbers
from ._reaction import reaction_diffusion


def source(U: Array, p: dict) -> Array:
    w, u = U
    return jnp.array([p["epsilon"] * (u - p["gamma"] * w), u * (u - p["a"]) * (1 - u) - w])


def _guess(branch: str, a: float, epsilon: float) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    """For small epsilon, the fast pulse is a Nagumo front and a back, and the slow one a standing Nagumo pulse."""
    if branch == "fast":
        speed = 0.9 * (1 - 2 * a) / np.sqrt(2)
        length = 2 * (1 + a) * (1 - 2 * a) * (2 - a) / 27 * speed / (0.7 * epsilon) * 1.5
        x = np.linspace(-6 * length - 60, 60, 2000)
        u = (np.tanh((x + length) / 3) - np.tanh(x / 3)) / 2
    else:
        speed = min(4 * np.sqrt(epsilon), 0.5 * (1 - 2 * a) / np.sqrt(2))
        x = np.linspace(-30, 30, 600) / np.sqrt(a)
        u = min(1.6 * a + 0.9 * speed, 0.8) / np.cosh(np.sqrt(a + speed**2) * x / 2) ** 2
    return speed, (x, np.column_stack([0 * u, u]))


def fitzhugh_nagumo(
    a: Any = 0.1, epsilon: Any = 0.005, gamma: Any = 1.0, branch: str = "fast", dim: int = 1
) -> Profile:
    """A nerve pulse, U = (w, u), on the "fast" or the "slow" branch. Its speed is solved for."""
    p = {"a": between("a", a, 0, 0.5), "epsilon": between("epsilon", epsilon, 0), "gamma": between("gamma", gamma, 0)}
    speed, guess = _guess(
        choice("branch", branch, ("fast", "slow")), float(numbers(p["a"])), float(numbers(p["epsilon"]))
    )
    p |= {"diffusivities": [0.0, 1.0], "dim": integer("dim", dim, 1, 3)}
    system = reaction_diffusion(source, ("w", "u"), hyperbolic=1)
    return solve_profile(Wave(system, [0.0, 0.0], [0.0, 0.0], speed, p), guess, free="speed")
