"""The units and the frame that the equations themselves suggest, so that no tolerance depends on the user's."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float

from ..subspaces.balancing import largest_rate, settled_balance
from ..support.pytrees import ByValue
from .hypotheses import is_singular
from .laws import Equations, Frame, LocalLaws, at_ends

NO_VELOCITY = 1e-12
"""A mean velocity this small beside the fastest wave is rounding error."""


def power_of_two(value: float) -> float:
    """The nearest one. Multiplying by it commits no rounding error."""
    return float(np.exp2(np.round(np.log2(value))))


def state_units(equations: Equations) -> Float[np.ndarray, " n"]:
    """Comparable sizes of the components of U, up to a common factor: those in which waves couple them evenly.

    Components that no wave couples keep the user's units. So do all if a constraint makes a wave infinitely fast.
    """
    return _state_units(ByValue(equations))


@lru_cache(maxsize=8)
def _state_units(key: ByValue[Equations]) -> Float[np.ndarray, " n"]:
    ends = at_ends(key.tree)
    if is_singular(ends.A0).any():
        return np.ones(key.tree.n)
    couplings = np.abs(np.linalg.solve(ends.A0, ends.A[:, 0])).max(0)
    # A speed on the diagonal keeps a coupling that is mere rounding error from being balanced against a real one.
    return settled_balance(couplings + largest_rate(couplings) * np.eye(len(couplings)))


def _diffusivities(ends: LocalLaws) -> Float[np.ndarray, "d d"]:
    """The traces of the (A^0)^-1 B^jk, which no change of variables alters, symmetrised and summed over both ends.

    In a dispersive equation they need not exist or be positive. The sizes of the B^jj then serve.
    """
    if not is_singular(ends.A0).any():
        traces = np.einsum("mab,mjkba->jk", np.linalg.inv(ends.A0), ends.viscosity)
        traces = (traces + traces.T) / 2
        if np.linalg.eigvalsh(traces).min() > 0:
            return traces
    sizes = abs(ends.viscosity).max((0, 3, 4)).diagonal()
    return np.diag(np.where(sizes > 0, sizes, sizes[0])) if sizes[0] else np.eye(len(sizes))


def transverse_unit(equations: Equations) -> float:
    """The xi that viscosity damps as strongly as a unit wave number across the front."""
    diffusivities = _diffusivities(at_ends(equations))
    along_the_front = np.linalg.eigvalsh(diffusivities[1:, 1:] / diffusivities[0, 0])
    return power_of_two(np.exp(-np.log(along_the_front).mean() / 2)) if equations.dim > 1 else 1.0


def natural_frame(equations: Equations) -> Frame:
    """It slides at the mean velocity of the waves, and viscosity acts alike in all its directions."""
    ends = at_ends(equations)
    waves = 0 * ends.A[:, 1:] if is_singular(ends.A0).any() else np.linalg.solve(ends.A0[:, None], ends.A[:, 1:])
    velocity = np.trace(waves, axis1=2, axis2=3).mean(0) / equations.n
    fastest = np.abs(np.linalg.eigvals(waves)).max(initial=0)
    velocity = np.where(abs(velocity) > NO_VELOCITY * fastest, velocity, 0.0)

    values, vectors = np.linalg.eigh(_diffusivities(ends)[1:, 1:])
    is_isotropic = equations.dim < 3 or values[1] < 1.5 * values[0]
    shape = np.eye(len(values)) if is_isotropic else vectors * (values / np.sqrt(values.prod())) ** -0.5 @ vectors.T
    return Frame(velocity, transverse_unit(equations) * shape)
