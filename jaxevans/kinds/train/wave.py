"""`PeriodicWave`: a wave train as the user states it."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from ...equations.by_name import by_place, evaluated, named
from ...equations.laws import Equations, State
from ...equations.planar import Planar, as_given, no_polish, parameters_in, replaced
from ...equations.system import System, number_of_unknowns
from ...errors import InputError
from ...support import arguments
from ...support.program import own_copy
from ...support.tracing import Numbers, detach, is_abstract
from .means import period_of, with_means
from .profile import TrainGeometry


class PeriodicWave(Planar):
    """A planar wave train of `system`: it repeats itself in x_1, and moves along it.

    Args:
        system: the equations.
        period: the length in x_1 after which it repeats. If that is unknown, give a rough one and `free="period"`.
        speed: the speed s. If it is unknown, give a rough one or none, and pass `free="speed"` to `solve_profile`.
        params: as for a `Wave`.
        mean: means over a period, as a dict by name or as a list. One is needed for each quantity that the equations
            conserve. If that is a sum such as u + v and you give both, only their sum is held. Any others only say
            which constant state a search without a guess starts from.

    Returns:
        The train, a value like a `Wave`. Pass it to `solve_profile`.

    Attributes:
        system: as given.
        params: as given.

    Example:
        >>> import jaxevans as je
        >>> flame = je.System.parse("u_t + u*u_x + u_xx + u_xxxx = 0")
        >>> cells = je.solve_profile(je.PeriodicWave(flame, period=7.85398163, mean={"u": 0}))
        >>> print(f"{cells(0.0, 'u'):.6f}")
        2.615053
    """

    def __init__(self, system: System, period: Any, speed: Any = 0.0, params: Any = None, mean: Any = None) -> None:
        arguments.instance(system, System, 'a System, as from je.System.parse("u_t = u_xx - u")')
        self.in_expressions = parameters_in(period, speed, mean)
        size, means = _given_means(system, mean, params)
        state = [means.get(place, 0.0) for place in range(size)]
        length = arguments.between("period", evaluated(period, params), 0)
        geometry = TrainGeometry(length, tuple(sorted(means)))
        self.equations, params_used = as_given(system, state, state, speed, params, period, mean, geometry=geometry)
        self.system = system
        self.params = own_copy(params_used)
        self.polish = no_polish(self.equations)

    @property
    def period(self) -> Numbers:
        """The length in x_1 after which it repeats."""
        return own_copy(period_of(self.equations))

    @property
    def mean(self) -> State:
        """The mean of each unknown. Until the profile is solved for, those that were not given are 0."""
        return self.left

    @property
    def kind(self) -> str:
        """Always "periodic"."""
        return "periodic"

    def __repr__(self) -> str:
        if is_abstract(self.equations):
            return "PeriodicWave(traced)"
        period, mean, speed = (
            np.array2string(np.asarray(part), precision=8, suppress_small=True)
            for part in detach((self.period, self.mean, self.speed))
        )
        names = f"U=({', '.join(self.system.names)}), " if self.system.names else ""
        return f"PeriodicWave(d={self.dim}, {names}period={period}, mean={mean}, speed={speed})"

    def changed(self, equations: Equations, params: Any) -> Self:
        """A copy with these. Nothing is checked. Programs for release 0.3.0 may call this and the next.

        :meta private:
        """
        return replaced(self, equations=equations, params=params)

    def with_means(self, means: Numbers, *, keeps_given: bool = False) -> Self:
        """A copy with these means.

        :meta private:
        """
        return with_means(self, means, keeps_given=keeps_given)


def _given_means(system: System, mean: Any, params: Any) -> tuple[int, dict[int, Numbers]]:
    """The number of the user's real unknowns, and the means by their places."""
    if callable(mean):
        raise InputError("mean must hold numbers, not a function. Pass the shape to solve_profile, as `guess`.")
    if mean is None:
        return number_of_unknowns(system, params, "Give it `names`, or give `mean` as a list."), {}
    if system.typed and not isinstance(mean, Mapping):
        mean = named(system, "mean", mean)
    if isinstance(mean, Mapping):
        means = by_place(system, "mean", mean, params)
        return len(system.names or ()), means
    state = arguments.array("mean", mean)
    if state.ndim > 1 or not state.size:
        raise InputError(f"mean must be a dict by name, or a state of shape (n,), not of shape {state.shape}.")
    return state.size, dict(enumerate(state.reshape(-1)))
