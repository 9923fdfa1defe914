"""Poles inside a contour. The winding number is the zeros less the poles, so one pole would hide one zero.

By Cauchy's theorem, the *moments*, the integrals of f(lam) lam^k around the contour, all vanish unless f has a
singularity inside. For poles p_j with residues c_j they are the sums of c_j p_j^k, which gives the p_j.
"""

import numpy as np

from ..errors import ContourError
from ..evans.analytic import Analytic
from ..numerics.nodes import gauss

MOST_POLES = 6
SIGNIFICANT = 1e-9
"""Relative to the integral of |f|. A moment must also be well above the difference between two quadratures."""


def refuse_poles(analytic: Analytic, polygon: np.ndarray, xi: np.ndarray) -> None:
    center = polygon.mean()
    radius = abs(polygon - center).max()
    sides = (np.roll(polygon, -1) - polygon)[:, None]
    results = []
    for nodes, weights in (gauss(5), gauss(6)):
        lam = (polygon[:, None] + sides * nodes).ravel()
        values = analytic.must_be_analytic(lam, xi)
        if values is None or not np.isfinite(values).all():
            return
        terms = (sides * weights).reshape(-1, 1) * values
        powers = np.vander((lam - center) / radius, 2 * MOST_POLES, increasing=True)
        results.append(powers.T @ terms / (abs(terms).sum(0) + 1e-300))
    rough, moments = results
    noise = np.maximum(100 * abs(moments - rough).max(0), SIGNIFICANT)
    worst = int(np.argmax(abs(moments).max(0) / noise))
    if abs(moments[:, worst]).max() > noise[worst]:
        poles = center + radius * _poles(moments[:, worst], noise[worst])
        places = ", ".join(f"{pole:g}" for pole in np.unique(np.round(poles, 4 - int(np.log10(radius)))) + 0)
        raise ContourError(
            f"the function has a pole in the region, or is not analytic there, near lam = {places}. "
            "A pole would cancel a zero in the count. Multiply by (lam - pole), or keep the region clear of it."
        )


def _poles(moments: np.ndarray, noise: float) -> np.ndarray:
    """The eigenvalues of a pencil of Hankel matrices, reduced to their rank."""
    index = np.add.outer(np.arange(MOST_POLES), np.arange(MOST_POLES))
    left, values, right = np.linalg.svd(moments[index])
    rank = max(int((values > noise).sum()), 1)
    return np.linalg.eigvals(left[:, :rank].conj().T @ moments[index + 1] @ right[:rank].conj().T / values[:rank])
