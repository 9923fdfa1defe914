"""u_t = Laplace u + u (1 - u) (1 + a u)."""

from typing import Any

from ..equations.system import System
from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between
from ..support.tracing import numbers

EQUATIONS = "u_t = lap(u) + u*(1 - u)*(1 + a*u)"


def fisher_kpp(speed: Any = None, a: Any = 0.0, dim: int = 1) -> Profile:
    """A front, U = (u,), from 1 into the unstable state 0. It is stable only in a weighted space.

    Args:
        speed: by default, that of the front which grows from a local start. It is 2 for a <= 2, where the front is
            pulled. Beyond that it is pushed, and its speed is solved for.
        a: by how much a population grows faster where it is larger.
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> je.check_stability(je.models.fisher_kpp(), weight="auto").verdict
        'stable'
    """
    a = between("a", a, -1)
    is_pushed = speed is None and numbers(a) > 2
    wave = Wave(System.parse(EQUATIONS, dim), [1.0], [0.0], 2.0 if speed is None else speed, {"a": a})
    return solve_profile(wave, free="speed" if is_pushed else None)
