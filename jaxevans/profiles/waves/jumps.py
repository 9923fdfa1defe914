"""A combination of the equations that has no source obeys the Rankine-Hugoniot condition."""

import numpy as np

from ...equations.laws import Equations, at_ends, local
from ...errors import InputError

JUMP_TOLERANCE = 1e-6


def speed_from_jump(equations: Equations, states: np.ndarray, is_free: bool) -> float | None:
    """The speed that it implies, if any. The combinations are those that vanish at and beside these states."""
    jump = np.asarray(equations.right - equations.left)
    beside = states + 1e-3 * (np.ptp(states, axis=0).max() * np.cos(np.arange(states.size)).reshape(states.shape))
    sources = np.nan_to_num(local(equations, np.vstack([states, beside])).source, posinf=0, neginf=0)
    sizes = abs(sources).max(0) + 1e-300
    _, values, combinations = np.linalg.svd(sources / sizes, full_matrices=False)
    combinations = combinations[values <= 1e-11 * values.max()] / np.where(sizes > 1e-300, sizes, 1)
    combinations[abs(combinations) < 1e-13 * abs(combinations).max(1, keepdims=True)] = 0

    ends = at_ends(equations.moved(speed=np.zeros(())))
    of_flux, of_conserved = (combinations @ (part[1] - part[0]) for part in (ends.flux[:, 0], ends.conserved))
    flux_size, conserved_size = (abs(combinations) @ (abs(part).max(0) @ abs(jump)) for part in (ends.A[:, 0], ends.A0))
    fixes_speed = abs(of_conserved) > JUMP_TOLERANCE * conserved_size
    implied = float((of_flux[fixes_speed] / of_conserved[fixes_speed])[0]) if fixes_speed.any() else None
    speed = implied if is_free and implied is not None else float(equations.speed)
    size = flux_size + abs(speed) * conserved_size + abs(of_flux)
    if (abs(of_flux - speed * of_conserved) > JUMP_TOLERANCE * size).any():
        advice = "Change an end state" + ("" if implied in (None, speed) else f", or give the speed {implied:.10g}")
        raise InputError(
            "a combination of the equations has no source, and the end states break its Rankine-Hugoniot jump "
            f"condition at the speed {speed:g}. {advice}."
        )
    return implied
