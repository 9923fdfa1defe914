"""The end states of a wave, and the directions in which its profile can approach them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from ...equations.hypotheses import is_singular
from ...equations.laws import Equations, at_ends
from ...equations.rest_states import spatial_modes
from ...errors import HypothesisError, ProfileError


class WaveEnd(NamedTuple):
    """Only modes that decay exponentially count. That picks one orbit where the end state is one of a continuum."""

    state: Float[np.ndarray, " 2*n"]
    basis: Float[np.ndarray, "2*n k"]
    """Of the modes that decay away from the wave."""
    rates: Complex[np.ndarray, " k"]
    """Theirs, signed so that the real parts are positive."""
    vectors: Complex[np.ndarray, "2*n k"]

    @property
    def slowest(self) -> float:
        return float(self.rates.real.min())

    @property
    def frequency(self) -> float:
        """Of the oscillations that last."""
        return float(abs(self.rates.imag)[self.rates.real < 3 * self.slowest].max())

    def tail(self, start: np.ndarray, scales: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """The linear solution that begins nearest to the state `start`, at distances further out."""
        amounts = np.linalg.lstsq(self.vectors / scales[:, None], (start - self.state) / scales, rcond=1e-6)[0]
        return self.state + ((np.exp(-distances[..., None] * self.rates) * amounts) @ self.vectors.T).real


WaveEnds = tuple[WaveEnd, WaveEnd]


def wave_ends(equations: Equations) -> WaveEnds:
    laws = at_ends(equations)
    r = equations.hyperbolic
    ends = []
    for index, (side, sign, state) in enumerate((("left", 1, equations.left), ("right", -1, equations.right))):
        end = laws.at(index)
        if is_singular(end.profile_matrix(r)):
            raise HypothesisError(
                f"hypothesis (H1) fails at the {side} state for the speed {float(equations.speed):g}: an equation "
                "without viscosity has a mode that travels with the wave, or the viscous rows are dependent. "
                'Give another speed, or pass free="speed" to solve_profile.'
            )
        modes = spatial_modes(end, r)
        decaying = sign * modes.rates.real[sign * modes.rates.real > 0]
        if not len(decaying):
            raise ProfileError(
                f"no orbit approaches the {side} state exponentially at the speed {float(equations.speed):g}. Check "
                "the sign of the speed. Periodic waves, and tails that decay like a power, are not supported."
            )
        threshold = decaying.min() / 2
        triangle, vectors, count = linalg.schur(sign * modes.flow, sort=lambda real, _, least=threshold: real > least)
        basis = modes.lift @ vectors[:, :count]
        rates, mixtures = np.linalg.eig(triangle[:count, :count])
        ends.append(WaveEnd(np.append(state, end.flux[0]), basis, rates + 0j, basis @ mixtures + 0j))
    return ends[0], ends[1]
