"""Bounds on every unstable eigenvalue, from an energy estimate. It holds where the viscosity is positive definite.

In the conserved variables V, and with grad = (d/dx, i xi), the eigenvalue problem is

    lam V + div(A V) = div(B grad V) + G V.

Multiply it by V^*, and integrate for a V of norm 1. Let X^2 be the integral of (grad V)^* B grad V. Then

    Re lam <= -X^2 + drift X + growth,        |Im lam| <= twist X^2 + transport X + turning,

where each constant is the largest norm of a matrix along the profile. So Re lam >= 0 bounds X, and with it lam and xi.

At a finite end the integration leaves V^* flux, with flux = B grad V - A V in x. If the conditions there make that a
quadratic form in V, then |V|^2 <= 2 |V'| + 1 / length, with the norms of the whole domain, adds it to the constants.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..equations.hypotheses import is_singular
from ..equations.laws import local, on_profile
from ..evans.problem import EigenvalueProblem
from ..subspaces.balancing import rescale, settled_balance
from ..support.tracing import in_pieces

BETWEEN_NODES = 1.1
"""A safety factor, for the variation of the matrices between the nodes of the survey, where they are taken."""
FIXED = 1e-10
"""A combination of V that is below this share of the others at an end is held at 0 there."""
DEFINITE = 1e-10
"""The least eigenvalue of B, relative to the largest, that counts as positive."""


class Constants(NamedTuple):
    drift: float
    """Of A relative to B, without a constant symmetric part, which does no work."""
    growth: float
    twist: float
    """Of the skew part of B, relative to B."""
    transport: float
    """Of A relative to B."""
    turning: float
    """Of the skew part of G."""
    transport_across: float
    """Of A^1 alone, relative to B."""
    speed_along: float
    """Of the other A^j."""
    stiffness: float
    """|xi| is at most this times X."""
    steepness: float
    """And the norm of V' is at most this times X."""

    @property
    def dissipation(self) -> float:
        """The bound on X."""
        return BETWEEN_NODES * (self.drift + np.sqrt(max(self.drift**2 + 4 * self.growth, 0))) / 2

    @property
    def largest_size(self) -> float:
        """A bound on unstable |xi|."""
        return float(self.stiffness * self.dissipation)

    def radius(self, size: float) -> float:
        """A bound on unstable |lam| at this |xi|."""
        X = self.dissipation
        carried = min(self.transport * X, self.transport_across * X + self.speed_along * size)
        growth_rate = self.drift**2 / 4 + self.growth
        frequency = self.twist * X**2 + carried + self.turning
        return BETWEEN_NODES * float(np.hypot(growth_rate, frequency))


class BoundaryValues(NamedTuple):
    """The perturbations that the conditions at a finite end allow, as columns."""

    V: np.ndarray
    flux: np.ndarray
    outwards: int
    """The direction in x."""
    length: float
    """Of the domain."""

    def in_basis(self, to_basis: np.ndarray) -> "BoundaryValues":
        return self._replace(V=to_basis @ self.V, flux=to_basis @ self.flux)


def energy_estimate(problem: EigenvalueProblem, ends: Sequence[BoundaryValues] = ()) -> Constants | None:
    """The better of those in two natural bases. None if B is positive definite in neither."""
    equations = problem.linearisation.equations
    if equations.hyperbolic or equations.weight is not None or problem.has_steps:
        return None
    matrices = _in_conserved_variables(problem)
    if matrices is None:
        return None
    A, B, G = matrices
    k = np.sqrt(problem.scale / abs(B[:, 0, 0]).diagonal(0, 1, 2).max(initial=1e-300))
    units = settled_balance((abs(G) + k * abs(A[:, 0]) + k**2 * abs(B[:, 0, 0])).max(0))
    A, B, G = (rescale(part, units) for part in (A, B, G))
    ends = [end.in_basis(np.diag(1 / units)) for end in ends]
    estimates = [_constants(A, B, G, ends)]
    mean = B[:, 0, 0].mean(0)
    if abs(mean - mean.T).max() > 1e-3 * abs(mean).max():
        with suppress(np.linalg.LinAlgError):
            basis = np.linalg.eig(mean).eigenvectors
            to_basis = np.linalg.inv(basis)
            A, B, G = (to_basis @ part @ basis for part in (A, B, G))
            estimates.append(_constants(A, B, G, [end.in_basis(to_basis) for end in ends]))
    return min(filter(None, estimates), key=lambda estimate: estimate.radius(0), default=None)


