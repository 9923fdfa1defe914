"""The Riccati method: a cost that does not grow with the size of A.

On each step, take a frame whose first k columns span the subspace at its start, and cut A into blocks in that frame.
The subspace is then the graph of an (N - k) by k matrix X, and the volume v of its solutions follows from X:

    X' = A21 + A22 X - X A11 - X A12 X,        (log v)' = tr(A11 + A12 X).

The wanted subspace attracts its neighbours, so X is as smooth as the profile however large A is, and an L-stable method
takes long steps. We use Radau IIA collocation (Hairer and Wanner, Solving Ordinary Differential Equations II, IV.8).

- The *stages* are the values of X at Radau's nodes. Newton's method finds them, with the Jacobian frozen at the start
  of the step. It starts slightly off X = 0, so that a step is accepted only if the iteration contracts in every
  direction. Derivatives rely on that, since they solve their linear equations by the same iteration.
- The error of X is estimated from the defect of the collocation polynomial at the start of the step, damped by the
  frozen Jacobian. That of log v comes from the same kind of defect, raised to the higher order of the quadrature.
- A step lies within one piece of the survey, where A is a polynomial in x, so it cannot jump over a feature.
- The subspace does not attract everywhere. The *repulsion* of a step is its length times the largest real part of
  (an eigenvalue of A22) - (one of A11). An L-stable method would damp a tilt that really grows, so it is kept small.
  Where it adds up, errors are amplified, and the half line is crossed again with ever smaller tolerances until two
  passes agree. The *doubt* is any difference that remains, plus the amplified error of A between the nodes. It is
  counted in the error of D.
- Each step commits a rounding error of about 1e-15 times its length times |A|. That is added to its tolerance, and is
  counted in the error of D.

Both back ends use the constants below; native/src/riccati.hpp repeats them.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..numerics.nodes import interpolation

STAGES = 7
MAX_ATTEMPTS = 20_000
"""Steps on one half line, the rejected ones included. A few dozen are usual."""
NEWTON_STEPS = 20
SLOW_NEWTON_STEPS = 14
"""After more iterations than this, the next step is hardly longer."""
LINEAR_STEPS = 100
NEWTON_SHARE = 0.05
"""The part of rtol that the last correction of an iteration may take."""
SMALLEST_STEP = 1e-10
"""As a fraction of a piece. A frequency that fails on a shorter step is given up."""
ROUNDING = 4 * np.finfo(float).eps
SCHUR_TOLERANCE = 1e-4
"""The frozen Jacobian is made triangular only to speed up an iteration, so it need not be exactly so."""
LARGEST_STEP_REPULSION = 4
HARMLESS_REPULSION = 1.5
"""The estimates of the errors are cautious enough to be amplified by this many e-foldings."""
TIGHTENING = 100
TIGHTEST = 1e-14
"""No step can meet a smaller tolerance in double precision."""
LONGEST_STEP_FOR_DERIVATIVES = 0.5
"""As a fraction of a piece. Steps adapt to the value, and its derivative may vary wherever A does."""


class Radau(NamedTuple):
    nodes: np.ndarray
    weights: np.ndarray
    derivative: np.ndarray
    """From the values at the nodes, of a polynomial that vanishes at 0, to its slopes there."""
    extrapolation: np.ndarray
    """From values at the nodes to that of their polynomial at 0."""
    eigenvalues: np.ndarray
    """Of `derivative`. The first is the real one."""
    vectors: np.ndarray
    inverse_vectors: np.ndarray


def _radau() -> Radau:
    nodes = (np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real) + 1) / 2
    nodes[-1] = 1.0
    integral = interpolation(nodes, nodes, -1)
    derivative = np.linalg.inv(integral)
    eigenvalues, vectors = np.linalg.eig(derivative)
    order = np.argsort(abs(eigenvalues.imag))
    vectors = np.ascontiguousarray(vectors[:, order])
    extrapolation = interpolation(nodes, np.zeros(1))[0]
    return Radau(nodes, integral[-1], derivative, extrapolation, eigenvalues[order], vectors, np.linalg.inv(vectors))


RADAU = _radau()
