"""The period and the means of a wave train. They single it out among those of a system that conserves something.

Both the left and the right state of its `Equations` hold its mean.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
from jaxtyping import Float
from scipy import linalg

from ...equations.hypotheses import check_rows
from ...equations.laws import Equations, at_ends, local
from ...equations.planar import Pattern, Planar, replaced
from ...equations.posedness import require_fitting_laws, require_well_posed
from ...equations.rest_states import conserved_combinations
from ...equations.system import System, names_of, require_finite
from ...errors import InputError
from ...support.tracing import Numbers, array_module
from ...text.algebra import X, Y, Z

if TYPE_CHECKING:
    from .profile import TrainGeometry

RANK_TOLERANCE = 1e-8
"""Conserved quantities count as dependent below this share."""


def train_geometry(equations: Equations) -> "TrainGeometry":
    return cast("TrainGeometry", equations.geometry)


def period_of(equations: Equations) -> Numbers:
    return train_geometry(equations).period


def with_period(equations: Equations, period: Numbers) -> Equations:
    return equations.moved(geometry=replace(train_geometry(equations), period=period))


def with_given_means(equations: Equations, places: tuple[int, ...]) -> Equations:
    return equations.moved(geometry=replace(train_geometry(equations), given_means=places))


def with_means(train: Pattern, means: Numbers, *, keeps_given: bool = False) -> Pattern:
    """`means` holds those of the user's unknowns, and perhaps more. Nothing is checked."""
    equations = train.equations
    xp = array_module(equations.left, means)
    state = xp.append(means[: equations.shown], np.zeros(len(equations.added)))
    if keeps_given:
        is_given = np.isin(np.arange(equations.n), train_geometry(equations).given_means)
        state = xp.where(is_given, equations.left, state)
    return replaced(train, equations=equations.moved(left=state, right=state))


def check_at_mean(train: Planar) -> None:
    """Refuse equations that have no wave trains. All the means must be roughly known."""
    system, equations = train.system, train.equations
    require_finite(system, equations, np.asarray(equations.left), "at the mean state")
    require_fitting_laws(system, equations, train.params, "the mean state")
    check_rows(at_ends(equations), equations.hyperbolic, "at the mean state", may_diffuse_along=True)
    require_well_posed(system, equations, train.params, ("mean", "mean"))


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
    return order[: int((abs(triangle.diagonal()) > RANK_TOLERANCE).sum())].tolist()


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
    is_given = np.isin(np.arange(equations.shown), train_geometry(equations).given_means)
    needed = _pivots(typical)
    chosen = _pivots(np.where(is_given, typical, 0.0))
    if len(chosen) < len(needed):
        raise _missing_mean(equations, system, typical, needed, is_given)
    is_linear = (np.ptp(gradients, axis=0) * units / sizes < RANK_TOLERANCE).all()
    rows = np.eye(equations.shown)[chosen]
    if chosen and is_linear and (abs(typical[:, ~is_given]) < RANK_TOLERANCE).all():
        rows = np.linalg.lstsq(typical[:, chosen], typical)[0] * units[chosen, None] / units
        rows = np.where(abs(rows * units / units[chosen, None]) > RANK_TOLERANCE, rows, 0.0)
    return np.pad(rows, ((0, 0), (0, len(equations.added))))


def _missing_mean(
    equations: Equations, system: System | None, typical: np.ndarray, needed: list[int], is_given: np.ndarray
) -> InputError:
    names = names_of(system, equations.shown) if system else tuple(f"U[{place}]" for place in range(equations.shown))
    rows = np.linalg.lstsq(typical[:, needed], typical)[0]
    missing = [(place, row) for place, row in zip(needed, rows) if not is_given[place]]
    parts = [[name for name, weight in zip(names, row) if abs(weight) > RANK_TOLERANCE] for _, row in missing]
    quantities = [part[0] if len(part) == 1 else f"a combination of {' and '.join(part)}" for part in parts]
    example = ", ".join(f'"{names[place]}": ...' for place, _ in missing)
    argument = f"{{{example}}}" if system and system.names else "[...]"
    return InputError(
        f"these equations conserve {', and '.join(quantities)}, so their wave trains differ in its mean. Say which you "
        f"want, as in PeriodicWave(..., mean={argument})."
    )
