"""Weights that differ between the unknowns of a front or a pulse.

Each component of W is multiplied by the exponential of its own weight. That leaves the zeros of D where they are, and
multiplies the entry of A by which component j acts on component i by exp((weight_i - weight_j) x). Where that factor
*rises* towards an end, the entry itself must decay faster. So at the ends only equal weights stay coupled.
"""

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from ..support.pytrees import pytree
from ..support.tracing import AnyArray, Numbers, array_module

OUTWARDS = np.array([-1.0, 1.0])
"""The direction of x at each end."""
FADING = 1 / 30
"""The width over which a coupling is faded out, as a share of its `reach`."""
FADED = 1 + 12 * FADING
"""At this multiple of its `reach`, nothing is left of it."""
E_FOLDINGS = 32
"""After this many, a factor that falls is at the level of rounding."""


@pytree
class SeparateWeights:
    """The first axis of each array runs over the two ends."""

    given: Float[AnyArray, "2 shown"]
    """Those that were asked for, of the user's own components."""
    of_unknowns: Float[AnyArray, "2 shown"]
    """Those that are taken. They may lie nearer together, and have the same unstable spectrum."""
    of_rows: Float[AnyArray, "2 n"]
    """Each equation has the weight of the unknown that it determines."""
    common: Float[AnyArray, " 2"]
    """The weight that asks for the least decay."""
    extra: Float[AnyArray, "2 N"]
    """What each component of W has beyond that."""
    is_coupled: Float[AnyArray, "N N"]
    """1 for an entry of A that is more than rounding error somewhere along the profile, and otherwise 0."""
    reach: Float[AnyArray, " 2"]
    """The distance at which an entry with a rising factor is least. Beyond, that would magnify the profile's error."""

    def logarithms(self, ramps: Float[AnyArray, "m 2"]) -> Float[AnyArray, "m N"]:
        """Of the factors of W that come from `extra`. The ramps are min(x, 0) and max(x, 0), rounded off at 0."""
        return ramps @ self.extra

    def applied_to(
        self, terms: Float[AnyArray, "m t N N"], ramps: Float[AnyArray, "m 2"], slopes: Float[AnyArray, "m 2"]
    ) -> Float[AnyArray, "m t N N"]:
        """Terms of A that have the `common` weight already. The slopes are those of the ramps."""
        xp = array_module(self, terms, ramps)
        log_ndtr = special.log_ndtr if xp is np else jax.scipy.special.log_ndtr
        differences = self.extra[:, :, None] - self.extra[:, None, :]
        rises = OUTWARDS[:, None, None] * differences > 0
        fading = log_ndtr((1 - OUTWARDS * ramps.sum(1, keepdims=True) / self.reach) / FADING)
        exponents = xp.tensordot(ramps, differences, 1) + xp.tensordot(fading, 1.0 * rises, 1)
        is_kept = ~rises.any(0) | (self.is_coupled > 0)
        factors = xp.exp(xp.where(is_kept, exponents, -np.inf))
        on_diagonal = (slopes @ self.extra)[:, :, None] * np.eye(terms.shape[-1])
        is_constant = (np.arange(terms.shape[1]) == 0)[:, None, None]
        return terms * factors[:, None] + is_constant * on_diagonal[:, None]

    def settling_distance(self, side: int) -> float:
        """From x = 0, beyond which the couplings between different weights have vanished."""
        gaps = np.diff(np.unique(self.extra[side]))
        return float(max(FADED * self.reach[side], E_FOLDINGS / gaps.min())) if len(gaps) else 0.0


def common_weight(weight: Numbers | SeparateWeights) -> Float[AnyArray, " 2"]:
    """The pair (left, right) that all unknowns share."""
    return weight.common if isinstance(weight, SeparateWeights) else weight
