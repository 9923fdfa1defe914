"""The factor exp(c lam) by which D would grow, and which is divided out. The number c is the *drift*.

The eigenvalues of the term of lam in A, for the modes without viscosity, are the *slownesses* of their characteristics.
Such a mode gains the factor exp(lam t) in its travel time t. D keeps the excess of t over the time on the end state.
"""

from collections.abc import Callable

import numpy as np

from ..equations.linearisation import Linearisation
from ..subspaces.solver import Discretisation
from ..subspaces.survey import FAR, sample
from ..support.tracing import Numbers, array_module


def _unstretched(s: Numbers) -> tuple[Numbers, Numbers]:
    return s, 1.0


def drift_of(
    linearisation: Linearisation,
    found: Discretisation,
    quadrature: tuple[np.ndarray, np.ndarray],
    x_of: Callable[[Numbers], tuple[Numbers, Numbers]] = _unstretched,
) -> Numbers:
    """It has the derivatives of the linearisation.

    The quadrature has nodes and weights for a piece of length 1. If the pieces lie in another coordinate s, `x_of`
    gives x and dx / ds.
    """
    r = linearisation.equations.hyperbolic
    nodes, weights = quadrature
    total = 0.0
    for half, orientation in zip(found.surveys, found.orientations):
        lengths = half.lengths[:, None]
        x, stretch = x_of(half.side * array_module(half).append(half.edges[:-1, None] - lengths * nodes, FAR))
        terms = sample(linearisation, x)
        xp = array_module(terms)
        slownesses = orientation.sign * xp.linalg.eigvals(terms[:, 1, :r, :r]).real
        carried = stretch * xp.maximum(slownesses, 0).sum(-1)
        total += (lengths * weights).ravel() @ (carried[:-1] - carried[-1])
    return total
