"""`Profile`: the shape of a wave, as a function of x."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from ..equations.by_name import shown
from ..equations.planar import Planar, replaced
from ..support import arguments
from ..support.tracing import Numbers, is_traced
from .curves import JUST_RIGHT, Curve
from .refinement import Conditions
from .unknowns import Unknowns

if TYPE_CHECKING:
    from .geometry import Geometry


class Profile(eqx.Module):
    """The shape U(x) of a shock or a wave in its own frame, from `solve_profile`. Call it with x.

    Attributes:
        shock: the `Shock`, `Wave` or `PeriodicWave` that it belongs to, with the solved values of what was `free`.
        residual: the largest defect of the profile equation between the collocation points, relative to its terms.
        error: an estimate of the largest error, relative to each component's range.
        guess_residual: the same defect of the caller's guess, or None without one.
        others: further profiles of the same shock that were met on the way. There may be more, even if it is empty.
        symmetries: for a wave, the number of continuous symmetries of its equations that move it, translation
            included. They are linear changes of U, such as that of a phase. With a wall none is counted.
        repeats: for a wave train, how often it repeats itself within the period that was given. Usually 1.

    Example:
        >>> import jaxevans as je
        >>> profile = je.solve_profile(je.models.burgers())
        >>> bool(profile.error < 1e-9)
        True
    """

    shock: Planar
    residual: Numbers
    error: Numbers
    guess_residual: Numbers
    curve: Curve
    conditions: Conditions
    others: tuple["Profile", ...] = ()
    symmetries: int = eqx.field(static=True, default=1)
    chains: int = eqx.field(static=True, default=0)  # see equations/symmetries.py
    unknowns: Unknowns = eqx.field(static=True, default=Unknowns())
    repeats: int = eqx.field(static=True, default=1)
    has_symmetries: bool = eqx.field(static=True, default=True)  # False in a weight in which their modes do not decay
    close_edges: Numbers = None  # those that only a derivative needs: see narrow.py

    def __call__(self, x: Any, name: str | None = None) -> Array:
        """The states at x.

        Args:
            x: any real numbers, infinite ones too. Behind a wall the states are NaN.
            name: of one unknown, if only that is wanted.

        Returns:
            U(x), of shape `x.shape + (n,)`. With a name, of the shape of x, and complex if the unknown is.

        Example:
            >>> import jaxevans as je
            >>> profile = je.solve_profile(je.models.burgers())  # it is -tanh(x / 2)
            >>> print(f"{profile(2.0)[0]:.8f}")
            -0.76159416
        """
        infinite = not is_traced(x) and np.asarray(x).dtype.kind == "f" and not np.isnan(x).any()
        x = arguments.array("x", np.clip(x, -1e200, 1e200) if infinite else x)
        states = self.geometry.states_at(self.curve, x)
        return jax.device_put(shown(self.shock.system, states[..., : self.shock.equations.n], name))

    @property
    def geometry(self) -> "Geometry":
        """That of its wave, with what only the search has found, such as a jump.

        :meta private:
        """
        return self.unknowns.geometry or self.shock.equations.geometry

    @property
    def domain(self) -> tuple[float, float]:
        """The interval that was solved on. Beyond it the profile repeats itself, decays, or ends at a wall."""
        edges = self.curve.edges + self.geometry.origin(self.curve)
        return (edges[0], edges[-1]) if is_traced(edges) else (float(edges[0]), float(edges[-1]))

    @property
    def jump(self) -> tuple[Array, Array] | None:
        """The states just left and just right of its jump at x = 0, or None if it is smooth."""
        return (self(0.0), self(JUST_RIGHT)) if self.curve.jumps else None

    def __repr__(self) -> str:
        if is_traced(self):
            return "Profile(traced)"
        parts = [repr(self.shock), f"residual={self.residual:.1e}"]
        if self.others:
            parts.append(f"and {len(self.others)} more in .others")
        if self.repeats > 1:
            parts.append(f"repeats={self.repeats}")
        if self.curve.jumps:
            parts.append("with a jump")
        return f"Profile({', '.join(parts)})"


def filled(profile: Profile) -> Profile:
    """This one profile on a filled curve, without what the search for it has met."""
    conditions = profile.conditions.filled(len(profile.curve.nodes))
    return replace(
        profile, curve=profile.curve.filled(), conditions=conditions, guess_residual=None, others=(), close_edges=None
    )


def with_weight(profile: Profile, weight: Any, keeps_symmetries: bool = True) -> Profile:
    """As an Evans function in a weighted space takes it. No profile that a user gets has a weight."""
    shock = replaced(profile.shock, equations=profile.shock.equations.moved(weight=weight))
    return replace(profile, shock=shock, has_symmetries=keeps_symmetries)


Subject = Planar | Profile
"""What a question of stability can be asked about."""


def pattern_of(problem: Subject) -> Planar:
    return problem.shock if isinstance(problem, Profile) else problem
