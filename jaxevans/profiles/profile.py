"""A viscous profile as a function on the whole line."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..equations.shock import Shock
from ..support import arguments
from ..support.nodes import legendre_values, to_legendre
from ..support.tracing import Numbers, array_module, is_traced
from .collocation import DEGREE, NODES, Conditions

TO_LEGENDRE = to_legendre(NODES)


class Curve(eqx.Module):
    """Polynomials between edges, with exponential tails."""

    edges: Float[Array, " M+1"]
    nodes: Float[Array, "M nodes n"]
    ends: Float[Array, "2 n"]
    rates: Float[Array, " 2"]

    def __call__(self, x: Numbers) -> Numbers:
        xp = array_module(self, x)
        edges, nodes, ends, rates = (xp.asarray(part) for part in (self.edges, self.nodes, self.ends, self.rates))
        inside = xp.where(x < edges[0], edges[0], xp.where(x > edges[-1], edges[-1], x))
        index = xp.clip((edges <= inside[..., None]).sum(-1) - 1, 0, len(nodes) - 1)
        t = (inside - edges[index]) / (edges[index + 1] - edges[index])
        weights = xp.stack(legendre_values(t, DEGREE + 1), -1) @ TO_LEGENDRE
        side = xp.asarray(x > 0).astype(int)
        end = ends[side]
        # Measured from the end state, the tails keep their relative accuracy.
        deviation = (weights[..., None, :] @ (nodes[index] - end[..., None, :]))[..., 0, :]
        return end + deviation * xp.exp(-rates[side] * xp.minimum(abs(x - inside), 1e100))[..., None]


class Profile(eqx.Module):
    """A solution of the profile equation. `profile(x)` has shape `x.shape + (n,)`, for every real x.

    Attributes:
        shock: the shock it belongs to, with the solved value of a `free` parameter.
        residual: the largest defect of the profile equation between the collocation points, relative to its terms.
        error: an estimate of the largest error, relative to each component's range.
        guess_residual: the same defect of the caller's guess, or None without one.
        others: further profiles of the same shock that were met on the way. There may be more, even if it is empty.
    """

    shock: Shock
    residual: Numbers
    error: Numbers
    guess_residual: Numbers
    _curve: Curve
    _conditions: Conditions
    others: tuple["Profile", ...] = ()

    def __call__(self, x: Any) -> Float[Array, "... n"]:
        infinite = not is_traced(x) and np.asarray(x).dtype.kind == "f" and not np.isnan(x).any()
        return jax.device_put(self._curve(arguments.array("x", np.clip(x, -1e200, 1e200) if infinite else x)))

    @property
    def domain(self) -> tuple[float, float]:
        """The interval that was solved on. Beyond it the profile decays to the end states at the slowest rate."""
        return float(self._curve.edges[0]), float(self._curve.edges[-1])

    def __repr__(self) -> str:
        if is_traced(self):
            return "Profile(traced)"
        others = f", and {len(self.others)} more in .others" if self.others else ""
        return f"Profile({self.shock!r}, residual={self.residual:.1e}{others})"
