"""The frame and the unit of xi that the equations themselves suggest, so that no search depends on the user's."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float

from ..support.pytrees import ByValue
from .dispersion import Dispersion, spatial_modes
from .hypotheses import is_singular
from .laws import Equations, Frame, LocalLaws, at_ends
from .scales import power_of_two

NO_VELOCITY = 1e-12
"""A mean velocity this small beside the fastest wave is rounding error."""
SHORT = 100
"""A short wave has this many times the largest wave number of a steady state."""
SAME_POWER = 0.1
"""Two powers of k that are this close are the same."""


@lru_cache(maxsize=8)
@np.errstate(all="ignore")
def _short_wave_diffusivities(key: ByValue[Equations]) -> Float[np.ndarray, " d"] | None:
    """Along each axis, relative to x. None unless the rates grow like the same power of k along all axes."""
    equations = key.tree
    ends = at_ends(equations)
    try:
        k = abs(spatial_modes(ends.at(0), equations.hyperbolic).rates).max()
        short = SHORT * k * np.multiply.outer([1, 2], np.eye(equations.dim))
        rates, at_twice_the_k = abs(Dispersion(ends, (k, k)).rates(np.array(0), short)).max(-1, initial=0)
    except np.linalg.LinAlgError:
        return None
    powers = np.log2(at_twice_the_k / rates)
    if not (np.ptp(powers) < SAME_POWER and powers.min() > 1 + SAME_POWER):
        return None
    return (rates / rates[0]) ** (2 / powers.mean())


def _diffusivities(equations: Equations) -> Float[np.ndarray, "d d"]:
    """The traces of the (A^0)^-1 B^jk, which no change of variables alters, symmetrised and summed over both ends.

    With higher derivatives or constraints they need not exist or be positive. The rates of short waves then serve, and
    failing those the sizes of the B^jj.
    """
    ends = at_ends(equations)
    if not is_singular(ends.A0).any():
        traces = np.einsum("mab,mjkba->jk", np.linalg.inv(ends.A0), ends.viscosity)
        traces = (traces + traces.T) / 2
        if np.linalg.eigvalsh(traces).min() > 0:
            return traces
    if equations.dim > 1 and (of_short_waves := _short_wave_diffusivities(ByValue(equations))) is not None:
        return np.diag(of_short_waves)
    sizes = abs(ends.viscosity).max((0, 3, 4)).diagonal()
    return np.diag(np.where(sizes > 0, sizes, sizes[0])) if sizes[0] else np.eye(len(sizes))


def transverse_unit(equations: Equations) -> float:
    """The xi that viscosity damps as strongly as a unit wave number across the front."""
    diffusivities = _diffusivities(equations)
    along_the_front = np.linalg.eigvalsh(diffusivities[1:, 1:] / diffusivities[0, 0])
    return power_of_two(np.exp(-np.log(along_the_front).mean() / 2)) if equations.dim > 1 else 1.0


def natural_frame(equations: Equations) -> Frame:
    """It slides at the mean velocity of the waves, and viscosity acts alike in all its directions."""
    ends = at_ends(equations)
    waves = 0 * ends.A[:, 1:] if is_singular(ends.A0).any() else np.linalg.solve(ends.A0[:, None], ends.A[:, 1:])
    velocity = np.trace(waves, axis1=2, axis2=3).mean(0) / equations.n
    fastest = np.abs(np.linalg.eigvals(waves)).max(initial=0)
    velocity = np.where(abs(velocity) > NO_VELOCITY * fastest, velocity, 0.0)

    values, vectors = np.linalg.eigh(_diffusivities(equations)[1:, 1:])
    is_isotropic = equations.dim < 3 or values[1] < 1.5 * values[0]
    shape = np.eye(len(values)) if is_isotropic else vectors * (values / np.sqrt(values.prod())) ** -0.5 @ vectors.T
    return Frame(velocity, transverse_unit(equations) * shape)


def steady_wave_numbers(equations: Equations, laws: LocalLaws, further: tuple[float, ...] = ()) -> tuple[float, float]:
    """The range of the rates in x of the profile equation on the first two of these states, and of any further ones."""
    modes = [spatial_modes(laws.at(state), equations.hyperbolic) for state in (0, 1)]
    rates = np.concatenate([abs(mode.rates) for mode in modes])
    rates = np.append(rates[rates > 1e-12 * rates.max(initial=0)], further)
    xi_unit = transverse_unit(equations)
    return rates.min() * min(xi_unit, 1), rates.max() * max(xi_unit, 1)
