"""The refusal of a guess in which an unknown, such as an angle, *gains* a fixed amount in each period."""

import numpy as np

from ...equations.laws import Equations, local
from ...equations.planar import Planar
from ...equations.system import names_of
from ...errors import ProfileError
from ...numerics.minima import maxima
from ...profiles.curves import Samples

SUDDEN = 0.5
"""A guess that falls back by this share of its range all at once does not close up."""
TRIAL_GAINS = np.linspace(0.7, 1.3, 25)
"""Relative to that fall, since a guess is rough."""
WIDEST_GAINS = (2 / 3, 4 / 3)
"""Likewise. The search may close in on a gain that lies a little beyond those."""
ZOOMS = 12
"""Each narrows the gain down four times, so together they reach 2e-9 of it."""
UNCHANGED = 1e-6
"""The laws are the same after a gain if no term changes by more than this share."""
STATES = 16
"""Along the guess, at which the laws are compared."""


def refuse_gains(train: Planar, guess: Samples) -> None:
    """Only if the equations do not feel the gain. Otherwise the guess is a sawtooth, and its fall is a steep front."""
    equations = train.equations
    U = guess.U[:, : equations.shown]
    falls = abs(U[:-1] - np.roll(U[:-1], 2, 0)).max(0)  # one sample may lie on the way down
    ranges = np.ptp(U, axis=0) + 1e-9 * abs(U).max(0)  # a constant varies by its rounding error
    for place in np.flatnonzero(falls > SUDDEN * ranges).tolist():
        gain = _unfelt_gain(equations, U[:: len(U) // STATES + 1], place, falls[place])
        if gain is not None:
            name = names_of(train.system, equations.shown)[place]
            raise ProfileError(
                f"in the guess, {name} gains about {gain:.4g} in each period, and the equations allow that. But every "
                f"unknown of a PeriodicWave must repeat itself. If {name} appears only through its derivatives, take "
                f"{name}_x as the unknown. If it is an angle, state the equations for its sine and its cosine, or "
                "check a single kink as a Wave."
            )


def _unfelt_gain(equations: Equations, U: np.ndarray, place: int, fall: float) -> float | None:
    """A gain near the guess's fall that leaves the source and every Jacobian as they are."""
    states = np.pad(U, ((0, 0), (0, len(equations.added))))

    def terms(gains: np.ndarray) -> list[np.ndarray]:
        moved = states + np.multiply.outer(gains, np.eye(equations.n)[place])[:, None]
        laws = local(equations, moved.reshape(-1, equations.n))
        return [part.reshape(len(gains), -1) for part in (laws.source, laws.dg, laws.A0, laws.A, laws.viscosity)]

    before = terms(np.zeros(1))

    def changes(gains: np.ndarray) -> np.ndarray:
        shares = [abs(new - old).max(1) / (abs(old).max() + 1e-300) for new, old in zip(terms(gains), before)]
        return np.nan_to_num(np.max(shares, 0), nan=np.inf)

    if (changes(fall * TRIAL_GAINS) < UNCHANGED).all():
        return float(fall)
    grid = fall * np.union1d(TRIAL_GAINS, WIDEST_GAINS)
    for best in maxima(lambda gains: -changes(gains[:, 0]), [grid], 1, ZOOMS):
        if changes(best)[0] < UNCHANGED:
            return float(best[0])
    return None
