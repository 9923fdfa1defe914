"""u_t = Laplace u + u (1 - u) (u - a)."""

from typing import Any

from jaxtyping import Array

from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, integer
from ._reaction import reaction_diffusion


def source(U: Array, p: dict) -> Array:
    return U * (1 - U) * (U - p["a"])


def nagumo(a: Any = 0.25, dim: int = 1) -> Profile:
    """The bistable front, U = (u,), from 1 to 0. Its speed is solved for.

    Args:
        a: the unstable constant state, between 0 and 1.
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> print(f"{je.models.nagumo(a=0.25).shock.speed:.6f}")
        0.353553
    """
    p = {"a": between("a", a, 0, 1), "diffusivities": [1.0], "dim": integer("dim", dim, 1, 3)}
    return solve_profile(Wave(reaction_diffusion(source, ["u"]), [1.0], [0.0], params=p), free="speed")