def _in_conserved_variables(problem: EigenvalueProblem) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """A, B and G along the profile. None if some equation has no time derivative."""
    equations = problem.linearisation.equations
    halves = problem.setting.discretisation.surveys
    x, _ = problem.along_the_profile()
    laws = on_profile(equations, problem.linearisation.curve(x))
    if is_singular(laws.A0).any():
        return None
    to_U = np.linalg.inv(laws.A0)
    A = (laws.A - laws.on_slope) @ to_U[:, None]
    if np.ptp(laws.A0, axis=0).any():
        step = 1e-4 * min(half.lengths.min() for half in halves)
        curve = problem.linearisation.curve
        before, after = (np.linalg.inv(local(equations, curve(x + shift)).A0) for shift in (-step, step))
        A -= laws.viscosity[:, :, 0] @ ((after - before) / (2 * step))[:, None]
    return A, laws.viscosity @ to_U[:, None, None], laws.dg @ to_U


def _constants(A: np.ndarray, B: np.ndarray, G: np.ndarray, ends: Sequence[BoundaryValues]) -> Constants | None:
    points, dim, n, _ = A.shape
    symmetric = (A + A.conj().mT) / 2
    idle = (symmetric.real.max(0) + symmetric.real.min(0)) / 2
    pieces = [_largest(A[piece], idle, B[piece], G[piece]) for piece in in_pieces(points, (dim * n) ** 2)]
    if None in pieces:
        return None
    constants: Constants | None = Constants(*np.max(np.array(pieces), 0).tolist())
    for end in ends:
        constants = constants and _with_boundary_term(constants, end, idle[0])
    return constants


def _with_boundary_term(constants: Constants, end: BoundaryValues, idle: np.ndarray) -> Constants | None:
    """None if a flux that the conditions leave free does work. The `idle` part of A^1 does work at an end alone."""
    shapes, sizes, mixtures = np.linalg.svd(end.V)
    is_free = sizes > FIXED * sizes.max()
    allowed = shapes[:, is_free]
    fluxes = end.flux @ mixtures.conj().T
    if (abs(allowed.conj().T @ fluxes[:, ~is_free]) > FIXED * abs(fluxes[:, ~is_free]).max(0)).any():
        return None
    if not is_free.any():
        return constants
    form = end.outwards * allowed.conj().T @ (fluxes[:, is_free] / sizes[is_free] + idle @ allowed / 2)
    gain = max(np.linalg.eigvalsh((form + form.conj().T) / 2).max(), 0.0)
    turn = float(np.linalg.norm((form - form.conj().T) / 2, 2))
    per_X = 2 * constants.steepness
    return constants._replace(
        drift=constants.drift + gain * per_X,
        growth=constants.growth + gain / end.length,
        transport=constants.transport + turn * per_X,
        transport_across=constants.transport_across + turn * per_X,
        turning=constants.turning + turn / end.length,
    )


def _largest(A: np.ndarray, idle: np.ndarray, B: np.ndarray, G: np.ndarray) -> Constants | None:
    points, dim, n, _ = A.shape
    B = B.transpose(0, 1, 3, 2, 4).reshape(points, dim * n, dim * n)
    # Each direction and each unknown may have a viscosity of another size.
    sizes = np.sqrt(abs(B.diagonal(0, 1, 2)) + 1e-300)
    values, vectors = np.linalg.eigh((B + B.conj().mT) / 2 / (sizes[:, :, None] * sizes[:, None]))
    if not (values[:, 0] > DEFINITE * values[:, -1]).all():
        return None
    to_gradient = vectors / np.sqrt(values)[:, None] / sizes[:, :, None]
    weight = to_gradient.conj().mT

    def norm(matrices: np.ndarray) -> float:
        return float(np.linalg.norm(matrices, 2, axis=(1, 2)).max()) if matrices.size else 0.0

    return Constants(
        drift=norm(weight @ (A - idle).reshape(points, -1, n)),
        growth=float(np.linalg.eigvalsh((G + G.conj().mT) / 2).max()),
        twist=norm(weight @ (B - B.conj().mT) / 2 @ to_gradient),
        transport=norm(weight @ A.reshape(points, -1, n)),
        turning=norm((G - G.conj().mT) / 2),
        transport_across=norm(weight[..., :n] @ A[:, 0]),
        speed_along=norm(A[:, 1:].reshape(points, -1, n)),
        stiffness=norm(to_gradient[:, n:]),
        steepness=norm(to_gradient[:, :n]),
    )
