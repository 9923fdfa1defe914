"""A viscous profile as a function on the whole line."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..equations.shock import Shock
from ..equations.wave import Wave
from ..support import arguments
from ..support.nodes import interpolation, legendre_values, to_legendre
from ..support.tracing import AnyArray, Numbers, array_module, is_traced, padded_size
from .collocation import DEGREE, NODES, Conditions

TO_LEGENDRE = to_legendre(NODES)
FEWEST_FILLED = 64
"""A curve is filled up to this many intervals, or to a power of 2, where compiled programs are to share its shape."""


def _edges_passed(edges: Numbers, x: Numbers) -> Numbers:
    """JAX's own search is a loop, which takes longer to compile than all the comparisons take to run."""
    return (edges <= x[..., None]).sum(-1) if is_traced(edges, x) else np.searchsorted(edges, x, "right")


class Curve(eqx.Module):
    """Polynomials between edges, with exponential tails. For a wave it holds the total flux too, as (U, F)."""

    edges: Float[AnyArray, " M+1"]
    nodes: Float[AnyArray, "M nodes n"]
    ends: Float[AnyArray, "2 n"]
    rates: Float[AnyArray, " 2"]

    def __call__(self, x: Numbers) -> Numbers:
        xp = array_module(self, x)
        edges, nodes, ends, rates = (xp.asarray(part) for part in (self.edges, self.nodes, self.ends, self.rates))
        inside = xp.where(x < edges[0], edges[0], xp.where(x > edges[-1], edges[-1], x))
        index = xp.clip(_edges_passed(edges, inside) - 1, 0, len(nodes) - 1)
        t = (inside - edges[index]) / (edges[index + 1] - edges[index])
        weights = xp.stack(legendre_values(t, DEGREE + 1), -1) @ TO_LEGENDRE
        side = xp.asarray(x > 0).astype(int)
        end = ends[side]
        # Measured from the end state, the tails keep their relative accuracy.
        deviation = (weights[..., None, :] @ (nodes[index] - end[..., None, :]))[..., 0, :]
        return end + deviation * xp.exp(-rates[side] * xp.minimum(abs(x - inside), 1e100))[..., None]

    def filled(self) -> "Curve":
        """The same curve, with its intervals cut into equal parts."""
        parts = _parts(len(self.nodes))
        if parts.max() == 1:
            return self
        parent = np.arange(len(parts)).repeat(parts)
        place = np.concatenate([np.arange(count) for count in parts])
        t = (place[:, None] + NODES) / parts[parent, None]
        nodes = self.nodes[parent]
        edges = self.edges[parent] + t[:, 0] * (self.edges[parent + 1] - self.edges[parent])
        return replace(
            self,
            edges=array_module(edges).append(edges, self.edges[-1]),
            nodes=nodes[:, :1] + interpolation(NODES, t) @ (nodes - nodes[:, :1]),
        )


def _parts(intervals: int) -> np.ndarray:
    """Into how many each interval is cut to fill the curve up."""
    each, left_over = divmod(padded_size(intervals, FEWEST_FILLED), intervals)
    return each + (np.arange(intervals) < left_over)


class Profile(eqx.Module):
    """The shape U(x) of a shock or a wave in its own frame, from `solve_profile`. Call it with x.

    Attributes:
        shock: the `Shock` or `Wave` that it belongs to, with the solved value of a `free` parameter.
        residual: the largest defect of the profile equation between the collocation points, relative to its terms.
        error: an estimate of the largest error, relative to each component's range.
        guess_residual: the same defect of the caller's guess, or None without one.
        others: further profiles of the same shock that were met on the way. There may be more, even if it is empty.
        symmetries: for a wave, the number of continuous symmetries of its equations that move it, translation
            included. They are linear changes of U, such as that of a phase.

    Example:
        >>> import jaxevans as je
        >>> profile = je.solve_profile(je.models.burgers())
        >>> bool(profile.error < 1e-9)
        True
    """

    shock: Shock | Wave
    residual: Numbers
    error: Numbers
    guess_residual: Numbers
    curve: Curve
    conditions: Conditions | None
    others: tuple["Profile", ...] = ()
    symmetries: int = eqx.field(static=True, default=1)
    chains: int = eqx.field(static=True, default=0)  # see equations/symmetries.py

    def __call__(self, x: Any) -> Float[Array, "... n"]:
        """The states at x.

        Args:
            x: any real numbers, infinite ones too.

        Returns:
            U(x), of shape `x.shape + (n,)`.

        Example:
            >>> import jaxevans as je
            >>> profile = je.solve_profile(je.models.burgers())  # it is -tanh(x / 2)
            >>> print(f"{profile(2.0)[0]:.8f}")
            -0.76159416
        """
        infinite = not is_traced(x) and np.asarray(x).dtype.kind == "f" and not np.isnan(x).any()
        states = self.curve(arguments.array("x", np.clip(x, -1e200, 1e200) if infinite else x))
        return jax.device_put(states[..., : self.shock.equations.n])

    @property
    def domain(self) -> tuple[float, float]:
        """The interval that was solved on. Beyond it the profile decays to the end states at the slowest rate."""
        return float(self.curve.edges[0]), float(self.curve.edges[-1])

    def __repr__(self) -> str:
        if is_traced(self):
            return "Profile(traced)"
        others = f", and {len(self.others)} more in .others" if self.others else ""
        return f"Profile({self.shock!r}, residual={self.residual:.1e}{others})"


def filled(profile: Profile) -> Profile:
    """This one profile on a filled curve, without what the search for it has met."""
    conditions = profile.conditions
    if conditions is not None:
        places = array_module(conditions).asarray(np.append(0, np.cumsum(_parts(len(profile.curve.nodes)))))
        conditions = conditions._replace(edge=places[conditions.edge], middle=places[conditions.middle, ...])
    return replace(profile, curve=profile.curve.filled(), conditions=conditions, guess_residual=None, others=())


Problem = Shock | Wave | Profile
"""What a question of stability can be asked about."""


def pattern_of(problem: Problem) -> Shock | Wave:
    return problem.shock if isinstance(problem, Profile) else problem
