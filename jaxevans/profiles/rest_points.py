"""The end states as rest points of the profile equation."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

from ..equations.laws import Equations, at_ends
from ..equations.scales import state_units
from ..errors import HypothesisError
from ..support.tracing import AnyArray, Numbers, array_module


class RestPoint(NamedTuple):
    state: np.ndarray
    rates: np.ndarray
    """Eigenvalues of the modes that decay away from the shock, signed so that their real parts are positive."""
    vectors: np.ndarray
    """Their eigenvectors in U, as rows."""
    conditions: np.ndarray
    """Rows that vanish on those modes, and on no other solution of the algebraic constraint."""

    @property
    def slowest(self) -> float:
        return float(self.rates.real.min())


def rest_points(equations: Equations) -> tuple[RestPoint, RestPoint]:
    ends = at_ends(equations)
    r = equations.hyperbolic
    points = []
    for index, (name, sign, state) in enumerate((("left", 1, equations.left), ("right", -1, equations.right))):
        end = ends.at(index)
        rows = end.profile_matrix(r)
        # On the constraint, z = B^11_2 (U - state) is a coordinate, and z' = flow z.
        lift = np.linalg.inv(rows)[:, r:]
        flow, (scale, _) = linalg.matrix_balance(sign * end.A[0, r:] @ lift, permute=False, separate=True)
        rates, vectors = np.linalg.eig(flow)
        if (np.abs(rates.real) <= 1e-9 * np.abs(rates)).any():
            raise HypothesisError(
                f"the {name} state is a centre of the profile equation, so no profile decays to it exponentially. "
                "The viscosity does not damp that state: check its signs."
            )
        _, schur, count = linalg.schur(flow, sort="rhp")
        keep = rates.real > 0
        conditions = (schur[:, count:].T / scale) @ rows[r:]
        points.append(RestPoint(np.asarray(state), rates[keep], ((lift * scale) @ vectors[:, keep]).T, conditions))
    return points[0], points[1]


class Scales(NamedTuple):
    """The size against which an error in each component of a profile counts.

    It is the component's range, or its value where that is smaller and of one sign, as a density near vacuum is. A
    component that hardly varies counts against a hundredth of the largest range, converted to its own unit.
    """

    ranges: Float[AnyArray, " n"]
    is_one_signed: Bool[AnyArray, " n"]

    def at(self, states: Numbers) -> Numbers:
        xp = array_module(self, states)
        return xp.where(self.is_one_signed, xp.minimum(self.ranges, abs(states)), self.ranges)


def scales_of(equations: Equations, states: np.ndarray) -> Scales:
    everything = np.vstack([states.reshape(-1, equations.n), equations.left, equations.right])
    ranges = np.ptp(everything, axis=0)
    ranges = np.maximum(ranges, 1e-2 * common_range(equations, ranges))
    is_one_signed = (everything > 0).all(0) | (everything < 0).all(0)
    return Scales(ranges, is_one_signed & (np.abs(everything).min(0) > 1e-8 * ranges))


def component_scales(equations: Equations, states: np.ndarray) -> np.ndarray:
    """The `Scales` of a profile through these states, at each of them."""
    return scales_of(equations, states).at(states)


def common_range(equations: Equations, ranges: np.ndarray) -> np.ndarray:
    """The largest of these ranges, in the unit of each component."""
    units = state_units(equations)
    return units * (np.abs(ranges) / units).max()
