"""The modes exp(rate x) that the reduction of typed equations adds for hidden constraints: see text/reduction.py.

Any rate but 0 gives the same waves and the same spectrum. The text is reduced before its numbers are known, so here the
rate is changed wherever it would show: if it is far from the problem's own rates, or if it stands in their way.
"""

from fractions import Fraction

import numpy as np

from ..support.tracing import detach, eagerly
from .dispersion import spatial_modes, without_added
from .hypotheses import is_singular
from .laws import Equations, at_ends
from .planar import Pattern, Planar, replaced
from .plane_waves import PlaneWaves
from .system import bind, of_text

FAR_OFF = 64
"""A rate is kept while it lies within this factor of the range of the problem's own."""
NO_RATE = 1e-6
"""A rate below this share of the largest is a 0 that rounding has moved."""
NEAREST_WEIGHT = 0.95
"""A weight that cancels more than this share of the rate needs a larger one."""


def with_rate(pattern: Pattern, rate: float) -> Pattern:
    """The same pattern, whose added modes have this rate."""
    typed = pattern.system.typed
    if typed is None or pattern.equations.added_rates[:1] in ((), (rate,)):
        return pattern
    typed = typed._replace(rate=Fraction(rate))
    system = of_text(typed)
    with eagerly(pattern):
        program = bind(system, pattern.equations.n, pattern.params)
    equations = pattern.equations.moved(program=program, added_rates=typed.pde.added_rates)
    return replaced(pattern, system=system, equations=equations)


def with_rate_of(pattern: Pattern, reference: Planar) -> Pattern:
    """For a pattern whose profile is to be continued from that of the reference."""
    rates = reference.equations.added_rates
    return with_rate(pattern, rates[0]) if rates else pattern


def with_natural_rate(pattern: Pattern, is_speed_free: bool = False) -> Pattern:
    """Of the size of the rates at the end states. A free speed is fixed by the tail on an unstable state, so there the
    added modes must not decay."""
    if not pattern.equations.added_rates or not pattern.equations.geometry.open_sides:
        return pattern
    equations = detach(pattern.equations)
    rate = equations.added_rates[0]
    natural = _own_rates(equations)
    if len(natural) and not natural.min() / FAR_OFF < abs(rate) < FAR_OFF * natural.max():
        rate = _doubled_to(rate, np.sqrt(natural.min() * natural.max()))
        pattern = with_rate(pattern, rate)
    if is_speed_free:
        left, right = (PlaneWaves(detach(pattern.equations), side).is_unstable for side in (0, 1))
        if left != right:
            rate = -abs(rate) if left else abs(rate)
    return with_rate(pattern, rate)


def rate_clear_of(equations: Equations, weights: np.ndarray) -> float | None:
    """A weight adds to the rate, and must not change its sign. None if these do not, and otherwise a larger rate."""
    if not equations.added_rates:
        return None
    rate = equations.added_rates[0]
    opposed = float((-np.sign(rate) * weights).max())
    return None if opposed < NEAREST_WEIGHT * abs(rate) else _doubled_to(rate, 2 * opposed)


def _doubled_to(rate: float, size: float) -> float:
    """The least of its multiples by a power of 2 that has this size."""
    return float(rate * np.exp2(np.ceil(np.log2(size / abs(rate)))))


def _own_rates(equations: Equations) -> np.ndarray:
    """The moduli of those of the profile equation at the end states."""
    r = equations.hyperbolic
    found = [np.zeros(0)]
    for side in (0, 1):
        end = at_ends(equations).at(side)
        if not is_singular(end.profile_matrix(r)):
            # `Modes.rates` would take what is tiny beside the added rate for 0.
            rates = np.linalg.eigvals(spatial_modes(end, r).flow)
            found.append(abs(without_added(rates, equations)))
    sizes = np.concatenate(found)
    return sizes[sizes > NO_RATE * sizes.max(initial=0)]
