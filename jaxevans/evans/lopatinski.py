"""`Lopatinski`: the inviscid determinant, and its relation to the Evans function at low frequency."""

from typing import Any, NamedTuple

import numpy as np

from ..equations.shock import Shock
from ..errors import InputError
from ..profiles.profile import Problem, Profile
from ..support.tracing import eagerly, numbers
from .determinant import Determinant
from .evans import Evans
from .inviscid import Inviscid
from .viscous import Viscous


class Lopatinski(Determinant):
    """The Lopatinski determinant `L(lam, xi)` of a Lax shock. It is homogeneous of degree 1."""

    core: Inviscid

    def __init__(self, shock: Problem) -> None:
        shock = shock.shock if isinstance(shock, Profile) else shock
        if not isinstance(shock, Shock):
            raise InputError(f"only a Shock has a Lopatinski determinant, not a {type(shock).__name__}.")
        if shock.kind != "lax":
            raise InputError(
                f"the Lopatinski determinant is defined for Lax shocks, and this one is {shock.kind}. Its "
                "low-frequency behaviour depends on the viscosity: use Evans(shock).polar(0, lam, xi) instead."
            )
        self.shock = shock
        with eagerly(shock):
            self.core = Inviscid(shock.equations)

    def glancing(self, xi: Any) -> np.ndarray:
        """The glancing frequencies lam of both end states at one xi. The determinant has branch points there."""
        return self.core.glancing(numbers(self.core.single_xi(xi)))

    def __repr__(self) -> str:
        return f"Lopatinski({self.shock!r})"


class LowFrequency(NamedTuple):
    """The balanced Evans function beside its limit gamma Delta.

    Attributes:
        gamma: the transversality coefficient. It vanishes if the profile is not a transversal connection.
        evans: the balanced function, with shape `r.shape + angles.shape`.
        limit: gamma times the Lopatinski determinant at each unit angle.
        error: for each r, the largest difference between the two, relative to the largest limit.
    """

    gamma: complex
    evans: np.ndarray
    limit: np.ndarray
    error: np.ndarray


def low_frequency(evans: Evans, r: Any, lam: Any, xi: Any = 0.0) -> LowFrequency:
    """Compare D and gamma Delta, in matching bases, at distances r from the origin in the directions (lam, xi)."""
    if not isinstance(evans, Evans):
        raise InputError(f"expected an Evans, not {type(evans).__name__}. For a shock, pass je.Evans(shock).")
    inviscid = Lopatinski(evans.shock)
    assert isinstance(evans.core, Viscous)
    flat, waves, shape = inviscid.core.frequencies(lam, xi)
    values = np.asarray(evans.polar(np.reshape(r, np.shape(r) + (1,) * len(shape)), lam, xi))
    delta = np.asarray(inviscid(lam, xi)) / np.hypot(abs(flat), evans.core.pencil.rate(waves)).reshape(shape)
    # Any angle gives gamma, except one at which both vanish.
    along = np.array([0.0, 1.0]) * inviscid.core.scale**-1 * bool(waves.shape[1])
    probes = np.outer(along, [1, 0]) if waves.shape[1] == 2 else along
    known = np.asarray(inviscid(1.0, probes)) / np.hypot(1, evans.core.pencil.speed * along)
    best = int(abs(known[0]) < 1e-3 * abs(known[1]))
    gamma = complex(evans.polar(0.0, 1.0, probes[best]) / known[best])
    error = abs(values - gamma * delta).reshape(*np.shape(r), -1).max(-1) / abs(gamma * delta).max()
    return LowFrequency(gamma, values, gamma * delta, error)
