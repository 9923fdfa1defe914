"""A wave train, and the means that single it out among those of a system that conserves something."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from jaxtyping import Float
from scipy import linalg

from ...equations.by_name import by_place, evaluated, named
from ...equations.hypotheses import check_rows
from ...equations.laws import MAX_UNKNOWNS, Equations, State, at_ends, local
from ...equations.planar import Planar, as_given, parameters_in
from ...equations.posedness import require_fitting_laws, require_well_posed
from ...equations.rest_states import conserved_combinations
from ...equations.system import System, bind, names_of, require_finite
from ...errors import InputError
from ...support import arguments
from ...support.program import own_copy
from ...support.tracing import Numbers, array_module, detach, is_abstract
from ...text.algebra import X, Y, Z

INDEPENDENT = 1e-8
"""Conserved quantities count as dependent below this share."""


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
        equations, params_used = as_given(system, state, state, speed, params, period, mean, is_wave=True)
        length = arguments.between("period", evaluated(period, params), 0)
        self.system = system
        self.params = own_copy(params_used)
        self.equations = equations.moved(period=length, given_means=tuple(sorted(means)))
        self.polish = np.zeros(2 * equations.n + 1)

    @property
    def period(self) -> Numbers:
        """The length in x_1 after which it repeats."""
        return own_copy(self.equations.period)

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
        """Nothing is checked.

        :meta private:
        """
        other = copy.copy(self)
        vars(other).update(equations=equations, params=params)
        return other

    def with_means(self, means: Numbers, *, keeps_given: bool = False) -> Self:
        """`means` holds those of the user's unknowns, and perhaps more.

        :meta private:
        """
        equations = self.equations
        xp = array_module(equations.left, means)
        state = xp.append(means[: equations.shown], np.zeros(len(equations.added)))
        if keeps_given:
            state = xp.where(np.isin(np.arange(equations.n), equations.given_means), equations.left, state)
        return self.changed(equations.moved(left=state, right=state), self.params)


def _given_means(system: System, mean: Any, params: Any) -> tuple[int, dict[int, Numbers]]:
    """The number of the user's real unknowns, and the means by their places."""
    if callable(mean):
        raise InputError("mean must hold numbers, not a function. Pass the shape to solve_profile, as `guess`.")
    if mean is None:
        return len(system.names) if system.names else _number_of_unknowns(system, params), {}
    if system.typed and not isinstance(mean, Mapping):
        mean = named(system, "mean", mean)
    if isinstance(mean, Mapping):
        means = by_place(system, "mean", mean, params)
        return len(system.names or ()), means
    state = arguments.array("mean", mean)
    if state.ndim > 1 or not state.size:
        raise InputError(f"mean must be a dict by name, or a state of shape (n,), not of shape {state.shape}.")
    return state.size, dict(enumerate(state.reshape(-1)))


def _number_of_unknowns(system: System, params: Any) -> int:
    """The least that the system's functions take."""
    for n in range(max(system.hyperbolic, 1), MAX_UNKNOWNS // 8 + 1):
        try:
            bind(system, n, params)
        except InputError:
            continue
        return n
    raise InputError(
        "the number of unknowns cannot be told from this system's functions. Give it `names`, or give `mean` as a list."
    )


def check_at_mean(train: PeriodicWave) -> None:
    """Refuse equations that have no wave trains. All the means must be roughly known."""
    system, equations = train.system, train.equations
    require_finite(system, equations, np.asarray(equations.left), "at the mean state")
    require_fitting_laws(system, equations, train.params)
    check_rows(at_ends(equations), equations.hyperbolic, "at the mean state", may_diffuse_along=True)
    require_well_posed(system, equations, train.params)


def _densities(equations: Equations, states: np.ndarray) -> Float[np.ndarray, "m k shown"]:
    """The gradients of the conserved quantities at these states. If u_t is conserved, then so is the mean of u."""
    gradients = conserved_combinations(equations, states) @ local(equations, states).A0
    folded = gradients[..., : equations.shown].copy()
    for place, jet in enumerate(equations.added, equations.shown):
        if not any(jet.orders[axis] for axis in (X, Y, Z)):
            folded[..., jet.unknown] += gradients[..., place]
    return np.nan_to_num(folded)


def _pivots(matrix: np.ndarray) -> list[int]:
    """As many independent columns as there are, the weightiest first. The rows have the size 1."""
    if not matrix.size:
        return []
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    return order[: int((abs(triangle.diagonal()) > INDEPENDENT).sum())].tolist()


def binding_means(equations: Equations, states: np.ndarray, system: System | None = None) -> Float[np.ndarray, "k n"]:
    """Combinations of the given means that are imposed, as rows. The states lie roughly along the profile.

    Trains come in a family with one more parameter for each conserved quantity. If that is linear in U, it is fixed
    itself. Otherwise the mean of an unknown that it depends on is. With the `system`, a missing mean is named.
    """
    gradients = _densities(equations, states)
    ranges = np.ptp(states[:, : equations.shown], axis=0)
    units = np.maximum(ranges, 1e-3 * ranges.max())
    sizes = abs(gradients * units).max((0, 2))[:, None] + 1e-300
    typical = gradients.mean(0) * units / sizes
    is_given = np.isin(np.arange(equations.shown), equations.given_means)
    needed = _pivots(typical)
    chosen = _pivots(typical * is_given)
    if len(chosen) < len(needed):
        raise _missing_mean(equations, system, typical, needed, is_given)
    is_linear = (np.ptp(gradients, axis=0) * units / sizes < INDEPENDENT).all()
    rows = np.eye(equations.shown)[chosen]
    if chosen and is_linear and (abs(typical[:, ~is_given]) < INDEPENDENT).all():
        rows = np.linalg.lstsq(typical[:, chosen], typical)[0] * units[chosen, None] / units
        rows = np.where(abs(rows * units / units[chosen, None]) > INDEPENDENT, rows, 0.0)
    return np.pad(rows, ((0, 0), (0, len(equations.added))))


def _missing_mean(
    equations: Equations, system: System | None, typical: np.ndarray, needed: list[int], is_given: np.ndarray
) -> InputError:
    names = names_of(system, equations.shown) if system else tuple(f"U[{own}]" for own in range(equations.shown))
    rows = np.linalg.lstsq(typical[:, needed], typical)[0]
    missing = [(place, row) for place, row in zip(needed, rows) if not is_given[place]]
    parts = [[name for name, weight in zip(names, row) if abs(weight) > INDEPENDENT] for _, row in missing]
    quantities = [own[0] if len(own) == 1 else f"a combination of {' and '.join(own)}" for own in parts]
    example = ", ".join(f'"{names[place]}": ...' for place, _ in missing)
    return InputError(
        f"these equations conserve {', and '.join(quantities)}, so their wave trains differ in its mean. Say which you "
        f"want, as in PeriodicWave(..., mean={f'{{{example}}}' if system and system.names else '[...]'})."
    )
