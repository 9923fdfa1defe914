"""A check that needs no known answer: the derivative of a profile must solve its linearised equations.

It is put into the matrix A that the Evans function uses, in integral form: across each interval of the mesh, W must
change by the integral of A W. So a delta function that A lacks shows as a jump that nothing accounts for.
"""

from dataclasses import replace

import numpy as np

from ..equations.linearisation import Linearisation
from ..equations.thresholds import Passes
from ..evans.problem import EigenvalueProblem
from ..numerics.nodes import gauss
from .findings import TranslationFault

NODES, WEIGHTS = gauss(8)
"""Of the integral over one interval."""
LARGEST_DEFECT = 1e-4
"""On one interval, relative to the largest size of that component of W."""
PER_ERROR = 1e3
"""To that is added the effect of this many times the profile's error, which a stiff A magnifies."""
SMALLEST_SIZE = 1e-3
"""A component below this share of the largest is measured against that share, since it may be only noise."""


def translation_fault(problem: EigenvalueProblem) -> TranslationFault | None:
    """None if the check passes, as it does for a constant profile."""
    linearisation: Linearisation = problem.linearisation
    linearisation = replace(linearisation, equations=linearisation.equations.moved(weight=None))
    curve = problem.profile.curve
    edges = _beside_passes(np.asarray(curve.edges), linearisation.passes)
    lengths = np.diff(edges)[:, None]
    x = np.column_stack([edges[:-1], edges[:-1, None] + lengths * NODES, edges[1:]])
    states = curve.on_intervals(x).reshape(x.size, -1)
    if curve.is_constant(problem.profile.conditions.scales, linearisation.equations.n):
        return None
    W = linearisation.translation(x.ravel(), states).reshape(*x.shape, -1)
    N = W.shape[-1]
    A = linearisation.terms(x[:, 1:-1].ravel())[:, 0].reshape(len(x), len(NODES), N, N)

    def integrals(slopes: np.ndarray) -> np.ndarray:
        return lengths * (WEIGHTS @ slopes)

    defects = abs(W[:, -1] - W[:, 0] - integrals((A @ W[:, 1:-1, :, None])[..., 0]))
    sizes = abs(W).max((0, 1))
    sizes = np.maximum(sizes, SMALLEST_SIZE * sizes.max())
    per_error = sizes + integrals(abs(A) @ sizes)
    allowed = LARGEST_DEFECT * sizes + PER_ERROR * float(problem.profile.error) * per_error
    if (defects <= allowed).all():
        return None
    interval, component = np.unravel_index(np.argmax(defects / allowed), defects.shape)
    place = x[interval].mean() + problem.profile.geometry.origin(curve)
    return TranslationFault(float(place), float(defects[interval, component] / sizes[component]))


def _beside_passes(edges: np.ndarray, passes: Passes | None) -> np.ndarray:
    """A step or a kink gets an edge on each side, and none on itself."""
    if passes is None:
        return edges
    is_within = ((passes.before <= edges[:, None]) & (edges[:, None] <= passes.after)).any(1)
    return np.union1d(edges[~is_within], np.append(passes.before, passes.after))
