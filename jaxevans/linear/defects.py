"""Which factor of a guard vanishes inside a contour.

The guard of a hop is a b / c. Where a vanishes, the basis R has a pole. Where b vanishes, R times its guard loses rank:
that product is the plain projection of the previous basis. Neither happens for a symmetrisable system. For others
usually one of the two normalisations is clean, and this module tells which.
"""

from collections.abc import Callable

import numpy as np

from .kato import Basis

MAX_ROUNDS = 20
MAX_POINTS = 5000
LARGEST_STEP = 0.6
LARGEST_LOSS = 0.1
"""How far a hop there and back may stray from the identity. The error of the discrete transport is of higher order."""


def count_defects(basis_at: Callable[[np.ndarray], Basis], polygon: np.ndarray) -> tuple[int, int] | None:
    """The poles of the basis, and the losses of rank of its projection, inside a closed polygon. None if in doubt."""
    basis = basis_at(polygon)
    for _ in range(MAX_ROUNDS):
        if basis.status.any() or len(polygon) > MAX_POINTS:
            return None
        with np.errstate(all="ignore"):
            ahead = np.linalg.det(basis.dual @ np.roll(basis.columns, -1, 0))
            loss = np.log(ahead * np.linalg.det(np.roll(basis.dual, -1, 0) @ basis.columns))
            transport = np.log(ahead) - loss / 2
            turns = np.log(np.exp(np.roll(basis.guard, -1) - basis.guard))
        coarse = np.flatnonzero(~((np.maximum(abs(turns), abs(transport)) < LARGEST_STEP) & (abs(loss) < LARGEST_LOSS)))
        if not len(coarse):
            # Kato's basis closes up, so the transport of R around the polygon counts the poles of R.
            poles, both = -transport.sum() / (2j * np.pi), round(turns.imag.sum() / (2 * np.pi))
            whole = round(poles.real)
            return (whole, both - whole) if abs(poles - whole) < 0.1 and 0 <= whole <= both else None
        inner = (polygon[coarse, None] + (np.roll(polygon, -1) - polygon)[coarse, None] * [0.25, 0.5, 0.75]).ravel()
        places = (coarse + 1).repeat(3)
        polygon = np.insert(polygon, places, inner)
        basis = Basis(*(np.insert(old, places, new, 0) for old, new in zip(basis, basis_at(inner))))
    return None
