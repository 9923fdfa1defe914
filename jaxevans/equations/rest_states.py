"""The profile equation of a wave, linearised at an end state. Its solutions are exp(rate x) times a vector (U, F).

With z = B^11_2 U for the viscous rows, and with U = [A^1_1; B^11_2]^-1 (F_1; z), it reads

    F' = dg U,        z' = A^1_2 U - F_2.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ..subspaces.balancing import rescale, settled_balance
from .laws import Local

CENTRE = 1e-7
"""A rate this small beside the largest is 0. Rounding may split a double zero by about 1e-8."""


class Modes(NamedTuple):
    rates: Complex[np.ndarray, " N"]
    """The real part is exactly 0 for a mode that neither grows nor decays, such as that of a conserved quantity."""
    flow: Float[np.ndarray, "N N"]
    """The matrix of the equation, in balanced units."""
    lift: Float[np.ndarray, "2*n N"]
    """From those units to (U, F)."""


def spatial_modes(end: Local, r: int) -> Modes:
    n = len(end.source)
    to_F = np.eye(n, 2 * n - r)
    to_U = np.linalg.solve(end.profile_matrix(r), np.eye(2 * n - r)[np.r_[:r, n : 2 * n - r]])
    flow = np.vstack([end.dg @ to_U, (end.A[0] @ to_U - to_F)[r:]])
    units = settled_balance(abs(flow))
    flow = rescale(flow, units)
    rates = np.linalg.eigvals(flow).astype(complex)
    floor = CENTRE * abs(rates).max()
    rates = np.where(abs(rates.real) > floor, rates.real, 0) + 1j * np.where(abs(rates.imag) > floor, rates.imag, 0)
    return Modes(rates, flow, np.vstack([to_U, to_F]) * units)
