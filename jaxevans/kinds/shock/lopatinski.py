"""`Lopatinski`: the inviscid determinant as the user calls it, and its relation to D at low frequency."""

from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...evans.determinant import Determinant
from ...evans.evans import Evans
from ...profiles.profile import Profile, Subject
from ...support.no_derivative import not_differentiable
from ...support.tracing import Numbers, eagerly, numbers
from .inviscid_determinant import InviscidDeterminant
from .spectrum import ShockEigenvalueProblem
from .wave import Shock


class Lopatinski(Determinant):
    """The Lopatinski determinant `L(lam, xi)`, which decides the stability of a Lax shock without viscosity.

    Args:
        shock: a Lax `Shock`, or a `Profile` of one.

    Returns:
        The function. It is homogeneous of degree 1, is called like an `Evans`, and every tool for zeros takes it.

    Example:
        >>> import numpy as np
        >>> import jaxevans as je
        >>> L = je.Lopatinski(je.models.isentropic_gas(mach=2))
        >>> np.allclose(L(2.0, 1.0), 2 * L(1.0, 0.5))
        True
    """

    core: InviscidDeterminant
    _parts = ("core", "shock")

    def __init__(self, shock: Subject) -> None:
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
            self.core = InviscidDeterminant(shock.equations)

    @not_differentiable("Take a finite difference.")
    def glancing(self, xi: Any) -> np.ndarray:
        """The frequencies at which a wave on an end state travels along the shock. L has branch points there.

        Args:
            xi: one wave number.

        Returns:
            The glancing lam of both end states, which are imaginary.

        Example:
            >>> import jaxevans as je
            >>> L = je.Lopatinski(je.models.isentropic_gas(mach=2))
            >>> len(L.glancing(1.0))
            2
        """
        return self.core.glancing(numbers(self.core.single_xi(xi)))

    def __repr__(self) -> str:
        return f"Lopatinski({self.shock!r})"


class LowFrequency(NamedTuple):
    """The balanced Evans function beside its limit at the origin, from `low_frequency`.

    Attributes:
        gamma: the transversality coefficient. It vanishes if the profile is not a transversal connection.
        evans: the balanced function, with shape `r.shape + angles.shape`.
        limit: gamma times the Lopatinski determinant at each unit angle.
        error: for each r, the largest difference between the two, relative to the largest limit.

    Example:
        >>> import jaxevans as je
        >>> found = je.low_frequency(je.Evans(je.models.burgers(dim=2)), [0.1, 0.01], [1.0, 2.0, 3.0], 1.0)
        >>> found.evans.shape, found.limit.shape, found.error.shape
        ((2, 3), (3,), (2,))
    """

    gamma: complex
    evans: np.ndarray
    limit: np.ndarray
    error: np.ndarray


@not_differentiable("Differentiate Evans.polar and Lopatinski, which it compares.")
def low_frequency(evans: Evans, r: Any, lam: Any, xi: Any = 0.0) -> LowFrequency:
    """Compare the balanced Evans function with its limit at the origin: gamma times the Lopatinski determinant.

    Args:
        evans: the `Evans` of a Lax shock.
        r: distances from the origin.
        lam: with `xi`, the directions in which the origin is approached.
        xi: it broadcasts with lam.

    Returns:
        A `LowFrequency`, with both functions in matching bases.

    Example:
        >>> import jaxevans as je
        >>> D = je.Evans(je.models.burgers(dim=2))
        >>> bool(je.low_frequency(D, 1e-6, lam=1.0, xi=0.5).error < 1e-5)
        True
    """
    if not isinstance(evans, Evans):
        raise InputError(f"expected an Evans, not {type(evans).__name__}. For a shock, pass je.Evans(shock).")
    inviscid = Lopatinski(evans.profile)
    problem = evans.core
    assert isinstance(problem, ShockEigenvalueProblem)
    flat, waves, shape = inviscid.core.frequencies(lam, xi)
    radii = np.reshape(r, np.shape(r) + (1,) * len(shape))
    values = np.asarray(evans.polar(radii, lam, xi))
    lengths = np.hypot(abs(flat), problem.pencil.rate(waves)).reshape(shape)
    delta = np.asarray(inviscid(lam, xi)) / lengths
    gamma = _transversality(evans, inviscid, problem.pencil.speed)
    limit = gamma * delta
    error = abs(values - limit).reshape(*np.shape(r), -1).max(-1) / abs(limit).max()
    return LowFrequency(gamma, values, limit, error)


def _transversality(evans: Evans, inviscid: Lopatinski, speed: Numbers) -> complex:
    """Any angle gives gamma, except one at which both functions vanish. `speed` turns |xi| into a rate."""
    transverse = inviscid.core.transverse
    sizes = np.array([0.0, inviscid.core.scale**-1 if transverse else 0.0])
    probes = np.outer(sizes, [1, 0]) if transverse == 2 else sizes
    delta = np.asarray(inviscid(1.0, probes)) / np.hypot(1, speed * sizes)
    best = 1 if abs(delta[0]) < 1e-3 * abs(delta[1]) else 0
    return complex(evans.polar(0.0, 1.0, probes[best]) / delta[best])
